"""Level distributions and their optimisation."""
