"""The table of operations and the rewrites that read it, against differences, samples and NumPy."""

import numpy as np
import pytest

from unbiasedmc import _core
from unbiasedmc._trace.edges import DISCONTINUITIES, KINKS, PATH, SINGULAR, edges
from unbiasedmc._trace.function import traced
from unbiasedmc._trace.graph import Graph
from unbiasedmc._trace.symbol import Symbol, apply, look_up

OPERATIONS = {name: count for name, count in _core.operations.items() if count}
TABLES = "interp", "interp_slope", "piecewise", "take"
_STEP = 1e-6


def operation(name, operands):
    if name == "take":
        (cell,) = operands
        return look_up(name, apply("floor", cell), range(4), [2, -1, 0.5, 3])
    if name in TABLES:
        return look_up(name, *operands, [-1.1, 0.2, 0.9, 1.6], [2, -1, 0.5, 3])
    return apply(name, *operands)


def points_for(name, count=400):
    """Half are within (0, 1), where every operation but arccosh is defined."""
    rng, rows = np.random.default_rng(0), OPERATIONS[name]
    return np.hstack([rng.uniform(0.02, 0.98, (rows, count)), rng.uniform(-3, 3, (rows, count))])


def run(values, inputs, points):
    return inputs[0].graph.lowered(values).evaluate(points, 0)


def leaves(count, **options):
    inputs = Graph(**options).leaves(count)
    _core.mark(inputs, PATH)
    return inputs


def forward(value, inputs):
    (found,) = _core.tangents([value], [{i: 1.0} for i in range(len(inputs))])
    return [found.get(i, 0.0) for i in range(len(inputs))]


def reverse(value, inputs):
    found = {leaf.index: slope for leaf, slope in _core.adjoints(value, PATH)}
    return [found.get(x.index, 0.0) for x in inputs]


@pytest.mark.parametrize("mode", [forward, reverse])
@pytest.mark.parametrize("name", sorted(set(OPERATIONS) - {"held"}))
def test_each_derivative_matches_differences_to_the_third_order(name, mode):
    inputs, points = leaves(OPERATIONS[name]), points_for(name)
    value, direction = operation(name, inputs), np.cos(np.arange(len(inputs)))[:, None]
    for _ in range(3):
        slopes = mode(value, inputs)
        for k, move in enumerate(_STEP * np.eye(len(inputs))[:, :, None]):
            below, middle, above = (run([value], inputs, points + i * move)[0] for i in (-1, 0, 1))
            left, right = (middle - below) / _STEP, (above - middle) / _STEP
            is_smooth = abs(left - right) < 1e-3 * (1 + abs(left))
            assert is_smooth.sum() > 100
            found, expected = run([slopes[k]], inputs, points)[0], (left + right) / 2
            noise = 1e-5 * (1 + abs(expected)) + 1e-8 * abs(middle)
            assert np.all(abs(found - expected)[is_smooth] <= noise[is_smooth])
        value = sum(float(x) * slope for (x,), slope in zip(direction, slopes, strict=True))


def test_a_held_value_has_no_derivative():
    (x,) = inputs = leaves(1)
    y = x * apply("held", x)
    assert run([y, *forward(y, inputs), *reverse(y, inputs)], inputs, [[3.0]]).T.tolist() == [
        [9, 3, 3]
    ]


@pytest.mark.parametrize("name", OPERATIONS)
def test_each_range_holds_its_samples_and_folding_gives_them_too(name):
    rng, ends = np.random.default_rng(1), [-np.inf, -900, -2, -0.5, 0, 0.3, 1, 4, 900, np.inf]
    for _ in range(60):
        inputs = leaves(OPERATIONS[name], as_written=True)
        bounds = np.sort(rng.choice(ends, (len(inputs), 2))).tolist()
        own = [
            apply("minimum", apply("maximum", x, a), b)
            for x, (a, b) in zip(inputs, bounds, strict=True)
        ]
        own = own[:1] * len(own) if rng.random() < 0.2 else own
        points = np.hstack([points_for(name, 20), rng.choice(ends, (len(inputs), 60))])
        value = operation(name, own)
        found, *given = run([value, *own], inputs, points)
        assert not np.any((found < value.range[0]) | (found > value.range[1]))
        assert not value.is_condition or set(found) <= {0, 1}
        folded = [operation(name, row) for row in np.transpose(given)[::20].tolist()]
        np.testing.assert_allclose(folded, found[::20], rtol=1e-14)


def traits_of(name):
    return _core.traits_in([operation(name, leaves(OPERATIONS[name]))], PATH)


@pytest.mark.parametrize("name", [name for name in OPERATIONS if not traits_of(name) & SINGULAR])
def test_each_operation_is_as_smooth_as_it_says_between_its_edges(name):
    """Along a line, a discontinuity or a kink must fall where such an edge changes its branch."""
    inputs, rng = leaves(OPERATIONS[name]), np.random.default_rng(2)
    value = operation(name, inputs)
    for start, end in rng.uniform(-2, 2, (8, 2, len(inputs))):
        points = np.linspace(start, end, 2**15, axis=1)
        points[2:] = 0.1 + points[2:] ** 2  # which may be a variance
        changes = np.diff(run([value], inputs, points)[0])
        sizes = 1 + abs(run([value], inputs, points)[0][1:])
        faults = {DISCONTINUITIES: abs(changes) > 0.01 * sizes}
        if not traits_of(name) & DISCONTINUITIES:
            faults[KINKS] = abs(np.diff(changes, prepend=changes[0])) > 3e-6 * sizes
        for traits, rough in faults.items():
            taken = run([0.0, *(x.branch for x in edges([value], traits))], inputs, points)
            near = np.convolve(np.diff(taken).any(axis=0), np.ones(3), "same") > 0
            assert not np.any(rough & ~near)


