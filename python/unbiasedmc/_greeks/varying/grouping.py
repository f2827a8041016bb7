"""Which entries of an array of parameters to move in one call of `build`.

That is right if each number in the problem is reached by one of them at most, as for the values of
a table. Where neighbours share a number, as they do in a forward rate or in a cell of a surface,
every second entry along each axis may still do (Curtis, Powell and Reid 1974).
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from unbiasedmc._greeks.varying.arguments import Entry
from unbiasedmc._greeks.varying.stencil import Group

# From this many entries on, a group takes under a third of the calls that its entries would alone.
# A shorter array is often a model's unlike parameters, which fail as a group after all the work.
_FEWEST_TOGETHER = 8
# The distances between the entries of a group that are tried, in turn.
_STRIDES = 1, 2


class Grouping:
    """The groups of parameters that are moved together, which are split until they work.

    Each array starts as one group, unless it has an entry that must be moved `alone`.
    """

    def __init__(self, entries: Sequence[Entry], alone: Iterable[int]) -> None:
        self._entries = entries
        self._strides = {entry.name: list(_STRIDES) for entry in entries}  # those still to try
        self._strides |= {entries[i].name: [] for i in alone}

    def groups(self) -> list[Group]:
        """Return the groups. A parameter that is in none is moved alone."""
        found = defaultdict(list)
        for i, (name, place) in enumerate(self._entries):
            for stride in self._strides[name][:1]:
                found[name, tuple(k % stride for k in place)].append(i)
        return [tuple(group) for group in found.values() if len(group) >= _FEWEST_TOGETHER]

    def split(self, tangled: Group) -> None:
        """Move on to smaller groups, for the whole array that this one is part of."""
        del self._strides[self._entries[tangled[0]].name][0]
