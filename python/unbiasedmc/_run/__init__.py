"""The carrying out of a plan: the loop of a run, its checkpoints and its result."""
