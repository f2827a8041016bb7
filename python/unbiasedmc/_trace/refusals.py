"""Errors for what cannot be traced. Each names the operation, and a spelling that works."""

import traceback
from types import FrameType

from unbiasedmc._trace.arrays import holds_traced
from unbiasedmc._trace.symbol import Traced

_BY_TABLE = "np.interp(i, np.arange(len(table)), table) for table[i]"
_NORMAL = "scipy.special.ndtr((x - loc) / scale) for norm.cdf(x, loc, scale), or the law's formula"
_MASKED = "x[...] = np.where(mask, y, x)"
_WEIGHTS = "np.sort(x) @ np.maximum(1 - abs(np.arange(len(x)) - {} * (len(x) - 1)), 0)"
# Each computes what its function does on a vector with the default options, which a test checks.
_SPELLINGS = {
    "np.argsort": "np.sort(x) for x[np.argsort(x)]",
    "np.nonzero": "y[x != 0] for y[np.nonzero(x)]",
    "np.searchsorted": "np.sum(x > edges)",
    "np.digitize": "np.sum(x >= edges)",
    "np.median": "np.sort(x)[(len(x) - 1) // 2 : len(x) // 2 + 1].mean()",
    "np.quantile": _WEIGHTS.format("q"),
    "np.percentile": _WEIGHTS.format("q / 100"),
    "np.partition": "np.sort(x)[k] for np.partition(x, k)[k]",
    "np.copyto": _MASKED,
    "np.putmask": _MASKED,
    "np.place": "x[mask] = number",
    "np.put": "x[indices] = y",
    "np.add.at": "x += y @ np.eye(len(x))[indices]",
    "np.linalg.solve": "np.linalg.inv(a) @ x for a fixed a",
    "np.dtype": "np.zeros_like(x) for np.zeros(x.shape, x.dtype)",
    "np.ptp": "x.max() - x.min()",
    "np.nan_to_num": "np.where(np.isnan(x), 0, x).clip(np.finfo(float).min, np.finfo(float).max)",
    "np.isclose": "abs(x - y) <= 1e-8 + 1e-5 * abs(y)",
    "np.divmod": "x // y, x % y",
    "np.insert": "np.hstack([x[:k], y, x[k:]])",
    "np.pad": "np.hstack([np.zeros(k), x, np.zeros(k)])",
}
# For a function that is traced, but not with every argument.
_WITHOUT = {"np.where": "y[mask] for y[np.where(mask)], or np.where(condition, a, b)"}
_ANYTHING = (
    "it with arithmetic, np.where and the functions in the manual's page on tracing, or tabulate "
    "it for np.interp. Approximations takes any code"
)


def untraceable(name: str) -> TypeError:
    """Return the error for a function that is not traced."""
    return TypeError(f"{name} cannot be traced. Write {_SPELLINGS.get(name, _ANYTHING)}")


def wrongly_called(name: str, error: TypeError) -> TypeError:
    """Return the error for a function that is traced, but not with these arguments."""
    spelling = _WITHOUT.get(
        name, "options after `axis` as keywords, and np.where or .astype for this one"
    )
    return TypeError(f"{name} cannot be traced with these arguments ({error}). Write {spelling}")


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def _library_call(error: BaseException) -> FrameType | None:
    """Return the function of NumPy or SciPy, if any, that failed on a user's stand-in."""
    called = None
    for frame, _ in reversed(list(traceback.walk_tb(error.__traceback__))):
        if _package(frame) not in ("numpy", "scipy", "unbiasedmc"):
            break
        called = frame
    passed = (
        called and _package(called) != "unbiasedmc" and holds_traced([*called.f_locals.values()])
    )
    return called if passed else None


def _of_scipy(frame: FrameType) -> str:
    module, name = frame.f_globals["__name__"].split(".")[1], frame.f_code.co_name
    if module == "interpolate":
        name = type(frame.f_locals["self"]).__name__ if "self" in frame.f_locals else name
        return (
            f"SciPy's {name} cannot be traced as it is. Wrap a PPoly, a CubicSpline, a "
            "BSpline or a RegularGridInterpolator f as umc.traceable(f)"
        )
    if name == "logsumexp":
        return (
            "scipy.special.logsumexp cannot be traced as it is. Write np.logaddexp.reduce(x) "
            "for a vector, or wrap it as umc.traceable(logsumexp)"
        )
    spelling = _NORMAL if module == "stats" else _ANYTHING
    return f"{name} of scipy.{module} cannot be traced. Write {spelling}"


def explained(error: Exception) -> str | None:
    """Return what stopped a trace, or None if the error is the function's own."""
    frame = _library_call(error)
    if frame and _package(frame) == "scipy":
        return _of_scipy(frame)
    # NumPy reports a symbol stored in an array of floats as a ValueError of its own.
    cause = error.__cause__ if isinstance(error, ValueError) else error
    if isinstance(cause, TypeError) and frame:
        name = frame.f_code.co_name
        pair = {"max": "np.maximum(x, 0) or ", "min": "np.minimum(x, 0) or "}.get(name[-3:], "")
        return (
            f"np.{name} cannot be traced on a list or a plain array of traced values. Write "
            f"{pair}np.stack([x, 0]) for the list [x, 0]"
        )
    if isinstance(cause, TypeError):
        boxed = "ufunc" in str(cause) or "not supported between" in str(cause)
        return f"{cause}" + boxed * ". Build an array of traced values with np.stack, not np.array"
    if isinstance(error, AttributeError) and isinstance(error.obj, Traced):
        return str(untraceable(f"np.{error.name}")).replace("np.", "the attribute ", 1)
    if isinstance(error, IndexError) and "indices" in str(error) and "integer" in str(error):
        return (
            f"a plain array cannot be indexed by a traced value ({error}). Write "
            f"np.where(mask, a, b) or {_BY_TABLE}, or make the array with np.zeros_like(x)"
        )
    return None
