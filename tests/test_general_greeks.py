"""The method for any derivative: its values, its sweeps, its maps, and how it is run."""

import math
import pickle
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import special

import unbiasedmc as umc
from checks import assert_agrees, bits
from greeks import desk_jobs, desk_values
from greeks.bounded import BOUNDED
from greeks.known import Known
from oracles import black, cir_law
from unbiasedmc._greeks.steps.gamma import _moved
from unbiasedmc._trace.function import traced

# These have a derivative that is small beside its noise, so they are asked for this share of it.
NOISY = {
    "Heston's volga past Feller": 0.4,
    "Kou barrier": 0.4,
    "no jumps yet": 0.15,
    "chance of a mark": 0.15,
    "ruin": 0.15,
}
SLOW = {*NOISY, "Heston digital", "CIR past Feller", "staircase"}


def bounded(problem, **options):
    return umc.estimate(problem, allow_bias=True, rng=0, **options)


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.slow] * (x in SLOW)) for x in BOUNDED]
)
def test_derivatives_that_no_unbiased_method_takes(name):
    known = BOUNDED[name]()
    exact = known.exact()
    result = bounded(known.problem(), atol=NOISY.get(name, 0.05) * np.abs(exact))
    assert_agrees(result, exact)
    assert np.all(result.bias[1:] > 0)


@pytest.mark.parametrize("name", list(desk_jobs.JOBS)[:5])
def test_derivatives_under_the_models_of_desks(name):
    job = desk_jobs.JOBS[name]
    result = bounded(job.problem(), rtol=np.multiply(job.rtol, 3))
    assert_agrees(result, [result.estimate[0], *job.values])


@pytest.mark.parametrize(
    ("start", "width", "noise"), [(0, 0.003, 1e-3), (1, 0.003, 0.1), (1, 0.3, 1e-9), (1, 0.3, 0)]
)
def test_a_gamma_in_the_time_of_a_kink_however_narrow_or_quiet(start, width, noise):
    """Its bump may be far shorter than a step, and must stay far longer than rounding."""

    def build(width):
        def drift(x, t):
            return np.clip((t - 1 + width) / width, 0, 1)

        return umc.Expectation(umc.SDE(start, drift, lambda x, t: noise), np.square, maturity=1)

    problem = umc.Sensitivities(build, {"width": width}, [("width", "width")])
    result, mean = bounded(problem, rtol=0.02), start + width / 2
    assert result.success
    errors = np.abs(result.estimate - [mean**2 + noise**2, mean, 0.5])
    assert np.all(errors <= 4 * result.standard_error + result.bias)


@pytest.mark.parametrize(("degrees", "has_bias"), [(2.5, True), (4, False), (10, False)])
def test_a_digitals_delta_where_paths_come_near_the_zero_of_a_square_root(degrees, has_bias):
    """Weights have no variance on steps that are only short enough for the start."""
    terms = 1, 0.04, math.sqrt(4 * 0.04 / degrees)

    def build(x0):
        return umc.Expectation(umc.CIR(x0, *terms), umc.DigitalCall(0.04), maturity=1)

    low, value, high = (cir_law(x0, *terms, 1).sf(0.04) for x0 in (0.03999, 0.04, 0.04001))
    result = bounded(umc.Sensitivities(build, {"x0": 0.04}), rtol=3e-3, max_work=3e8)
    assert_agrees(result, [value, (high - low) / 2e-5])
    assert result.bias.any() == has_bias


def test_a_gamma_in_the_time_at_which_jumps_begin():
    def build(start):
        def intensity(t):
            return 10 * np.maximum(t - start, 0)

        model = umc.SDE(0, lambda x, t: 0, lambda x, t: 0.1, intensity=intensity, jump=lambda *_: 1)
        return umc.Expectation(model, lambda x: x, maturity=1)

    known = Known(build, lambda start: 5 * (1 - start) ** 2, {"start": 0.4}, [("start",) * 2])
    assert_agrees(bounded(known.problem(), rtol=0.03), known.exact())


@pytest.mark.parametrize("level", [0.05, 0.437, 0.93])
@pytest.mark.parametrize("beside", [0, 1])
def test_the_time_of_an_exit_that_no_noise_reaches(level, beside):
    """On each level it is a staircase in the barrier, whose slope is zero on every stair."""

    def build(level):
        model = umc.SDE([0, 0], lambda x, t: [1, 0], lambda x, t: [0, beside])
        return umc.Expectation(model, umc.ExitTime(high=level, on=lambda x: x[0]), maturity=1)

    result = bounded(umc.Sensitivities(build, {"level": level}), rtol=0.05, max_work=1e7)
    assert result.estimate == pytest.approx([level, 1], rel=0.1)


