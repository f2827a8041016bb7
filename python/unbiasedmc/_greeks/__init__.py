"""Derivatives of an expectation in the parameters that it is built from."""
