"""Validation of arguments. Every message names the argument and its value."""

import math
import numbers
import pickle
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]

# Counts pass through doubles in the moment tables.
MAX_COUNT = 2**53


def real(
    name: str,
    value: object,
    *,
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
    below: float | None = None,
) -> float:
    """Return a finite number within the given bounds."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, (float, int, numbers.Real)):
        raise TypeError(f"{name} must be a number, not {value!r}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, not {number}")
    if above is not None and number <= above:
        raise ValueError(f"{name} must be greater than {above:g}, not {value}")
    if at_least is not None and number < at_least:
        raise ValueError(f"{name} must be at least {at_least:g}, not {value}")
    if at_most is not None and number > at_most:
        raise ValueError(f"{name} must be at most {at_most:g}, not {value}")
    if below is not None and number >= below:
        raise ValueError(f"{name} must be less than {below:g}, not {value}")
    return number


def whole(name: str, value: object, *, at_least: int = 1, at_most: int = MAX_COUNT) -> int:
    """Return an integer within the given bounds; 1e10 counts as one."""
    number = real(name, value, at_least=at_least, at_most=at_most)
    if not number.is_integer():
        raise ValueError(f"{name} must be a whole number, not {value}")
    return int(number)


def reals(name: str, value: object, *, ndim: Sequence[int] = (1,)) -> Floats:
    """Return a non-empty array of finite numbers, which may share memory with `value`."""
    if isinstance(value, float) and math.isfinite(value) and 0 in ndim:
        return np.array(value)
    try:
        array = np.asarray(value)
        if array.dtype == object and all(isinstance(x, numbers.Real) for x in array.flat):
            array = array.astype(float)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be a rectangular array of finite numbers") from error
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold numbers, not {value!r}")
    if array.ndim not in ndim or array.size == 0:
        kinds = " or ".join(("a number", "a non-empty vector", "a matrix")[d] for d in ndim)
        raise ValueError(f"{name} must be {kinds}, not an array of shape {array.shape}")
    array = array.astype(float, copy=False)
    require_all(name, array, np.isfinite(array), "be finite")
    return array


def require_all(name: str, array: Floats, holds: NDArray[np.bool_], what: str) -> None:
    """Raise, naming the first entry at fault, unless `holds` is true throughout."""
    if np.count_nonzero(holds) < holds.size:
        first = int(np.argmin(holds))
        entry = f"{name}[{first}]" if array.ndim == 1 else "it" if array.ndim == 0 else "an entry"
        raise ValueError(f"{name} must {what}, but {entry} is {array.flat[first]}")


def choice(name: str, value: object, options: Sequence[str]) -> str:
    """Return the value, if it is one of the options."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def function(name: str, value: Any) -> Any:
    """Return the value, if it is callable."""
    if not callable(value):
        raise TypeError(f"{name} must be a function, not {value!r}")
    return value


def pickled(value: object, message: str) -> bytes:
    """Return the value's pickle, or raise an error with this message and the cause."""
    try:
        return pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise pickle.PicklingError(f"{message} ({error})") from error
