"""Contracts. Each offers a `Monitor`, and knows nothing of models."""
