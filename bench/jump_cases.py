"""Problems with jumps whose values are known, each with a tolerance for a quick run."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import unbiasedmc as umc
from survey import jump_laws
from survey.jump_laws import Kou, Merton
from survey.jumping import insurer, own_merton, spiky


class Jumping(NamedTuple):
    build: Callable[[], umc.Expectation]
    value: float
    rtol: float


def _case(
    model: Callable[[], Any], payoff: Any, value: float, rtol: float, **terms: float
) -> Jumping:
    return Jumping(lambda: umc.Expectation(model(), payoff, **{"maturity": 1} | terms), value, rtol)


def _crash(intensity: float, strike: float, model: Callable[[Merton], Any]) -> Jumping:
    law = Merton(0.03, 0.15, intensity, -0.9, 0.3)
    value = law.mean_of(
        lambda y: np.maximum(strike - 100 * np.exp(y), 0), math.log(strike / 100), 1
    )
    return _case(partial(model, law), umc.Put(strike), value, 1e-2)


def _merton(law: Merton) -> umc.Merton:
    return umc.Merton(100, *law)


_KOU, _WILD = Kou(0.05, 0.2, 3, 0.3, 25, 10), Kou(0, 0.2, 0.5, 0.3, 1.5, 4)
_HESTON, _LEAPS = (0.04, 2, 0.05, 0.5, -0.7), Merton(0.03, 0, 0.7, -0.15, 0.2)
_INSURER, _SPIKES = (5, 1.2, 1, 1), (30, 20, 25, 15, 6, 25)

JUMPING = {
    "Merton call": _case(
        partial(umc.Merton, 100, 0.05, 0.15, 0.1, -0.9, 0.45),
        umc.Call(100),
        4.391246,
        1e-3,
        maturity=0.25,
        discount_rate=0.05,
    ),
    "Kou call": _case(partial(umc.Kou, 100, 0, 0.2, 0.2, 0.5, 3, 2), umc.Call(110), 7.279934, 1e-2),
    "Bates call": _case(
        partial(umc.Bates, 100, _LEAPS.mu, *_HESTON, *_LEAPS[2:]),
        umc.Call(105),
        100 * jump_laws.call(jump_laws.bates(_LEAPS, 1, *_HESTON), 1.05),
        5e-3,
    ),
    "Kou up-and-in put": _case(
        partial(umc.Kou, 1, *_KOU),
        umc.Barrier(umc.Put(1.1), 1.2, "up-in"),
        _KOU.up_in_put(1.1, math.log(1.2), 1),
        1e-2,
    ),
    "Kou one-touch": _case(
        partial(umc.Kou, 1, *_KOU),
        umc.Barrier(lambda x: 0, 1.2, "up-out", rebate=1),
        _KOU.touch(math.log(1.2), 1, 0.2),
        5e-3,
        discount_rate=0.2,
    ),
    "Kou with no variance": _case(
        partial(umc.Kou, 1, *_WILD),
        umc.Asian(umc.Call(1), "geometric", 2),
        jump_laws.call(jump_laws.exponent(_WILD, 1, 2), 1),
        2e-2,
    ),
    "ruin": _case(
        partial(insurer, *_INSURER),
        umc.Barrier(lambda x: 1, 0, "down-in"),
        jump_laws.ruin(*_INSURER, 10),
        2e-2,
        maturity=10,
    ),
    "spikes": _case(
        partial(spiky, *_SPIKES), np.square, jump_laws.spike_moments(*_SPIKES, 1)[1], 2e-2
    ),
    "crash in 1e3 years": _crash(1e-3, 50, _merton),
    "crash on an own SDE": _crash(1e-3, 50, partial(own_merton, 100)),
    # The diffusion gives three fifths of this one, by a fall that no pilot meets.
    "crash in 1e6 years": _crash(1e-6, 54, _merton),
}
