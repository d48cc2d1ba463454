"""Agents over a faulty in-process network, simulated sensors, and replay."""
