"""Fleets with a known truth, and their yardstick, for tests and benchmarks. Not installed."""
