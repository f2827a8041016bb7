"""Ordinary problems, drawn at random, with values that do not use the package."""
