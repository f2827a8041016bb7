"""What `build` may do with its parameters, what is refused, and how derivatives are run."""

import math
import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest

import unbiasedmc as umc
from checks import assert_agrees, bits
from greeks.known import Known
from greeks.models import PAST_FELLER, heston, local_volatility
from greeks.stocks import stock
from oracles import black


def call(spot=100, mu=0, sigma=0.2, strike=100, maturity=1):
    return umc.Expectation(umc.GBM(spot, mu, sigma), umc.Call(strike), maturity=maturity)


def own_call(spot=100, sigma=0.2):
    model = umc.SDE(spot, lambda x, t: 0, lambda x, t: sigma * x)
    return umc.Expectation(model, umc.Call(100), maturity=1)


def priced(model, payoff, maturity=1):
    return umc.Expectation(model, payoff, maturity=maturity)


def test_build_is_ordinary_code_and_outputs_come_in_blocks():
    strikes = np.array([90, 100])
    known = Known(
        lambda a, v: call(math.exp(a), sigma=math.sqrt(v), strike=strikes),
        lambda a, v: black(math.exp(a), strikes, v),
        {"a": math.log(100), "v": 0.04},
        [("v", "a")],
    )
    result = umc.estimate(known.problem(), n=1e6, rng=0)
    assert_agrees(result, known.exact())
    assert result.names[:4] == ("value[0]", "value[1]", "d/da value[0]", "d/da value[1]")
    assert result.names[-1] == "d2/dv da value[1]"


@pytest.mark.parametrize(
    ("build", "value", "at"),
    [
        (lambda a: call(mu=a), lambda a: black(100 * math.exp(a), 100, 0.04), 1e-14),
        (lambda a: call(spot=a, strike=1e-6), lambda a: black(a, 1e-6, 0.04), 1e-6),
        (lambda a: call(maturity=a - 2025), lambda a: black(100, 100, 0.04 * (a - 2025)), 2025.5),
        (lambda a: call(spot=a, strike=a), lambda a: black(a, a, 0.04), 100),
        (
            lambda a: call(spot=100 * (a * 0.1) / a * 10, sigma=a),
            lambda a: black(100, 100, a * a),
            0.3,
        ),
    ],
)
def test_parameters_of_any_size(build, value, at):
    step = 1e-12 if at == 1e-6 else 1e-5
    result = umc.estimate(umc.Sensitivities(build, {"a": at}), rng=0)
    assert_agrees(result, [value(at), (value(at + step) - value(at - step)) / (2 * step)])


def test_slopes_of_a_problem_with_no_noise_are_exact_to_rounding():
    greeks = umc.Sensitivities(
        lambda mu, time: call(mu=mu, sigma=0, strike=0, maturity=time),
        {"mu": 0.3, "time": 2},
        [("mu", "time")],
    )
    result = umc.estimate(greeks, rng=0)
    assert_agrees(result, 100 * math.exp(0.6) * np.array([1, 2, 0.3, 1.6]))
    assert np.all(result.standard_error < 1e-7 * result.estimate)


@pytest.mark.parametrize("build", [call, own_call])
def test_an_ignored_parameter_has_the_derivative_zero_and_does_not_stall(build):
    greeks = umc.Sensitivities(
        lambda spot, idle: build(spot), {"spot": 100, "idle": [1, 0]}, [("spot", "idle[1]")]
    )
    result = umc.estimate(greeks, rtol=1e-2, rng=0)
    assert result.success
    assert result.estimate[2:].tolist() == result.standard_error[2:].tolist() == [0, 0, 0]
    assert result.names[2:] == ("d/didle[0]", "d/didle[1]", "d2/dspot didle[1]")


def test_results_print_their_names_and_go_into_pandas():
    name = "<b>spot"
    greeks = umc.Sensitivities(lambda **at: call(at[name]), {name: 100}, [(name, name)])
    result = umc.estimate(greeks, n=1e4, rng=0)
    frame = pd.DataFrame(result.outputs).set_index("name")
    assert frame["estimate"].tolist() == result.estimate.tolist()
    assert frame.index.tolist() == result.to_dict()["names"] == list(result.names)
    assert [line.split()[0] for line in repr(result).splitlines()[:3]] == list(result.names)
    assert name not in result._repr_html_()


