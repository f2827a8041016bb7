"""Families of contracts on dates, between two barriers, and on several assets."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import unbiasedmc as umc
from survey import laws
from survey.draws import Case, Draw


def _dates(draw: Draw) -> tuple[Any, np.ndarray]:
    """Draw dates, and return them as an argument and as shares of the maturity.

    Uneven ones may stop short of it.
    """
    count = draw.one_of([1, 2, 4, 12, 52])
    if count > 12 or draw.one_of([False, True]):
        return count, np.arange(1, count + 1) / count
    shares = np.cumsum(draw.rng.uniform(0.3, 1, count + 1))
    shares = shares[:-1] / draw.one_of(shares[-2:])
    return shares * draw.maturity, shares


def _steps(shares: np.ndarray, mean: float, variance: float) -> np.ndarray:
    return np.outer(np.diff(np.union1d(shares, [0, 1])), [mean, variance])


def _walls(draw: Draw, mean: float, variance: float) -> tuple[float, float]:
    low, high = (draw.between(0.5, 2.5) * math.sqrt(variance) for _ in range(2))
    placed = partial(draw.parameter, "barrier", unit=math.sqrt(variance))
    return placed(min(mean, 0) - low), placed(max(mean, 0) + high)


def _paid_within(draw: Draw, ends: tuple[float, float], variance: float) -> tuple[Any, Any, float]:
    """Draw a payoff that is worth something inside, the same on the log return, and its kink."""
    room = 0.4 * math.sqrt(variance)
    kink = float(np.clip(draw.moneyness() * room, ends[0] + room, ends[1] - room))
    kink = draw.parameter("strike", kink, math.sqrt(variance))
    contract, paid = draw.one_of(
        [draw.vanilla(100 * math.exp(kink))] * 3 + [(lambda x: 1, np.ones_like)]
    )
    return contract, lambda y: paid(100 * np.exp(y)), kink


def watched_on_dates(draw: Draw) -> Case:
    """Draw one barrier with a rebate, or two."""
    label, model, mean, variance = draw.stock()
    (dates, shares), (low, high) = _dates(draw), _walls(draw, mean, variance)
    ends = draw.one_of([(low, high), (low, math.inf), (-math.inf, high)])
    payoff, paid, kink = _paid_within(draw, ends, variance)
    knock, rate = draw.one_of(["out", "out", "in"]), draw.between(0, 0.06)
    value, alive = laws.on_dates(paid, kink, _steps(shares, mean, variance), ends, len(shares))
    if knock == "in":
        value = laws.normal_mean(paid, mean, variance, kink) - value
    discounts = np.exp(-rate * draw.maturity * np.append(shares, 1))
    value, levels = value * discounts[-1], 100 * np.exp([low, high])
    if ends == (low, high):
        contract = umc.DoubleBarrier(payoff, *levels, knock, monitoring=dates)
    else:
        rebate, up = draw.one_of([0, 1]), ends[1] == high
        hits = -np.diff(alive[: len(shares)], prepend=1) @ discounts[:-1]
        value += rebate * (hits if knock == "out" else alive[-1] * discounts[-1])
        kind = f"{'up' if up else 'down'}-{knock}"
        contract = umc.Barrier(payoff, levels[int(up)], kind, rebate=rebate, monitoring=dates)
    return draw.case(label, model, contract, value, 1e-9, discount_rate=rate)


def corridor(draw: Draw) -> Case:
    """Draw a double barrier, an exit time, or cash that is paid at a touch.

    Each is watched all the time.
    """
    label, model, mean, variance = draw.stock()
    ends, end = _walls(draw, mean, variance), draw.maturity
    levels, kind = 100 * np.exp(ends), draw.one_of(["out", "in", "time", "touch"])
    if kind == "time":

        def stays(share: float) -> float:
            return laws.corridor_mean(np.ones_like, mean * share, variance * share, 0, ends)

        return draw.case(label, model, umc.ExitTime(*levels), end * laws.time_integral(stays, 1))
    if kind == "touch":
        up, interest = draw.one_of([0, 1]), draw.between(0, 0.06) * end

        def touched(share: float) -> float:
            chance = laws.touches(mean * share, variance * share, np.array(ends[up]))
            return float(math.exp(-interest * share) * chance)

        contract = umc.Barrier(lambda x: 0, levels[up], ("down-out", "up-out")[up], rebate=1)
        value = touched(1) + interest * laws.time_integral(touched, 1)
        return draw.case(label, model, contract, value, discount_rate=interest / end)
    payoff, paid, kink = _paid_within(draw, ends, variance)
    value = laws.corridor_mean(paid, mean, variance, kink, ends)
    value = laws.normal_mean(paid, mean, variance, kink) - value if kind == "in" else value
    return draw.case(label, model, umc.DoubleBarrier(payoff, *levels, kind), value)


def _cliquet(draw: Draw, kinds: slice) -> tuple[str, Callable[[], Any], Any, float]:
    """Draw a sum of options that each start on one date and end on the next."""
    label, model, mean, variance = draw.stock()
    dates, shares = _dates(draw)
    steps = _steps(shares, mean, variance)[: len(shares)]
    kink = draw.kink(steps[0, 0], math.sqrt(steps[0, 1]))
    option, paid = draw.one_of(draw.vanillas(math.exp(kink))[kinds])
    value = sum(laws.normal_mean(lambda y: paid(np.exp(y)), *step, kink) for step in steps)
    contract = umc.OnDates(lambda x: option(x / np.append(100, x[:-1])).sum(), dates)
    return f"{label}, cliquet of {option!r}", model, contract, value


def cliquet(draw: Draw) -> Case:
    return draw.case(*_cliquet(draw, slice(2)))


def several_assets(draw: Draw) -> Case:
    """Draw an Asian or a barrier on the geometric mean of stocks with term structures."""
    size, rho, end = draw.one_of([2, 3]), draw.between(-0.2, 0.9), draw.maturity
    sigma, correlation = draw.rng.uniform(0.1, 0.4, size), rho + (1 - rho) * np.eye(size)
    switch, factor = draw.between(0.1, 0.9), draw.spread(0.5, 2)
    curves = [umc.Piecewise([switch * end], [s, s * factor]) for s in sigma]
    model = partial(umc.GBM, np.full(size, 100), 0, curves, correlation)
    dates, shares = _dates(draw)
    clock = np.minimum(shares, switch) + factor**2 * np.maximum(shares - switch, 0)
    mean, variance = -np.mean(sigma**2) / 2 * end, sigma @ correlation @ sigma * end / size**2
    label, on = f"{size} stocks", lambda x: np.exp(np.log(x).mean())
    if draw.one_of([False, True]):
        law = mean * clock.mean(), variance * np.minimum.outer(clock, clock).mean()
        option, value = draw.lognormal(*law)
        return draw.case(label, model, umc.Asian(option, "geometric", dates, on=on), value)
    total = switch + factor**2 * (1 - switch)
    law = mean * total, variance * total
    low = _walls(draw, *law)[0]
    payoff, paid, kink = _paid_within(draw, (low, math.inf), law[1])
    contract = umc.Barrier(payoff, 100 * math.exp(low), on=on)
    return draw.case(label, model, contract, laws.surviving_mean(paid, *law, kink, low))


def _heston_barrier(draw: Draw) -> Case:
    """Draw a barrier under Heston.

    With no drift and no correlation, a barrier is two vanillas (Carr, Ellis and Gupta 1998).
    """
    terms = [draw.spread(*span) for span in ((0.01, 0.16), (0.3, 6), (0.02, 0.1), (0.1, 1))] + [0]
    spread = math.sqrt(min(terms[0], terms[2]) * draw.maturity)
    level = 100 * math.exp(-draw.between(0.3, 2) * spread)
    strike = max(level, 100 * math.exp(draw.between(-1, 1) * spread))
    strike, level = (draw.parameter("level", x, x * spread) for x in (strike, level))
    strike = max(strike, level)
    calls = [laws.heston_call(100, k, draw.maturity, *terms) for k in (strike, level**2 / strike)]
    value = calls[0] - strike / level * (calls[1] - 100 + level**2 / strike)
    label, model = f"Heston{np.round(terms, 3).tolist()}", partial(umc.Heston, 100, 0, *terms)
    return draw.case(label, model, umc.Barrier(umc.Call(strike), level), value, 1e-7)


def _heston_digital(draw: Draw) -> Case:
    """Draw a digital under Heston that is written as a function, on a date before maturity."""
    terms = [draw.spread(*span) for span in ((0.01, 0.16), (0.3, 6), (0.02, 0.1), (0.1, 1))]
    terms.append(draw.between(-0.9, 0.2))
    date = draw.maturity / 2
    spread = math.sqrt(min(terms[0], terms[2]) * date)
    strike, step = 100 * math.exp(draw.between(-1, 1) * spread), 1e-3 * spread
    strike = draw.parameter("strike", strike, strike * spread)
    low, high = (laws.heston_call(100, strike * (1 + s), date, *terms) for s in (-step, step))
    label, model = f"Heston{np.round(terms, 3).tolist()}", partial(umc.Heston, 100, 0, *terms)
    contract = umc.OnDates(lambda x: x[0] > strike, 2)
    return draw.case(label, model, contract, (low - high) / (2 * step * strike), 1e-5)


def _outperformance(draw: Draw) -> Case:
    sigma, rho, end = draw.rng.uniform(0.1, 0.4, 2), draw.between(-0.5, 0.9), draw.maturity
    variance = (sigma @ sigma - 2 * rho * sigma.prod()) * end
    mean, kink = np.diff(sigma**2)[0] / 2 * end, draw.kink(0, math.sqrt(variance))
    terms = lambda x, t: 0.02 * x, lambda x, t: sigma * x, [[1, rho], [rho, 1]]
    value = laws.normal_mean(lambda y: 1.0 * (y > kink), mean, variance, kink)
    model = partial(umc.SDE, [100, 100], *terms)
    return draw.case("two own stocks", model, lambda x: x[0] > math.exp(kink) * x[1], value)


def needs_bias(draw: Draw) -> Case:
    """Draw a pairing that may have no unbiased scheme, to be run with allow_bias=True."""
    digitals = lambda draw: draw.case(*_cliquet(draw, slice(2, 4)))  # noqa: E731
    case = draw.one_of([digitals, _heston_barrier, _heston_digital, _outperformance])(draw)
    return case._replace(allow_bias=True)


def dense_average(draw: Draw) -> Case:
    """Draw a geometric mean on many dates: even, on business days, at random, or late."""
    label, model, mean, variance = draw.stock()
    count = round(math.exp(draw.rng.uniform(math.log(16), math.log(1000))))
    kind = draw.one_of(["even", "weekdays", "random", "late"])
    gaps = np.ones(count)
    if kind == "weekdays":
        gaps[::5] = 3
    elif kind == "random":
        gaps = draw.rng.exponential(size=count) + 0.01
    elif kind == "late":
        gaps[0] = count * draw.spread(0.3, 20)
    shares = gaps.cumsum() / gaps.cumsum()[-1]
    spread = np.minimum.outer(shares, shares).mean()
    contract, value = draw.lognormal(mean * shares.mean(), variance * spread, kinds=2)
    asian = umc.Asian(contract, "geometric", count if kind == "even" else shares * draw.maturity)
    case = draw.case(label, model, asian, value)
    return case._replace(
        label=f"{label}, {contract!r} on {count} {kind} dates, T={draw.maturity:.3g}"
    )


def far_out(draw: Draw) -> Case:
    """Draw a vanilla or a touch that is 2.5 to 5.5 standard deviations away."""
    label, model, mean, variance = draw.stock()
    side, far = draw.one_of([-1, 1]), draw.between(2.5, 5.5) * math.sqrt(variance)
    if draw.one_of([False, True]):
        wall = draw.parameter("barrier", side * (max(side * mean, 0) + far), variance / far)
        touch = umc.Barrier(lambda x: 1.0, 100 * math.exp(wall), "up-in" if side > 0 else "down-in")
        return draw.case(label, model, touch, float(laws.touches(mean, variance, np.array(wall))))
    kink = draw.parameter("strike", mean + side * far, variance / far)
    put, call, above, below = draw.vanillas(100 * math.exp(kink))
    contract, paid = draw.one_of([call, above] if side > 0 else [put, below])
    value = laws.normal_mean(lambda y: paid(100 * np.exp(y)), mean, variance, kink)
    return draw.case(label, model, contract, value)
