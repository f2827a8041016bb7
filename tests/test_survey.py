"""Ordinary problems: named ones that once misled a run, and a slice of the random survey."""

import warnings

import pytest
from scipy import stats

import unbiasedmc as umc
from checks import assert_agrees
from hard import CASES
from survey import trial

SLICE = 40


@pytest.mark.parametrize("name", CASES)
def test_hard_cases(name):
    build, options, value = CASES[name]
    assert_agrees(umc.estimate(build(), rng=0, **options), value)


@pytest.mark.slow
def test_a_slice_of_the_survey():
    """A budget of work stands in for its clock. Each bound is a false alarm once in 1,000."""
    judged = []
    for index in range(SLICE):
        _, _, options, case = trial.drawn(0, index)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", umc.UnreliableWarning)
            result = umc.estimate(
                case.build(),
                max_work=5e6,
                allow_bias=case.allow_bias,
                rng=index,
                **options or {"rtol": 1e-3},
            )
        # A run that is cut short by its budget also claims an honest error bar.
        if result.status != "unreliable":
            judged.append(trial.judged(result, case))
    scores, covered = zip(*judged, strict=True)
    assert max(map(abs, scores)) < trial.WRONG
    assert sum(covered) >= stats.binom.ppf(1e-3, len(judged), 0.935)
    assert len(judged) >= stats.binom.ppf(1e-3, SLICE, 0.93)
