"""Milstein's step for traced coefficients, and what is read of them before a run."""
