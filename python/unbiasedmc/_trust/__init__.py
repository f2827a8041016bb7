"""Whether an error bar can be trusted. Nothing here asks what is cheapest."""