def test_without_allow_bias_the_message_names_it():
    with pytest.warns(umc.UnreliableWarning, match="Pass allow_bias=True"):
        assert not umc.estimate(BOUNDED["corridor's centre"]().problem(), rng=0).success


def stock(payoff):
    return lambda spot: umc.Expectation(umc.GBM(spot, 0, 0.3), payoff, maturity=1)


def digital(spot, strike):
    return special.ndtr(math.log(spot / strike) / 0.3 - 0.15)


def own_stock(spot):
    return umc.SDE(spot, lambda x, t: 0 * x, lambda x, t: np.maximum(0.3 * x, 1e-3))


HIDDEN = {
    "a kink made of a root": Known(
        stock(lambda x: np.sqrt((x - 52) ** 2)),
        lambda spot: 2 * black(spot, 52, 0.09) - spot + 52,
        {"spot": 50.0},
        [("spot", "spot")],
    ),
    "a discontinuity made of a quotient": Known(
        stock(lambda x: x + 3 * (x - 60) / np.abs(x - 60)),
        lambda spot: spot + 6 * digital(spot, 60) - 3,
        {"spot": 50.0},
    ),
    # The comparison calls for the general method, whose sweep would miss the quotient.
    "the same beside a smoothed discontinuity": Known(
        lambda spot: umc.Expectation(
            own_stock(spot),
            umc.OnDates(lambda x: np.all(x > 1) * (x[1] + 9 * (x[1] - 60) / np.abs(x[1] - 60)), 2),
            maturity=1,
        ),
        lambda spot: spot + 18 * digital(spot, 60) - 9,
        {"spot": 50.0},
    ),
}


@pytest.mark.parametrize("name", HIDDEN)
def test_a_discontinuity_that_no_comparison_shows_is_left_to_differences(name):
    assert_agrees(bounded(HIDDEN[name].problem(), rtol=1e-2), HIDDEN[name].exact())


KNOTS = np.linspace(0.6, 1.4, 9)


def smile(heights, start, rates, payoff_heights):
    """Return two outputs that read each kind of table, and the path on two dates."""
    volatility, rate = umc.Piecewise([0.4], [1.0, 1.3]), umc.Piecewise([0.2, 0.7], rates)
    model = umc.SDE(
        start,
        lambda x, t: rate(t) * x,
        lambda x, t: volatility(t) * np.interp(x, KNOTS, heights) * x,
    )

    def paid(x):
        return [x[0] * np.maximum(x[1] - 1, 0), np.interp(x[1], [0.8, 1, 1.2], payoff_heights)]

    return umc.Expectation(model, umc.OnDates(paid, 2), maturity=1)


SMILE = {
    "heights": 0.2 + 0.3 * (KNOTS - 1.1) ** 2,
    "start": 1.03,
    "rates": np.array([0.01, 0.03, 0.05]),
    "payoff_heights": np.array([0.3, 1.0, 0.1]),
}


def euler(normals, times, heights, start, rates, payoff_heights):
    """Return the same outputs by Euler's steps in the logarithm, in plain NumPy."""
    x, kept = np.full(normals.shape[1], start), []
    for z, begin, end in zip(normals, times, times[1:], strict=False):
        t, h = (begin + end) / 2, end - begin
        b = (1.0 if t < 0.4 else 1.3) * np.interp(x, KNOTS, heights)
        x = x * np.exp((rates[np.searchsorted([0.2, 0.7], t)] - b * b / 2) * h + b * h**0.5 * z)
        kept += [x] * (round(end, 9) in (0.5, 1))
    first, last = kept
    return np.array(
        [first * np.maximum(last - 1, 0), np.interp(last, [0.8, 1, 1.2], payoff_heights)]
    )


