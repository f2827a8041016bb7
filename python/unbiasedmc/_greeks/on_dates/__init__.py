"""Any payoff on the dates of an exact GBM, with any number of jumps."""
