"""How many draws an error bar must rest on, in a run of n copies."""

# A pilot has seen an event once its variance rests on this many draws.
SEEN = 6
# Stopping when a noisier variance than this happens to be low would spoil the coverage.
FEWEST_DEGREES = 32


def _growing(n: float, power: float, least: float, most: float) -> float:
    return min(max(float(n**power), least), most)


def well_sampled(n: float) -> float:
    """A level with fewer draws is rare by design, and one large draw there is no sign of trouble.

    It grows with n, because finer levels can have a larger kurtosis.
    """
    return _growing(n, power=0.6, least=64, most=float("inf"))


def handful(n: float) -> float:
    """A variance that rests on fewer draws than this is unreliable.

    The number grows with n for any law with a variance, and stays small for one without.
    """
    return _growing(n, power=0.2, least=5, most=20)


def comfortable(n: float) -> float:
    """A run to a tolerance carries on until its variance rests on this many draws."""
    return _growing(n, power=1 / 3, least=20, most=100)