def test_a_tolerance_for_each_output(tmp_path):
    greeks, path = umc.Sensitivities(own_call, {"spot": 100}), tmp_path / "run.json"
    first = umc.estimate(greeks, atol=[np.float32(1), 4e-3], checkpoint=path, rng=0)
    assert first.success
    assert first.standard_error[1] <= 4e-3
    later = umc.resume(path, greeks, atol=[0, 1], rtol=np.array([3e-4, 0]))
    assert later.standard_error[0] <= 3e-4 * later.estimate[0] < first.standard_error[0]
    for options, message in [
        ({"atol": [1, 2, 3]}, "atol has 3 entries, but the problem has 2 outputs"),
        ({"rtol": [1, -1]}, r"rtol must not be negative, but rtol\[1\]"),
        ({"atol": [1, 0]}, "neither is for output 1"),
        ({"atol": [1, np.nan]}, "atol must be finite"),
    ]:
        with pytest.raises(ValueError, match=message):
            umc.estimate(greeks, **options)


def test_a_checkpoint_knows_what_build_does_with_its_parameters(tmp_path):
    path = tmp_path / "run.json"
    umc.estimate(umc.Sensitivities(lambda a: call(spot=a), {"a": 100}), n=1e3, checkpoint=path)
    assert umc.resume(path, umc.Sensitivities(lambda a: call(spot=a), {"a": 100}), n=2e3).n == 2e3
    for other in (umc.Sensitivities(lambda a: call(strike=a), {"a": 100}), call()):
        with pytest.raises(ValueError, match="another problem"):
            umc.resume(path, other)


