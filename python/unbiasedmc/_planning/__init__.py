"""The call of the core's planner, and the search for a change of drift that may come with it."""
