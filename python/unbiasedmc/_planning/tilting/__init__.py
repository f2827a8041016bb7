"""Importance sampling: find the paths that pay, fit drifts to them, and see if that helps."""
