"""A statement for every NumPy spelling that is traced, and programs that are made of them."""

import warnings

import numpy as np
from scipy import interpolate, special

import unbiasedmc as umc

_rng = np.random.default_rng(0)
_KNOTS = np.array([-3.1, -1.2, -0.3, 0.45, 1.1, 2.7])
SCOPE = {
    "np": np,
    "special": special,
    "like": lambda x, y: np.broadcast_to(x, np.shape(y)),
    "steps": umc.Piecewise([-0.37, 0.61], [2, -1, 0.5]),
    "logsumexp": umc.traceable(special.logsumexp),
    "spline": umc.traceable(interpolate.CubicSpline(_KNOTS, _rng.normal(size=6))),
    "surface": umc.traceable(
        interpolate.RegularGridInterpolator(
            (_KNOTS, _KNOTS[1:]), _rng.normal(size=(6, 5)), bounds_error=False, fill_value=None
        )
    ),
    # Keeps a discontinuity away from the values that rounding could put on either side of it.
    "e": 0.1372,
}
# A, B and C stand for earlier variables. Roots and poles are kept clear of, so that a difference
# is a bug rather than rounding.
EXPRESSIONS = r"""
A + B; A - B; A * B; A / (2 + np.sin(1.0 * B)); -A; +A; abs(A); A + 0; A * 1; 2 * A - 1; 0.5 - A
A ** 2; A ** 3; (1.5 + abs(A)) ** -1.5; (0.5 + abs(A)) ** np.tanh(1.0 * B); (A / 40) ** 17
(A + e) % (0.71 + abs(B)); (A + e) // -(0.71 + abs(B)); 3.3 % (e + abs(A)); np.fmod(A + e, 0.71)
A > e; A <= B + e; A + e < B; A >= -e; (A > e) == (B > e); (A > e) != (B < e)
(A > e) + (B < e); (A > e) * (B > -e); (A > e) & ~(B > 1 + e); (A > e) | (B < -e); (A > e) ^ (B > e)
(A > e) * 1; (A > e) * 3 // 2; ~((A > e) * 1); (A > e) * 1 & (B > e); sum([A > e, B > -e])
np.logical_and(A > e, B > e); np.logical_or(A > e, B > e); np.logical_not(A > e)
np.logical_xor(A > e, B > e); np.sum([A.sum() > e, B.max() > -e]); np.mean([A.min() > e, True])
(A > e).__iand__(B > e); (A > e).__ior__(B > e)
np.sqrt(1.0 + A * A); np.cbrt(abs(A) + e); np.square(1.0 * A); np.reciprocal(abs(A) + 0.5)
np.exp(A / 9); np.exp2(A / 9); np.expm1(A / 9); np.log(abs(A) + e); np.log2(abs(A) + e)
np.log10(abs(A) + e); np.log1p(abs(1.0 * A)); np.fabs(1.0 * A); np.float_power(abs(A) + e, 0.3)
np.sin(1.0 * A); np.cos(1.0 * A); np.tan(np.sin(1.0 * A)); np.arcsin(np.sin(1.0 * A) / 2)
np.arccos(np.sin(1.0 * A) / 2); np.arctan(1.0 * A); np.arctan2(A + e, B - e); np.hypot(A + e, B)
np.sinh(A / 9); np.cosh(A / 9); np.tanh(1.0 * A); np.arcsinh(1.0 * A); np.arccosh(abs(A) + 1.5)
np.arctanh(np.sin(1.0 * A) / 2); np.logaddexp(1.0 * A, B); special.erf(1.0 * A)
special.erfc(1.0 * A); special.expit(1.0 * A); special.ndtr(1.0 * A); special.log_ndtr(1.0 * A)
special.ndtri(0.5 + 0.4 * np.sin(1.0 * A))
np.maximum(A, B); np.minimum(A, B); np.fmax(A, B); np.fmin(A, B); 2 * np.maximum(A - B, 0)
np.copysign(1.0 * A, B + e); np.sign(A + e); np.heaviside(A + e, 0.5); np.floor(A + e)
np.ceil(A + e); np.trunc(A + e); np.rint(A + e); np.round(A + e / 9, 1); np.around(A + e, -1)
np.isnan(A); np.isinf(A); np.isfinite(A); (A + e).astype(int); A.astype(float)
A.astype(float, copy=False); sum(A.ravel().tolist())
np.maximum(A - e, 0).astype(bool); np.add(A, B, dtype=float); np.subtract.outer(A, B)
np.where(A > e, B, C); np.where(A > e, 1, 0); np.clip(A, -0.4, 0.7); A.clip(B, C)
np.select([A > e, B > e], [C, 2], -1); np.piecewise(1.0 * A, [A < -e, A > e], [np.sin, 2, abs])
np.interp(A, [-1.1, 0.2, 0.9], [2, -1, 0.5]); np.interp(A + e, [-1, 1], [2, 3], left=0, right=1)
np.polyval([0.1, -1, 2], A); np.polyval(np.ravel(A), 0.3); steps(A + e); +spline(A + e)
+surface((A + e, B + e)); logsumexp(1.0 * A)
logsumexp(1.0 * A, axis=-1, b=e + abs(B), keepdims=True)
A.sum(); np.sum(A, axis=0); A.sum(axis=(-1, 0), keepdims=True); A.sum(initial=2, where=B > e)
(A + e).argmax(); np.argmin(np.floor(A + e), axis=-1); np.argmax(A > e, 0, keepdims=True)
A[np.argmin(B > e)]; np.atleast_2d(A)[..., np.argmax(B > e) - 1]
+A[..., np.argmax(B > e) - 1]; A[np.arange(2), np.argmax(B > e, -1)]
np.take_along_axis(A, np.argmax(B > e, -1, keepdims=True), -1); A[(B > e) * 1]
np.interp(A + e, [-1, 0.5, 0.5, 2], [0, 1, -1, 3]); np.interp(A + e, [2.5, -1], [1, 3], period=2)
A.clip(0); A.clip(max=e); ((A > e).astype(np.int8) * 3 - 1).astype(int)
A.prod(); np.prod(A, -1); A.max(); np.amin(A, axis=-1, keepdims=True); np.amax(A); A.min()
np.max(A, initial=0, where=B > e); np.maximum.reduce(A, initial=0.5); np.subtract.reduce(A)
np.add.reduce(A, where=[True, False, True]); np.logaddexp.reduce(1.0 * A, axis=None)
(A > e).any(); np.all(A > -e, axis=0); (A > e).sum(); np.count_nonzero(A > e); (A > e).mean()
A.mean(); np.mean(A, axis=-1, keepdims=True); np.mean(A, where=A > -99); A.var()
np.std(A, 0, ddof=1); np.var([A.sum(), B.max()]); np.conjugate(A)
round((A + e).sum() / 7, 1); divmod(A + e, 0.71)[1]
np.average(A); np.average(A, -1, [1, 2, 3]); np.average(A, weights=abs(B) + e, returned=True)[1]
np.cumsum(A); A.cumsum(axis=-1); A.cumprod(0); np.maximum.accumulate(A); np.add.accumulate(A, -1)
np.sort(A); np.sort(A, axis=None); np.sort(A, 0); np.linalg.norm(A); np.linalg.norm(A, 1)
np.linalg.norm(A, np.inf, keepdims=True); np.linalg.norm(A, 3, axis=-1)
np.linalg.norm(A, -1, (1, 0))
A @ B; np.ones((2, 1, 2)) @ A; A[None] @ B[None]; A.dot(B); np.inner(A, B); np.outer(A, B)
np.tensordot(A, B, 1); np.einsum("...i,...i", A, B); np.einsum("ij->ji", A)
np.einsum("ij,j", A, B)
np.trace(A); np.diff(A); np.diff(A, 2, prepend=B); np.diff(A, axis=0, prepend=0, append=1.5)
A; A[0]; A[-1]; A[1:]; A[::-1]; A[..., :2]; A[:, 0]; A[None]; A[...]; A[[1, 0]]; A.T; A.copy()
A[A > e].sum(); np.exp(A[B > e] / 9).prod(); (A[A > e] * like(B, A)[A > e]).sum()
((A > e) * 2)[A > -99].max()
A[A > -99].max(); A[A > -99].std(); np.copy(A); A.reshape(-1); A.reshape(3, 2)
np.reshape(A, (2, -1), order="F")
A.ravel(); A.flatten(); A.transpose(); A.swapaxes(0, -1); np.moveaxis(A, 0, -1); A.squeeze()
np.expand_dims(A, 0); np.atleast_1d(A); np.atleast_2d(A); np.broadcast_to(A, (2, 3)); np.flip(A)
np.fliplr(A); np.flipud(A); np.roll(A, 1); A.take([1, 1]); A.repeat(2); np.tile(A, 2)
np.delete(np.atleast_1d(A), 0); np.split(A, [1])[1]
np.diag(A); A.diagonal(); np.tril(A); np.triu(A, 1)
np.stack([A, B]); np.stack([A, B], axis=-1); np.concatenate([A, B]); np.concatenate([A, B], None)
np.hstack([A, 1, B]); np.vstack([A, B]); np.column_stack([A, B]); np.append(A, B)
np.append(A, B, 0)
np.zeros_like(A); np.ones_like(A, dtype=int); np.full_like(A, 2.5, shape=3); np.full_like(A, B + e)
np.sum(A, axis=0, out=np.zeros_like(A[0], float))
A + (A.size + A.ndim + np.size(A) + np.ndim(A) + len(np.shape(A)))
"""
UPDATES = """
A += B; A -= 1; A *= B; A /= 2 + abs(B); A **= 2; A += A[::-1]; A[0] += B * 1; A[1:] *= 2
A.T[0] -= 1; A += B > e; A[0] = B + e; A[...] = B > e; A[::-1] = A
A[[1, 0]] = B + e; A[A > e] = 0; A[B < e] = 1.5; A[B > e] = like(C, A)[B > e] + e; A[A < e] *= 2
A[B > e] += like(C, A)[B > e]; A.sort(); A[...].fill(3); np.add(A, B, out=C)
np.negative(A, out=B, where=C > e); A[np.argmax(B > e)] = e; A[..., np.argmin(B > e)] += 1
for row in A: row *= 2
(lambda y: y.__iadd__(1))(A)
"""
STATEMENTS = [
    form.format(part.strip())
    for form, text in (("NEW = {}", EXPRESSIONS), ("{}", UPDATES))
    for line in text.strip().splitlines()
    for part in line.split(";")
]
POINTS = _rng.uniform(-2, 2, (7, 3))
START = ["v0 = x", "v1 = t", "v2 = x[0]", "v3 = x[:, 1:]", "v4 = x * t", "v5 = x[1] > e"]
_LARGEST, _MOST_ENTRIES = 60, 40