def test_threads_executors_and_pickles_give_the_same_bits():
    greeks = umc.Sensitivities(lambda spot: own_call(spot), {"spot": 100})  # noqa: PLW0108
    options = {"rtol": 1e-3, "sampling": "qmc", "rng": 0}
    here = bits(umc.estimate(greeks, workers=1, **options))
    assert bits(umc.estimate(pickle.loads(pickle.dumps(greeks)), workers=2, **options)) == here
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        assert bits(umc.estimate(greeks, executor=pool, **options)) == here


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((None, {"spot": 1}), TypeError, "build must be a function"),
        ((lambda a: 1, {"a": 1}), TypeError, "build must return an Expectation"),
        ((call, [1]), TypeError, "at must be a dict"),
        ((call, {}), ValueError, "at least one"),
        ((call, {"spot": "1"}), TypeError, r"at\['spot'\] must hold numbers"),
        ((call, {"spot": math.nan}), ValueError, "finite"),
        ((call, {"sigma": -1}), ValueError, "^sigma must not be negative"),
        ((call, {"spot": np.ones(1001)}), ValueError, "limit is 1,000"),
        ((call, {"strike": np.ones(200)}), ValueError, "limit is 10,000"),
        ((call, {"spot": 1}, ("spot", "spot")), TypeError, "pairs of names"),
        ((call, {"spot": 1}, [("spot", "vol")]), ValueError, "second names 'vol'"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        umc.Sensitivities(*arguments)


def _brownian(drift):
    return umc.SDE(0, drift, lambda x, t: 1)


_PLANE = umc.SDE([1, 1], lambda x, t: [0, 0], lambda x, t: [x[1], x[0]])


def _floored(x, floor):
    return np.maximum(np.clip(x[1:] / x[:-1] - 1, 0, 0.05).sum(), floor)


_BENT = umc.OnDates(lambda x: 2 * x[0] > x[1], 2)  # which no constant drift changes
_STOCK = umc.GBM(100, 0, 0.2)


@pytest.mark.parametrize(
    ("build", "at", "message"),
    [
        (lambda a: call(mu=abs(a)), 0, "kink or a discontinuity"),
        (lambda a: call(mu=round(a)), 0.5, "not smooth"),
        (lambda a: call(mu=a + 1e-6 * math.sin(1e12 * a)), 0.1, "noisy"),
        (lambda a: priced(_STOCK, umc.Asian(umc.Call(1), fixings=a)), 12, "whole number"),
        (lambda a: priced(umc.GBM(a, 0, 0.2), umc.Barrier(umc.Call(1), 100)), 100, "on a barrier"),
        (lambda a: priced(umc.GBM(1, 0, umc.Piecewise([1], [1, 2])), abs, a), 1, "not smooth"),
        (
            lambda a: priced(_STOCK, umc.Lookback(umc.Call(a), "max", monitoring=4)),
            100,
            "a kink there",
        ),
        (lambda a: priced(_STOCK, umc.OnDates(lambda x: _floored(x, a), 3)), 0, "a kink there"),
    ],
)
def test_a_derivative_that_does_not_exist_is_refused(build, at, message):
    with pytest.raises(ValueError, match=f"(d/da|derivatives) cannot be estimated.*{message}"):
        umc.Sensitivities(build, {"a": at})


def _drifting(a):
    return _brownian(lambda x, t: a)


@pytest.mark.parametrize(
    ("build", "at"),
    [
        (lambda a: call(sigma=a), 0),
        (lambda a: priced(_brownian(lambda x, t: -a * np.sign(x)), np.square), 1),
        (lambda a: priced(_drifting(a), np.floor), 1),
        (lambda a: priced(_STOCK, lambda x: np.floor(x / a)), 10),
        (lambda a: priced(_PLANE, lambda x: x[0] > a), 1),
        (lambda a: priced(_PLANE, umc.Asian(abs, on=lambda x: x[0] > a)), 2),
        (lambda a: priced(_drifting(a), umc.OnDates(lambda x: np.all(x > 0), 2)), 1),
        (
            lambda a: priced(
                _brownian(lambda x, t: a * (x > 0) * (abs(t - 0.5) < 1e-3)),
                umc.Asian(abs, fixings=99),
            ),
            1,
        ),
        (lambda a: priced(_brownian(lambda x, t: a * t), _BENT), 1),
        (lambda a: priced(_PLANE, umc.Barrier(abs, a, on=np.sum)), 1),
        (lambda a: priced(umc.Heston(1, 0, rho=0, **PAST_FELLER), abs, a), 1),
    ],
)
def test_a_derivative_that_the_unbiased_methods_would_get_wrong_needs_a_bias(build, at):
    assert "allow_bias" in umc.Sensitivities(build, {"a": at})._hierarchy.examine().slowness


def test_a_lookback_that_is_struck_at_its_start_has_a_delta_and_no_gamma():
    known = stock("lookback, struck", strike=100.0)
    with pytest.raises(ValueError, match="d2/dspot2"):
        known.problem()
    result = umc.estimate(known._replace(second=()).problem(), n=1e5, rng=0)
    value, delta = result.estimate[:2]
    assert abs(100 * (delta - math.exp(-0.05)) - value) < 1e-6


def test_paths_may_sit_on_a_kink_that_nothing_moves():
    def cliquet(sigma):
        return priced(umc.GBM(100, 0, sigma), umc.OnDates(lambda x: _floored(x, 0), 3))

    def value(sigma):
        return 2 * (black(1, 1, sigma**2 / 3) - black(1, 1.05, sigma**2 / 3))

    known = Known(cliquet, value, {"sigma": 0.2})
    assert_agrees(umc.estimate(known.problem(), n=1e6, rng=0), known.exact())


def _kinked(x, level, skew):
    return level + skew * np.abs(np.log(x / 100))


@pytest.mark.slow
def test_a_kink_in_the_diffusion_needs_a_bias():
    known = local_volatility(curve=_kinked)._replace(at={"spot": 95, "level": 0.2, "skew": 0.3})
    with pytest.warns(umc.UnreliableWarning, match="allow_bias"):
        umc.estimate(known._replace(second=()).problem(), n=1e3, rng=0)
    assert_agrees(umc.estimate(known.problem(), rtol=5e-2, allow_bias=True, rng=0), known.exact())


def test_a_square_root_process_has_an_unbiased_vanna_but_no_such_volga():
    known = heston({"v0": 0.04, "kappa": 3, "theta": 0.04, "xi": 0.4}, moved=True)
    assert known._replace(second=[("xi", "xi")]).problem()._hierarchy.examine().slowness
    vanna = known._replace(second=[("spot", "v0")])
    assert_agrees(umc.estimate(vanna.problem(), n=2e5, rng=0), vanna.exact())
