"""Draws of a problem, on threads or an executor. Pilots and runs both use them."""
