"""Lagged chains that meet exactly (Jacob, O'Leary and Atchadé 2020)."""
