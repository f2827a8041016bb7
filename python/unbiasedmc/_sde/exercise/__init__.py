"""Policies for exercising a Bermudan option: their fit, their gap and their picture."""
