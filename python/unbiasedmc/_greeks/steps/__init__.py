"""Recipes whose derivatives converge faster than those that the value alone would use."""
