"""From a pilot run to a plan."""
