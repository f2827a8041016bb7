"""The core's expression graph, with the message for its limit and what a trace notes on it."""

from typing import Any

from unbiasedmc import _core

# The library's own functions add a few operations to each of the 10,000 that a user's may have.
_ROOM = 4_000_000


class Graph(_core.Graph):
    """A graph that simplifies each expression as it is made, unless it keeps them `as_written`."""

    def __init__(
        self, limit: int = _ROOM, subject: str = "the function", as_written: bool = False
    ) -> None:
        refusal = (
            f"{subject} needs more than {limit:,} operations, which is the limit. Simplify it, or "
            "sample it yourself with Approximations"
        )
        super().__init__(limit, refusal, as_written)
        self._limit, self.subject, self.as_written = limit, subject, as_written
        # The nodes that are results of argmax or argmin, with the number of values of each. Those
        # that are `decided` stand for one value, and a plain integer was `needed` of another.
        self.indices: dict[int, int] = {}
        self.decided: dict[int, int] = {}
        self.needed: int | None = None
        # Nodes that NumPy would hold in a narrow integer, with the ends of its range.
        self.ranges: set[tuple[int, float, float]] = set()

    def need(self, value: _core.Symbol) -> None:
        """Note that plain code asked for a value, in case it comes of an argmax."""
        if self.indices and self.needed is None:
            found = (x.index for x in reversed(_core.parts([value])) if x.index in self.indices)
            self.needed = next((i for i in found if i not in self.decided), None)

    def __deepcopy__(self, memo: Any) -> "Graph":
        return self  # so that a copy of a symbol can still meet the others

    def __reduce__(self) -> tuple[Any, ...]:
        return Graph, (self._limit, self.subject, self.as_written), self.saved()

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.restore(*state)
