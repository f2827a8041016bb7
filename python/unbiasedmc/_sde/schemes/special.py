"""Schemes for one kind of process and monitor. Each is faster than the general one, or sounder."""

from unbiasedmc._sde.contracts.asian import Average
from unbiasedmc._sde.contracts.terminal import Final
from unbiasedmc._sde.models.heston import Conditional
from unbiasedmc._sde.models.milstein.process import Milstein
from unbiasedmc._sde.monitor import Monitor, Reads
from unbiasedmc._sde.recipe import Recipe
from unbiasedmc._sde.schemes.digitals import FirstDate, FirstStep, LastStep
from unbiasedmc._sde.schemes.heston_asian import Integral
from unbiasedmc._sde.schemes.heston_terminal import Black
from unbiasedmc._sde.schemes.walk import Walk


def _under_heston(walk: Walk, process: Conditional, maturity: float) -> Recipe | None:
    monitor, cash = walk.monitor, walk.monitor.cash
    if isinstance(monitor, Final) and Black.suits(process, monitor):
        return Black(process, monitor, monitor.contract)
    if not isinstance(monitor, Average):
        return None
    if monitor.reads is Reads.INTEGRAL:
        return Integral(process, monitor, maturity)
    return FirstDate(walk, cash) if cash and process.has_own_noise else None


def special(walk: Walk, maturity: float) -> Recipe | None:
    """Return the special scheme that suits a walk, if one does.

    All are for a scalar state that is itself watched.
    """
    process, monitor, cash = walk.process, walk.monitor, walk.monitor.cash
    if monitor.on is not None or len(process.x0) > 1 or monitor.settled or not process.diffuses:
        return None
    if process is not process.unwrapped:
        return None
    if isinstance(process, Conditional):
        return _under_heston(walk, process, maturity)
    if not cash:
        return None
    if isinstance(process, Milstein) and type(monitor) in (Monitor, Final):
        return LastStep(process, monitor, cash)
    if isinstance(monitor, Average) and process.brownian and not walk.exact:
        return FirstStep(walk, cash) if FirstStep.suits(walk) else None
    return None
