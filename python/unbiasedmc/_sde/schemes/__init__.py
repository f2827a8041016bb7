"""Recipes, which join a process to a monitor. `choice.py` picks among them."""