def _run(lines, x, t):
    scope = SCOPE | {"x": x, "t": t}
    exec("\n".join(lines), scope)
    return [value for name, value in scope.items() if name[0] == "v"]


def at(point):
    return point[:6].reshape(2, 3).copy(), point[6]


def _is_ordinary(lines):
    """Whether NumPy runs it, to moderate results of full precision."""
    try:
        with np.errstate(all="raise"), warnings.catch_warnings():
            warnings.simplefilter("error")
            values = [np.asarray(v) for point in POINTS.T for v in _run(lines, *at(point))]
    except (TypeError, ValueError, IndexError, AttributeError, FloatingPointError, Warning):
        return False
    return all(
        v.dtype in (bool, int, float) and 0 < v.size <= _MOST_ENTRIES and abs(v).max() <= _LARGEST
        for v in values
    )


def program(choices):
    """The lines that these choices make. Each tries variables until NumPy takes some."""
    lines, count = list(START), len(START)
    for statement, seed in choices:
        for picks in np.random.default_rng(seed).integers(count, size=(12, 3)):
            line = statement.replace("NEW", f"v{count}")
            for letter, pick in zip("ABC", picks, strict=True):
                line = line.replace(letter, f"v{pick}")
            if _is_ordinary([*lines, line]):
                lines.append(line)
                count += statement.startswith("NEW")
                break
    return lines


def as_function(lines):
    return lambda x, t: np.concatenate([np.ravel(v) for v in _run(lines, x, t)], dtype=float)
