"""Errors against the truth or the central answer, and forecasts of rounds and traffic."""
