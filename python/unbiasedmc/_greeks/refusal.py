"""The errors that say why a derivative does not exist, or why one method cannot take it."""


class NoDerivativeError(ValueError):
    """A derivative does not exist. Users get it as a ValueError."""

    def __init__(self, reason: str, parameters: tuple[int, ...] = ()) -> None:
        super().__init__(reason)
        self.parameters = parameters  # of that derivative, if it is known


class UnsuitedError(ValueError):
    """A method that has no bias would give a wrong derivative, or one of infinite variance."""


class NotSmoothError(ValueError):
    """Problems at nearby parameters differ by more than a smooth change in their numbers."""


class TangledError(NotSmoothError):
    """Parameters that were moved together do not reach separate numbers."""

    def __init__(self, group: tuple[int, ...]) -> None:
        super().__init__("several parameters reach one of its numbers")
        self.group = group