def test_a_sweep_is_the_derivative_of_each_path_on_both_levels():
    levels = umc.Sensitivities(smile, SMILE)._hierarchy
    assert levels.derived.sweeps
    grid = levels.derived.preview.grid
    fine = np.random.default_rng(0).normal(size=(grid.steps(2), 40))
    found = levels.scheme().replay([1, 2], fine[:, None])
    for own, level, normals in zip(
        found, (1, 2), ((fine[::2] + fine[1::2]) / 2**0.5, fine), strict=True
    ):
        times = grid.at_level(level).knots
        known = Known(smile, lambda z=normals, t=times, **at: euler(z, t, **at).ravel(), SMILE)
        np.testing.assert_allclose(own.ravel(), known.exact(1e-7), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("shape", [1.004, 4, 5000])
@pytest.mark.parametrize("share", [-0.49, 0.05, 1])
def test_a_bumped_gamma_variate_keeps_its_quantile(shape, share):
    quantiles, change = np.linspace(1e-4, 1 - 1e-4, 501), share * shape
    variates = special.gammaincinv(shape, quantiles)
    moved = traced(lambda x: [_moved(x[0], shape, change, is_bumped=True)], 1)
    found = variates + change + moved.evaluate((variates - shape)[None])[0]
    exact = special.gammaincinv(shape + change, quantiles)
    assert np.abs(found - exact).max() < 4e-5 * math.sqrt(shape + change)


@pytest.fixture(scope="module")
def vega_map():
    return bounded(desk_jobs.MAP.problem(), rtol=0.1)


@pytest.mark.slow
def test_the_vega_of_each_knot_agrees_with_a_pde(vega_map):
    assert_agrees(vega_map, [vega_map.estimate[0], *desk_values.note_map(finer=(2, 4))])


def test_a_map_has_the_shape_of_its_parameter_and_one_tolerance(vega_map):
    vegas, errors, biases = vega_map.derivative("table")
    assert vega_map.success
    assert vegas.shape == errors.shape == biases.shape == (12, 6)
    assert vegas[6, 1] == vega_map.estimate[vega_map.names.index("d/dtable[6, 1]")]
    assert errors.max() <= 0.1 * np.abs(vegas).max()
    assert np.median(np.abs(vegas) / errors) < 1
    assert vega_map.derivative("spot").standard_error <= 0.1 * vega_map.estimate[1]
    with pytest.raises(ValueError, match="no derivative in 'tab'"):
        vega_map.derivative("tab")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*bias cannot be bounded")  # with so little work
def test_chance_among_many_entries_does_not_send_a_run_too_deep():
    """A needless level has few draws, whose noise then swamps the error of all the others."""
    run = partial(umc.estimate, desk_jobs.MAP.problem(), rtol=1e-3, max_work=1e8, allow_bias=True)
    errors = [run(rng=seed).standard_error[2:].max() for seed in range(8)]
    assert max(errors) < 1.5 * np.median(errors)


@pytest.mark.slow
def test_the_outputs_of_a_payoff_come_last_in_a_derivative():
    result = bounded(umc.Sensitivities(smile, SMILE), atol=0.01)
    table = result.estimate.reshape(-1, 2)
    assert np.array_equal(result.derivative("heights").estimate, table[1:10])
    assert np.array_equal(result.derivative("start").estimate, table[10])


def test_a_map_is_drawn_with_its_errors(vega_map):
    plot = pytest.importorskip("unbiasedmc.plot")
    shown, errors = (
        axes.images[0].get_array() for axes in plot.derivative(vega_map, "table").axes[:2]
    )
    assert np.array_equal(shown, vega_map.derivative("table").estimate)
    assert np.all(errors > 1.95 * vega_map.derivative("table").standard_error)
    curve = bounded(
        umc.Sensitivities(
            lambda rates: stock(umc.Call(50))(50 + rates @ [1, 2]), {"rates": [0.0, 0.0]}
        )
    )
    assert np.array_equal(
        plot.derivative(curve, "rates").axes[0].lines[0].get_ydata(), curve.estimate[1:]
    )
    with pytest.raises(ValueError, match="one or two axes"):
        plot.derivative(vega_map, "spot")


def _growth_in_memory():
    import resource  # noqa: PLC0415

    problem = desk_jobs.JOBS["note's delta and vega"].problem()
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    deep = umc.LevelDistribution([1])
    umc.sample(problem, 128, estimator="single", distribution=deep, base_level=14, rng=0)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before


@pytest.mark.skipif(sys.platform != "linux", reason="the unit of ru_maxrss depends on the system")
@pytest.mark.slow
def test_a_sweep_keeps_few_paths_where_they_are_long():
    """A whole block of these paths would take 270 MB."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        assert pool.submit(_growth_in_memory).result() < 60_000


def test_threads_pickling_and_checkpoints_give_the_same_bits(tmp_path):
    problem, options = desk_jobs.JOBS["call's gamma"].problem(), {"rtol": 0.02}
    first = bounded(problem, workers=1, checkpoint=tmp_path / "run.json", **options)
    assert bits(bounded(pickle.loads(pickle.dumps(problem)), workers=2, **options)) == bits(first)
    assert bits(umc.resume(tmp_path / "run.json", problem)) == bits(first)


@pytest.mark.parametrize(
    "options", [{"n": 1e5}, {"estimator": "coupled", "rtol": 0.05}, {"base_level": 0, "rtol": 0.05}]
)
def test_other_ways_to_run_it(options):
    job = desk_jobs.JOBS["Heston's vega"]
    result = bounded(job.problem(), **options)
    assert (
        abs(result.estimate[1] - job.values[0]) < 4 * result.standard_error[1] + result.bias[1] < 15
    )
