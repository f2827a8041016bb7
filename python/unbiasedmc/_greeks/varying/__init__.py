"""How the numbers in a problem depend on its parameters."""
