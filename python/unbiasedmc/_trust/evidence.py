"""How many draws an error bar must rest on, in a run of n copies."""


def well_sampled(n: float) -> float:
    """A level with fewer draws is rare by design, and one large draw there is no sign of trouble.

    It grows with n, because finer levels can have a larger kurtosis.
    """
    return max(float(n**0.6), 64)


def handful(n: float) -> float:
    """A variance that rests on fewer draws than this is unreliable.

    The number grows with n for any law with a variance, and stays small for one without.
    """
    return min(max(float(n**0.2), 5), 20)


def comfortable(n: float) -> float:
    """A run to a tolerance carries on until its variance rests on this many draws."""
    return min(max(float(n ** (1 / 3)), 20), 100)
