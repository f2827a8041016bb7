"""SciPy's curves and surfaces as piecewise polynomials of the core."""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyder

from unbiasedmc._checks import Floats
from unbiasedmc._trace.arrays import as_array, holds_traced
from unbiasedmc._trace.broadcasting import elementwise
from unbiasedmc._trace.reductions import logsumexp
from unbiasedmc._trace.symbol import Value, apply, look_up, stepped

MAX_COEFFICIENTS = 2**20
# Of the methods that are a polynomial in each variable on every cell. "pchip" is not.
_DEGREES = {"nearest": 0, "linear": 1, "slinear": 1, "cubic": 3, "quintic": 5}


def _cell(x: Value, edges: Floats) -> Value:
    """Return how many of the sorted edges x has reached."""
    distinct = np.unique(edges)
    counts = [0, *np.searchsorted(edges, distinct, side="right").tolist()]
    return stepped(x, distinct, counts)


def _take(position: Value, values: Floats) -> Value:
    return look_up("take", position, np.arange(values.size), values)


def _polynomial(position: Value, coefficients: Floats, offsets: Sequence[Value]) -> Value:
    """Return a cell's polynomial in the offsets.

    The first axes of `coefficients` are powers of the offsets, the highest first, and the others
    are cells.
    """
    if not offsets:
        return _take(position, coefficients)
    terms = (_polynomial(position, power, offsets[1:]) for power in coefficients)
    return reduce(lambda total, term: total * offsets[0] + term, terms)


def _within(x: Value, knots: Floats, value: Value, otherwise: float) -> Value:
    outside = apply("less", x, float(knots[0])) + apply("less", float(knots[-1]), x)
    return apply("where", outside, otherwise, value)


def _require_small(name: str, coefficients: int) -> None:
    if coefficients > MAX_COEFFICIENTS:
        raise ValueError(
            f"the {name} has {coefficients:,} coefficients, and the limit is {MAX_COEFFICIENTS:,}"
        )


def _outputs(one: Callable[[tuple[int, ...]], Any], shape: tuple[int, ...], axis: int) -> Any:
    """Return the result for every index of an interpolator's values, with x's axes at `axis`."""
    if not shape:
        return one(())
    rows: Any = as_array([one(index) for index in np.ndindex(shape)])
    own = range(len(shape), len(shape) + rows.ndim - 1)
    return np.moveaxis(rows.reshape(shape + rows.shape[1:]), own, range(axis, axis + len(own)))


