"""Everyday jobs from building to the result, over the second release."""

import sys

import numpy as np

import everyday_jobs
from peers import released
from timing import one_core, target

# Each job with the turns that the releases take, the jobs of a turn, and the speed-up to reach.
_JOBS = {
    "a call": ("call", 15, 15, 6),
    "an Asian on 12 fixings": ("asian", 15, 15, 6),
    "an own scalar SDE": ("own_sde", 15, 15, 6),
    "a Heston call": ("heston", 15, 15, 6),
    "a call's delta and vega": ("greeks", 15, 15, 6),
    "examples/calibration.py": ("calibration", 3, 1, 4),
}


def run() -> None:
    """Time small jobs at rtol=1e-2, building included, on one core, over the second release."""
    script = everyday_jobs.__file__
    with released.interpreter(released.SECOND) as python, one_core():
        if python is None:
            return
        with released.worker(python, script) as old, released.worker(sys.executable, script) as new:
            for label, (name, turns, count, low) in _JOBS.items():
                times = [
                    [ask(name, turn * count, count)[0] for ask in (old[0], new[0])]
                    for turn in range(turns)
                ]
                before, after = 1e3 * np.min(times, axis=0)
                target(f"{label}, {before:.3g} ms to {after:.3g} ms", before / after, low=low)
