"""Models with jumps, whose every number is a parameter."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import unbiasedmc as umc
from greeks.known import Known
from survey import jump_laws
from survey.jump_laws import Kou, Merton
from survey.jumping import own_merton

_MERTON, _KOU = Merton(0.05, 0.2, 1.0, -0.1, 0.15), Kou(0.05, 0.2, 2.0, 0.4, 10.0, 5.0)
_HESTON = {"v0": 0.04, "kappa": 2.0, "theta": 0.05, "xi": 0.3, "rho": -0.6}
_GAMMA = (("spot", "spot"),)


def merton(kind: Any, *, own: bool = False, second: Any = _GAMMA, **changes: float) -> Known:
    def build(spot: float, strike: float, time: float, **law: float) -> umc.Expectation:
        model = own_merton(spot, Merton(**law)) if own else umc.Merton(spot, **law)
        return umc.Expectation(model, kind(strike), maturity=time)

    def value(spot: float, strike: float, time: float, **law: float) -> float:
        paid = kind(strike)
        return Merton(**law).mean_of(
            lambda y: paid(spot * np.exp(y)), math.log(strike / spot), time
        )

    at = {"spot": 100, "strike": 105, "time": 0.7} | _MERTON._asdict() | changes
    return Known(build, value, at, second)


def kou_barrier(*, digital: bool = False) -> Known:
    def build(spot: float, level: float, time: float, **law: float) -> umc.Expectation:
        contract = umc.Barrier((umc.DigitalPut if digital else umc.Put)(105), level, "up-in")
        return umc.Expectation(umc.Kou(spot, **law), contract, maturity=time)

    def value(spot: float, level: float, time: float, **law: float) -> float:
        return Kou(**law).up_in_put(105 / spot, math.log(level / spot), time, digital=digital) * (
            1 if digital else spot
        )

    return Known(build, value, {"spot": 100, "level": 115, "time": 1} | _KOU._asdict())


def bates() -> Known:
    def build(spot: float, time: float, **terms: float) -> umc.Expectation:
        return umc.Expectation(umc.Bates(spot, **terms), umc.Call(100), maturity=time)

    def value(spot: float, time: float, **terms: float) -> float:
        heston = [terms.pop(name) for name in _HESTON]
        of = jump_laws.bates(Merton(sigma=0, **terms), time, *heston)
        return spot * jump_laws.call(of, 100 / spot)

    jumps = {name: x for name, x in _MERTON._asdict().items() if name != "sigma"}
    return Known(build, value, {"spot": 100, "time": 1} | jumps | _HESTON, _GAMMA)


_SECOND = (*_GAMMA, ("intensity", "intensity"), ("spot", "intensity"), ("jump_std", "jump_std"))
JUMPING: dict[str, Callable[[], Known]] = {
    "Merton call": partial(merton, umc.Call, second=_SECOND),
    "Merton digital": partial(merton, umc.DigitalCall),
    "own Merton call": partial(merton, umc.Call, own=True),
    "rare crash": partial(merton, umc.Put, second=(), strike=40, intensity=1e-3, jump_mean=-1.2),
    "Kou barrier": kou_barrier,
    "Kou barrier of a digital": partial(kou_barrier, digital=True),
    "Bates call": bates,
}