def _curve(curve: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    beyond = curve.extrapolate if extrapolate is None else extrapolate
    coefficients: Any = np.asarray(curve.derivative(nu).c if nu else curve.c)
    _require_small("curve", coefficients.size)
    knots = np.asarray(curve.x, dtype=float)
    side = 1.0 if knots[-1] >= knots[0] else -1.0

    def value(powers: Floats, x: Value) -> Value:
        if beyond == "periodic":
            x = float(knots[0]) + apply(
                "remainder", x - float(knots[0]), float(knots[-1] - knots[0])
            )
        cell = _cell(side * x, side * knots[1:-1])
        result = _polynomial(cell, powers, [x - _take(cell, knots[:-1])])
        return result if beyond else _within(side * x, side * knots, result, math.nan)

    return _outputs(
        lambda index: elementwise(partial(value, coefficients[(..., *index)]), x),
        coefficients.shape[2:],
        curve.axis,
    )


def _pieces(surface: Any, method: str) -> tuple[list[Floats], Any]:
    """Return where cells begin on each axis, and coefficients fitted to the surface's values."""
    grid = [np.asarray(knots, dtype=float) for knots in surface.grid]
    degree, axes = _DEGREES[method], len(grid)
    _require_small("surface", np.size(surface.values) * (degree + 1) ** axes)
    if degree == 0:
        # A point midway belongs to the lower knot.
        starts = [np.append(x[0], np.nextafter((x[:-1] + x[1:]) / 2, np.inf)) for x in grid]
        return starts, np.asarray(surface.values, dtype=float)[(None,) * axes]
    # Inside the cells, so that a missing value next door does not spread. An axis with one knot is
    # a cell along which nothing changes.
    shares = (1 + np.polynomial.chebyshev.chebpts1(degree + 1)) / 2
    grid = [x if len(x) > 1 else x.repeat(2) for x in grid]
    points = [(x[:-1] + np.outer(shares, np.diff(x))).ravel() for x in grid]
    values = surface(tuple(np.meshgrid(*points, indexing="ij")), method=method)
    for axis, x in enumerate(grid):
        lanes = np.moveaxis(values, axis, -1)
        lanes = lanes.reshape(*lanes.shape[:-1], degree + 1, -1)
        widths = np.where(np.diff(x) > 0, np.diff(x), np.inf)
        powers = np.linalg.inv(np.vander(shares)) @ lanes / np.vander(widths, degree + 1).T
        values = np.moveaxis(powers.reshape(*powers.shape[:-2], -1), -1, axis)
    split = values.reshape(
        *(n for x in grid for n in (degree + 1, len(x) - 1)), *values.shape[axes:]
    )
    return [x[:-1] for x in grid], np.moveaxis(split, range(0, 2 * axes, 2), range(axes))


def _derivative(coefficients: Floats, orders: Sequence[int]) -> Floats:
    """Return the coefficients of a derivative. The first axes are powers, the highest first."""
    for axis, order in enumerate(orders):
        coefficients = np.flip(polyder(np.flip(coefficients, axis), order, axis=axis), axis)
    return coefficients


def _surface(surface: Any, xi: Any, method: str | None = None, *, nu: Any = None) -> Any:
    method, axes = method or surface.method, len(surface.grid)
    if method not in _DEGREES:
        raise TypeError(f"the method {method!r} cannot be traced. Use one of {', '.join(_DEGREES)}")
    if not isinstance(xi, tuple):
        points: Any = as_array(xi)
        xi = tuple(np.moveaxis(points.reshape(-1, axes) if points.ndim == 1 else points, -1, 0))
    if len(xi) != axes:
        raise ValueError(f"the surface has {axes} dimensions, and the point has {len(xi)}")
    starts, coefficients = _pieces(surface, method)
    if nu is not None:
        surface([knots[0] for knots in surface.grid], method, nu=nu)  # for SciPy to check it
        coefficients = _derivative(coefficients, nu)
    shape, fills = (
        coefficients.shape[2 * axes :],
        math.nan if surface.bounds_error else surface.fill_value,
    )

    def value(index: tuple[int, ...], *point: Value) -> Value:
        position: Value = 0.0
        offsets = []
        for x, begins in zip(point, starts, strict=True):
            cell = _cell(x, begins[1:])
            position = position * float(len(begins)) + cell
            offsets.append(x - _take(cell, begins))
        result = _polynomial(position, coefficients[(..., *index)], offsets)
        if fills is None:
            return result
        fill = float(np.broadcast_to(fills, (1, *shape))[(0, *index)])
        for x, knots in zip(point, surface.grid, strict=True):
            result = _within(x, knots, result, fill)
        if not math.isnan(fill):  # it must not hide a NaN in another coordinate
            for x in point:
                result = apply("where", apply("equal", x, x), result, x)
        return result

    return _outputs(lambda index: elementwise(partial(value, index), *xi), shape, 0)


def _spline(spline: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    """Trace a BSpline as the polynomials on its base interval, which is also its period."""
    degree, knots = spline.k, np.unique(spline.t[spline.k : len(spline.t) - spline.k])
    powers = [
        np.moveaxis(spline(knots[:-1], order), spline.axis, 0) / math.factorial(order)
        for order in range(degree, -1, -1)
    ]
    from scipy.interpolate import PPoly  # noqa: PLC0415

    curve = PPoly.construct_fast(np.array(powers), knots, spline.extrapolate, spline.axis)
    return _curve(curve, x, nu, extrapolate)


def _either(
    original: Callable[..., Any], traced: Callable[..., Any], /, *args: Any, **kwargs: Any
) -> Any:
    return (traced if holds_traced([args, *kwargs.values()]) else original)(*args, **kwargs)


def traceable(function: Any) -> Callable[..., Any]:
    """Return one of SciPy's curves or surfaces in a form that a model or a payoff can call.

    SciPy turns its arguments into floats at once, so the object itself cannot be traced. The
    result is called as the object is, on plain numbers too. Knots in t become points of the time
    grid. Where SciPy would raise or give NaN outside the knots, a run raises `NonFiniteError`.

    Parameters
    ----------
    function : PPoly, BSpline, RegularGridInterpolator or scipy.special.logsumexp
        `CubicSpline`, `PchipInterpolator` and `Akima1DInterpolator` are kinds of `PPoly`.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> from scipy.interpolate import CubicSpline
    >>> rate = umc.traceable(CubicSpline([0, 0.5, 1, 2], [0.02, 0.03, 0.035, 0.03]))
    >>> stock = umc.SDE(50, lambda x, t: rate(t) * x, lambda x, t: 0.2 * x)
    """
    from scipy import interpolate, special  # noqa: PLC0415 (slow, and only a user of SciPy's needs it)

    if function is special.logsumexp:
        return partial(_either, function, logsumexp)
    for base, traced in (
        (interpolate.PPoly, _curve),
        (interpolate.BSpline, _spline),
        (interpolate.RegularGridInterpolator, _surface),
    ):
        # A subclass that is called in its own way is not what would be traced.
        if isinstance(function, base) and type(function).__call__ is base.__call__:
            return partial(_either, function, partial(traced, function))
    raise TypeError(
        "function must be SciPy's PPoly, CubicSpline, BSpline, RegularGridInterpolator or "
        f"logsumexp, not {type(function).__name__}"
    )
