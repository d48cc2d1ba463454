"""Spectra, the paper's schemes, the exact optimum and schedules."""
