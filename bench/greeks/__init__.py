"""Sensitivities: problems with known values, and the speed and the error bars on them."""
