"""Why a method does not apply."""


class NoDerivativeError(ValueError):
    """A method would give a wrong derivative. Users get it as a ValueError if no other applies."""

    def __init__(
        self, reason: str, parameters: tuple[int, ...] = (), *, final: bool = False
    ) -> None:
        super().__init__(reason)
        self.parameters = parameters  # of that derivative, if it is known
        self.final = final  # whether it does not exist, so that no other method may be tried


class NotSmoothError(ValueError):
    """Problems at nearby parameters differ by more than a smooth change in their numbers."""


class TangledError(NotSmoothError):
    """Parameters that were moved together do not reach separate numbers."""

    def __init__(self, group: tuple[int, ...]) -> None:
        super().__init__("several parameters reach one of its numbers")
        self.group = group
