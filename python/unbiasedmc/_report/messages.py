"""The sentence for each of the core's reasons why a run is unreliable, or stopped early."""

from unbiasedmc import _core
from unbiasedmc._hierarchy import WAY_OUT, Hierarchy

# By the names of `Cause` in cpp/plan/target.hpp. The numbered fields are a reason's figures.
_SENTENCES = {
    "lost_mean": "up to {0:.2g} of the mean lies in paths that run off towards infinity, as in a "
    "strict local martingale or after a jump from a very heavy tail, and no run gets that part "
    "right. Use a payoff that is bounded there, such as a put, or a shorter maturity",
    "hidden_discontinuity": "{output} leaves out the share of a discontinuity or a kink that is "
    "built from smooth operations, as u / abs(u) and sqrt(u**2) are, or is too steep to tell from "
    "one. Write it with a comparison, abs or np.maximum, or pass allow_bias=True",
    "too_rare": "part of {output} lies on paths that are too rare for this run to meet, such as "
    "those on a narrow ramp, a steep sigmoid or a far barrier. Write a ramp as a comparison or "
    "widen it, allow more work, or give atol if a bound will do",
    "still_rising": "the approximations have not begun to converge by level {0:.0f}, the deepest "
    "that there was work for. A larger max_work looks deeper. {advice.slow}",
    "slow_decay": "the approximations converge too slowly for an unbiased estimate. Their level "
    "variances fall at rate {0:.2f} ± {1:.2f}, which must be clearly above {2:.2f}. "
    + WAY_OUT
    + ". {advice.slow}",
    "light_tail": "distribution draws deep levels too seldom, which gives infinite variance. Its "
    "tail needs level variances to fall at a rate above {0:.2f}, and they fall at {1:.2f}. Give it "
    "a heavier tail, or leave distribution=None",
    "wrong_estimator": "estimator={estimator!r} has infinite variance or cost, since these "
    "approximations converge too slowly for it. Use estimator='auto'",
    "unbounded_bias": "the bias cannot be bounded, since the estimate does not clearly settle as "
    "the levels get finer. Check that the approximations converge, or allow more work",
    "one_copy": "one copy gives no error bar. Use a larger n",
    "never_varied": "{output} did not vary over {0:,.0f} copies, so a rare event may have been "
    "missed. {advice.rare}",
    "few_samples": "the error bar of {output} rests on about {0:.0f} non-zero or huge samples. "
    "{advice.rare}. {advice.heavy}",
    "near_zero": "{mean} cannot be told from zero, so rtol would need work of at least {0:.1e}. "
    "Give atol",
    "past_limit": "the target would need work of about {0:.1e}, more than the given limit allows. "
    "Loosen it, or allow more with max_work or max_time",
    "past_default": "the target would need work of about {0:.1e}, more than the default budget of "
    "{1:.0e}. Loosen it, or allow more with max_work or max_time",
    "bias_too_large": "the bias may be more than a quarter of the standard error, and there was no "
    "work left for a deeper level. Allow more with max_work or max_time",
}


def sentence(reason: "_core.Reason", hierarchy: Hierarchy, estimator: str = "") -> str:
    """Return a reason in words, with no capital letter and no full stop."""
    if reason["cause"] in ("defect", "slowness"):
        return str(getattr(hierarchy.examine(), reason["cause"]))
    wording = hierarchy.wording
    output = wording.label(reason["output"])
    mean = "the mean" if wording.is_scalar else output
    return _SENTENCES[reason["cause"]].format(
        *reason["figures"], output=output, mean=mean, advice=wording.advice, estimator=estimator
    )
