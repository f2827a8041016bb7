"""Named state: schemes see NamedTuples and lists of values, and the core sees numbered rows."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import chain, islice
from typing import Any, TypeAlias, cast

from unbiasedmc._core import leaves as leaves  # noqa: PLC0414
from unbiasedmc._core import rows_like, substituted, tree_like
from unbiasedmc._trace.symbol import Value

Values: TypeAlias = Sequence[Value]
Rows: TypeAlias = Sequence[Value | None]  # where None leaves a row unwritten
# A value, or a NamedTuple or list of trees. None takes no rows in an initial state, and in a
# later one it leaves its rows unwritten. Each process and monitor chooses the class of its own
# state, and the others only pass it on, so no one type can be named here.
Tree: TypeAlias = Any
_BRANCHING = tuple, list


class Recorded(list[Value]):
    """Values that the core keeps at every date. A final state has them all, date after date."""


def _like(tree: Tree, branches: Iterable[Tree]) -> Tree:
    kind = type(tree)
    return tuple.__new__(kind, branches) if issubclass(kind, tuple) else kind(branches)


def mapped(function: Callable[..., Value], tree: Tree, *others: Tree) -> Tree:
    """Return a function of corresponding values, in a tree of the same shape."""
    if isinstance(tree, _BRANCHING):
        return _like(tree, (mapped(function, *row) for row in zip(tree, *others, strict=True)))
    return None if tree is None else function(tree, *others)


def substituted_rows(rows: Rows, nodes: Values, replacements: Values) -> list[Value | None]:
    """Return the rows with other values in place of some nodes. An unwritten row stays None."""
    found = iter(substituted([x for x in rows if x is not None], nodes, replacements))
    return [None if x is None else next(found) for x in rows]


def _kept(tree: Tree) -> list[Value]:
    if isinstance(tree, Recorded):
        return tree
    return [x for branch in tree for x in _kept(branch)] if isinstance(tree, _BRANCHING) else []


class Layout:
    """Converts between numbered rows and trees that are shaped like `initial`."""

    def __init__(self, initial: Tree) -> None:
        self._template, self.initial = initial, cast("list[float]", leaves(initial))
        self.size = len(self.initial)

    @cached_property
    def recorded(self) -> list[int]:
        """The rows that the core keeps at every date."""
        return cast("list[int]", _kept(self.named(range(self.size))))

    def rows(self, tree: Tree) -> list[Value | None]:
        """Return the rows of a tree, with None for any that is left unwritten."""
        return rows_like(self._template, tree)

    def named(self, rows: Rows) -> Tree:
        """Return the tree that these rows hold."""
        return tree_like(self._template, rows)

    def final(self, rows: Rows, record: Rows) -> Tree:
        """Return the tree of a final state, with the whole history of each Recorded list."""
        columns = (record[i :: len(self.recorded)] for i in range(len(self.recorded)))

        def filled(tree: Tree) -> Tree:
            if isinstance(tree, Recorded):
                return list(chain.from_iterable(zip(*islice(columns, len(tree)), strict=True)))
            return _like(tree, map(filled, tree)) if isinstance(tree, _BRANCHING) else tree

        return filled(self.named(rows)) if self.recorded else self.named(rows)
