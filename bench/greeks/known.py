"""A problem with parameters, beside a value that does not use the package."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

import unbiasedmc as umc

# Of a parameter's size. Five points then leave an error of about 1e-9 of a slope's usual size, and
# the rounding of a quadrature adds 1e-7 to a curvature.
_STEP = 4e-3
_OFFSETS, _WEIGHTS = (-2, -1, 1, 2), np.array([1, -8, 8, -1]) / 12


def slope(
    value: Callable[..., Any], name: str, place: tuple[int, ...], share: float
) -> Callable[..., Any]:
    """Return the derivative of a function in one entry of one keyword, by differences."""

    def derivative(**at: Any) -> Any:
        unit = np.zeros(np.shape(at[name]))
        unit[place] = 1
        step = share * (abs(np.asarray(at[name])[place]) or 0.1)
        values = [value(**at | {name: at[name] + k * step * unit}) for k in _OFFSETS]
        return _WEIGHTS @ np.array(values) / step

    return derivative


class Known(NamedTuple):
    build: Callable[..., umc.Expectation]
    value: Callable[..., Any]
    at: dict[str, Any]
    second: Sequence[tuple[str, str]] = ()

    def problem(self) -> umc.Sensitivities:
        return umc.Sensitivities(self.build, self.at, self.second)

    def exact(self, share: float = _STEP) -> np.ndarray:
        """Return the exact value and derivatives, in the order of the problem's outputs."""

        def slopes(value: Callable[..., Any], name: str) -> list[Callable[..., Any]]:
            return [
                slope(value, name, place, share) for place in np.ndindex(np.shape(self.at[name]))
            ]

        functions = [self.value, *(f for name in self.at for f in slopes(self.value, name))]
        for first, second in self.second:
            functions += [g for f in slopes(self.value, first) for g in slopes(f, second)]
        return np.ravel([function(**self.at) for function in functions])
