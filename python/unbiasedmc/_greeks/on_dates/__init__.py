"""Derivatives of any payoff on the dates of an exact GBM, however many discontinuities it has."""
