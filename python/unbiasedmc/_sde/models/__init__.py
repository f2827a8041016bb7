"""Models. Each offers a `Process`, and knows nothing of contracts."""
