"""Families of models with jumps, from frequent and small to one crash in a million years."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

import unbiasedmc as umc
from survey import jump_laws
from survey.draws import Case, Draw
from survey.jump_laws import Kou, Merton

_INVERSION = 1e-8  # the error of a Laplace inversion or a Fourier integral, on a scale of 1


def own_merton(x0: float, law: Merton) -> umc.SDE:
    growth = law.mu - float(law.jumps(1.0))
    return umc.SDE(
        x0,
        lambda x, t: growth * x,
        lambda x, t: law.sigma * x,
        intensity=law.intensity,
        jump=lambda x, t, u: x * np.expm1(law.jump_mean + law.jump_std * special.ndtri(u)),
    )


def insurer(reserve: float, premium: float, intensity: float, claim: float) -> umc.SDE:
    return umc.SDE(
        reserve,
        lambda x, t: premium,
        lambda x, t: 0,
        intensity=intensity,
        jump=lambda x, t, u: claim * np.log(u),
    )


def spiky(*terms: float) -> umc.SDE:
    x0, kappa, theta, sigma, intensity, spike = terms
    return umc.SDE(
        x0,
        lambda x, t: kappa * (theta - x),
        lambda x, t: sigma,
        intensity=intensity,
        jump=lambda x, t, u: -spike * np.log(u),
    )


def _shown(name: str, terms: Any) -> str:
    return f"{name}({', '.join(f'{x:.3g}' for x in terms)})"


def _usual(draw: Draw) -> tuple[float, float, float, float]:
    """Draw a growth, a volatility, an intensity, and a size that gives a realistic variance."""
    intensity = draw.spread(0.05, 20)
    size = min(draw.spread(0.05, 0.4) / math.sqrt(intensity), 0.4)
    return draw.between(-0.03, 0.08), draw.spread(0.05, 0.5), intensity, size


def _merton(draw: Draw) -> Merton:
    *terms, size = _usual(draw)
    return Merton(*terms, size * draw.between(-1.5, 0.5), size * draw.between(0, 1))


def _kou(draw: Draw) -> Kou:
    *terms, size = _usual(draw)
    return Kou(*terms, draw.between(0.05, 0.9), *(draw.spread(1, 3) / size for _ in range(2)))


def _built(draw: Draw, law: Merton | Kou) -> tuple[str, Callable[[], Any]]:
    if isinstance(law, Kou):
        return _shown("Kou", law), partial(umc.Kou, 100, *law)
    if draw.between(0, 1) < 1 / 3:
        return _shown("own Merton", law), partial(own_merton, 100, law)
    return _shown("Merton", law), partial(umc.Merton, 100, *law)


def _strike(draw: Draw, of: jump_laws.Exponent) -> float:
    """Draw a strike, placed by the mean and the deviation of the log return."""
    step = 1e-3
    found = of(np.array(1j * step))
    return math.exp(draw.kink(found.imag / step, math.sqrt(-2 * found.real) / step))


def _by_series(draw: Draw, law: Merton, kink: float, kinds: slice) -> Case:
    contract, paid = draw.one_of(draw.vanillas(100 * math.exp(kink))[kinds])
    value = law.mean_of(lambda y: paid(100 * np.exp(y)), kink, draw.maturity)
    return draw.case(*_built(draw, law), contract, value)


def _by_fourier(draw: Draw, of: jump_laws.Exponent) -> tuple[Any, float, float]:
    strike = _strike(draw, of)
    value, kind = jump_laws.call(of, strike), draw.one_of([umc.Call, umc.Put])
    value += (strike - math.exp(of(np.array(1 + 1e-30j)).real)) * (kind is umc.Put)
    return kind(100 * strike), 100 * value, _INVERSION


def _vanilla(draw: Draw) -> Case:
    law = draw.one_of([_merton, _kou])(draw)
    of = jump_laws.exponent(law, draw.maturity)
    if isinstance(law, Merton):
        return _by_series(draw, law, math.log(_strike(draw, of)), slice(4))
    return draw.case(*_built(draw, law), *_by_fourier(draw, of))


def _asian(draw: Draw) -> Case:
    law, fixings = draw.one_of([_merton, _kou])(draw), draw.one_of([4, 12, 52])
    contract, *value = _by_fourier(draw, jump_laws.exponent(law, draw.maturity, fixings))
    return draw.case(*_built(draw, law), umc.Asian(contract, "geometric", fixings), *value)


def _bates(draw: Draw) -> Case:
    law = _merton(draw)._replace(sigma=0.0)
    spans = (0.01, 0.16), (0.3, 5), (0.02, 0.1), (0.1, 1)
    heston = *(draw.spread(*span) for span in spans), draw.between(-0.9, 0.2)
    terms = law.mu, *heston, *law[2:]
    value = _by_fourier(draw, jump_laws.bates(law, draw.maturity, *heston))
    return draw.case(_shown("Bates", terms), partial(umc.Bates, 100, *terms), *value)


def _barrier(draw: Draw) -> Case:
    law, time = _kou(draw), draw.maturity
    wall = max(jump_laws.drift(law) * time, 0) + draw.between(0.2, 2) * law.sigma * math.sqrt(time)
    wall = draw.parameter("barrier", wall, law.sigma * math.sqrt(time))
    if draw.one_of([False, True]):
        contract = umc.Barrier(lambda x: 0, 100 * math.exp(wall), "up-out", rebate=1)
        value = law.touch(wall, time, 0.05), _INVERSION
        return draw.case(*_built(draw, law), contract, *value, discount_rate=0.05)
    strike = math.exp(wall * draw.between(0, 1))
    contract = umc.Barrier(umc.Put(100 * strike), 100 * math.exp(wall), "up-in")
    return draw.case(*_built(draw, law), contract, 100 * law.up_in_put(strike, wall, time), 1e-6)


def _ruin(draw: Draw) -> Case:
    expected, claim = draw.spread(0.5, 200), draw.spread(0.1, 1000)
    intensity = expected / draw.maturity
    reserve = claim * draw.between(0.2, 2.5) * expected**0.4
    terms = reserve, draw.between(1, 1.3) * intensity * claim, intensity, claim
    contract, value = umc.Barrier(lambda x: 1, 0, "down-in"), jump_laws.ruin(*terms, draw.maturity)
    return draw.case(
        _shown("insurer", terms), partial(insurer, *terms), contract, value, _INVERSION
    )


def _spikes(draw: Draw) -> Case:
    kappa, intensity = (draw.spread(*span) / draw.maturity for span in ((0.3, 100), (0.01, 30)))
    terms = 30.0, kappa, draw.between(20, 40), 5 * math.sqrt(kappa), intensity, draw.spread(5, 100)
    power = draw.one_of([1, 2])
    value = jump_laws.spike_moments(*terms, draw.maturity)[power - 1]
    label = f"{_shown('spikes', terms)}, moment {power}"
    return draw.case(label, partial(spiky, *terms), lambda x: x**power, value)


def jump_diffusion(draw: Draw) -> Case:
    return draw.one_of([_vanilla, _vanilla, _asian, _bates, _barrier, _ruin, _spikes])(draw)


def rare_crash(draw: Draw) -> Case:
    """Draw a put that is struck where the crash, the diffusion or both may make up its value."""
    sigma, size = draw.spread(0.05, 0.4), -draw.spread(0.3, 3)
    law = Merton(0.03, sigma, draw.spread(1e-6, 1e-2), size, -size * draw.between(0, 0.3))
    kink = jump_laws.drift(law) * draw.maturity
    kink -= draw.between(0, 7) * sigma * math.sqrt(draw.maturity)
    kink = draw.parameter("strike", kink, sigma * math.sqrt(draw.maturity))
    return _by_series(draw, law, kink, slice(0, 4, 3))
