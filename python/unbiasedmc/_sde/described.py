"""The base of models, contracts and problems as users hold them."""

import copy
from typing import Any, TypeVar

from unbiasedmc._trace.piecewise import Piecewise

_Same = TypeVar("_Same", bound="Described")


def plain(value: Any) -> Any:
    """Return an argument as numbers, strings and lists, for a fingerprint."""
    if isinstance(value, Piecewise):
        return ["Piecewise", value.times, value.values]
    if isinstance(value, list):
        return list(map(plain, value))
    return value._describe() if isinstance(value, Described) else value


class Described:
    """An immutable value, shown and fingerprinted by its arguments."""

    _arguments: dict[str, Any]
    _options: dict[str, Any] = {}  # noqa: RUF012 (replaced, never changed)

    def _keep(self, **arguments: Any) -> None:
        self._arguments = arguments
        self.__dict__.update(arguments)

    def _keep_options(self, **options: Any) -> None:
        """Keep optional arguments.

        One that is None or 0 is left out of the fingerprint, so a new option changes none.
        """
        self._options = {name: value for name, value in options.items() if value not in (None, 0)}
        self.__dict__.update(options)

    def _with(self: _Same, **changes: Any) -> _Same:
        """Return a copy with other values for some of the arguments and options that were given."""
        other = copy.copy(self)
        other._arguments, other._options = (
            {name: changes.get(name, value) for name, value in kept.items()}
            for kept in (self._arguments, self._options)
        )
        other.__dict__.update(changes)
        return other

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"{name} cannot be changed: make a new {type(self).__name__}")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        shown = (f"{name}={value!r}" for name, value in (self._arguments | self._options).items())
        return f"{type(self).__name__}({', '.join(shown)})"

    def _describe(self) -> Any:
        options = ([name, plain(value)] for name, value in self._options.items())
        return [type(self).__name__, *map(plain, self._arguments.values()), *options]