# Small whole numbers make ties common, and keep arithmetic exact however it is fused.
_NAMES = "add subtract multiply negative absolute maximum minimum fmax fmin less less_equal equal"
NUMPY = {name: getattr(np, name) for name in _NAMES.split()} | {
    "chain": lambda a, b: np.where((a == 0) | (b == 0), 0, a * b),
    "either": lambda a, b: a + b != 0,
    "where": np.where,
}
LIKELY = [*NUMPY, *["where", "less", "less_equal", "maximum", "subtract", "multiply"] * 2]
_TOPS, _BOTTOMS = np.array([-2, -1, 0, 1, 2, 1, -1, 0.0]), np.array([1, 1, 1, 1, 1, 0, 0, 0.0])
GRID = np.array([x.ravel() for x in np.meshgrid(*[range(8)] * 3)])
POINTS = np.vstack([_TOPS[GRID], _BOTTOMS[GRID]])


def random_expressions(rng, inputs):
    """Return pairs of a value and NumPy's samples of it. Infinities and NaN come from quotients."""
    pairs = [(inputs[i] / inputs[i + 3], POINTS[i] / POINTS[i + 3]) for i in range(3)]
    pairs = [(x, np.full(POINTS.shape[1], x)) for x in (0.0, 1.0, 0.0, 2.0)] + pairs[
        : rng.integers(1, 4)
    ]
    for name in rng.choice(LIKELY, 14):
        own = [pairs[i] for i in rng.integers(len(pairs), size=OPERATIONS[name])]
        pairs.append((apply(name, *(x for x, _ in own)), 1.0 * NUMPY[name](*(y for _, y in own))))
    return pairs


@np.errstate(invalid="ignore", divide="ignore")
def test_simplified_expressions_match_numpy():
    saved = 0
    for seed in range(2000):
        inputs = leaves(6)
        values, expected = zip(
            *random_expressions(np.random.default_rng(seed), inputs), strict=True
        )
        np.testing.assert_array_equal(run(values, inputs, POINTS), expected, err_msg=str(seed))
        if seed < 200:
            written = random_expressions(np.random.default_rng(seed), leaves(6, as_written=True))
            saved += len(_core.parts([x for x, _ in written])) - len(_core.parts(values))
    assert saved > 200


@np.errstate(invalid="ignore", divide="ignore")
def test_the_other_rewrites_match_numpy():
    """A discontinuity is the expression where a condition holds, less where it fails."""
    finite = (POINTS[3:] == 1).all(axis=0)
    for seed in range(500):
        inputs = leaves(6)
        _core.mark([inputs[0], inputs[3]], 4)  # the first quotient is a scalar that moves
        values, expected = zip(
            *random_expressions(np.random.default_rng(seed), inputs), strict=True
        )
        own = np.array(expected)[:, finite]
        points, others = POINTS[:, finite], leaves(6)
        np.testing.assert_array_equal(run(_core.hoisted(values), inputs, points), own)
        np.testing.assert_array_equal(run(_core.called(values, others), others, points), own)
        np.testing.assert_array_equal(
            run(_core.evaluated(values, inputs, others), others, points), own
        )
        there = run(_core.substituted(values, inputs[1:2], [inputs[2] + 1]), inputs, points)
        moved = np.vstack([points[0], points[2] + 1, points[2:]])
        np.testing.assert_array_equal(there, run(values, inputs, moved))
        for edge in edges(values[-1:], DISCONTINUITIES):
            holds, fails = (_core.substituted(values[-1:], [edge.value], [x])[0] for x in (1, 0))
            sizes = run(
                [_core.discontinuity(values[-1], edge.value), holds - fails], inputs, points
            )
            np.testing.assert_array_equal(*sizes, err_msg=str(seed))


def call(x):
    return np.maximum(x - 1, 0)


@pytest.mark.parametrize(
    ("written", "simple"),
    [
        (lambda x: np.maximum(call(x), 0), call),
        (lambda x: np.maximum(0, abs(call(x))), call),
        (lambda x: (x > 1) * call(x), call),
        (lambda x: (x > 1) & (x - 1 > 0) & (call(x) > 0), lambda x: x > 1),
        (lambda x: ~~(x > 1) == 1, lambda x: x > 1),
        (lambda x: call(x) == 0, lambda x: x <= 1),
        (lambda x: np.where(x > 1, np.where(x > 1, x, 5), 2), lambda x: np.where(x > 1, x, 2)),
        (lambda x: np.where(x > 1, x * (x >= 1), x > 1), lambda x: np.where(x > 1, x, 0)),
        (lambda x: np.where(~(x > 1), call(x + 0), 2), lambda x: np.where(x > 1, 2, call(x))),
        (lambda x: np.where(x > 1, 3 * call(x), 2), lambda x: np.where(x > 1, 3 * (x - 1), 2)),
    ],
)
def test_what_a_reader_would_simplify_is_one_node(written, simple):
    inputs = leaves(1)
    first, second = (
        traced(lambda x, f=f: [np.sum(f(*x)) * 1.0], 1)(*inputs)[0] for f in (written, simple)
    )
    assert isinstance(first, Symbol)
    assert first.index == second.index
