"""Tracing of NumPy functions to programs for the core."""
