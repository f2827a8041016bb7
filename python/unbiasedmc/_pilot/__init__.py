"""Pilot runs, and the model of the levels that is fitted to them."""
