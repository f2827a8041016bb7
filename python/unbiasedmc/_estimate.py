"""The entry points that run an estimator."""

import os
import time
import warnings
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc import _core
from unbiasedmc._checks import Floats, choice, whole
from unbiasedmc._hierarchy import Hierarchy, Job, Problem, hierarchy_of
from unbiasedmc._levels.distribution import LevelDistribution, checked_distribution
from unbiasedmc._planning.plan import ESTIMATORS, SAMPLINGS, Options, Plan
from unbiasedmc._report.progress import progress_bar
from unbiasedmc._report.result import Result, UnreliableWarning
from unbiasedmc._run.carry import carry_on
from unbiasedmc._run.checkpoint import Checkpoint
from unbiasedmc._run.cut import unless_cut, within_budget
from unbiasedmc._run.driver import Driver
from unbiasedmc._run.state import State
from unbiasedmc._sampling.engine import Engine
from unbiasedmc._seeds import RNG, Keys, seed_from
from unbiasedmc._target import Target

_MAX_BASE_LEVEL = 24
_MAX_SAMPLE_VALUES = 2**30


def _options(
    hierarchy: Hierarchy,
    estimator: object,
    sampling: object,
    distribution: object,
    base_level: object,
    allow_bias: object = False,
) -> Options:
    if not isinstance(allow_bias, bool | np.bool_):
        raise TypeError(f"allow_bias must be True or False, not {allow_bias!r}")
    facts = hierarchy.facts
    highest = _MAX_BASE_LEVEL if facts.native else 100_000
    if facts.max_level is not None and not facts.native:
        highest = facts.max_level
    base = (
        None
        if base_level is None
        else whole("base_level", base_level, at_least=facts.lowest_level, at_most=highest)
    )
    # The levels of a derivative that needs a bias do not step over dates, or share more than two.
    base = base and max(base, min(facts.min_base, 0))
    if estimator == "coupled" and facts.native and not facts.nested:
        estimator = "independent"
    options = Options(
        choice("estimator", estimator, ("auto", *ESTIMATORS)),
        choice("sampling", sampling, ("auto", *SAMPLINGS)),
        None if distribution is None else checked_distribution(distribution),
        # Where a level is exact, the finer ones are that same level.
        base if base is None or facts.max_level is None else min(base, facts.max_level),
        bool(allow_bias),
    )
    if options.estimator == "coupled" and not facts.nested:
        raise ValueError(
            "estimator='coupled' needs all the levels on shared randomness, which Differences "
            "does not give. Use Approximations, or another estimator"
        )
    if options.sampling == "qmc" and not facts.native:
        raise ValueError(
            "sampling='qmc' needs an SDE, and does not apply to this problem: its randomness comes "
            "from a callback. Use sampling='stratified'"
        )
    return options


def _may_truncate(hierarchy: Hierarchy, options: Options, target: Target) -> bool:
    """Return whether a run may take levels that are meant to stop at a last one.

    Where the usual ones are unbiased, those save work only in quasi-random replicates.
    """
    if not options.allow_bias or options.distribution or not hierarchy.facts.native:
        return False
    is_quasi = options.sampling in ("auto", "qmc") and options.estimator in ("auto", "independent")
    return (is_quasi and not target.n) or hierarchy.examine().slowness is not None


def _with_policy(engine: Engine, problem: Problem, state: State) -> Engine:
    """Return an engine for the state's policy for exercise, which is fitted if it has none."""
    if not problem._needs_policy:
        return engine
    if state.policy is None:
        started, terms = time.monotonic(), (state.target, state.seed, engine.threads)
        state.policy = problem._fitted_policy(*terms, with_gap=state.options.allow_bias)
        state.elapsed += time.monotonic() - started
    own = problem._following(state.policy)
    return engine.of((own._truncated if state.is_truncated else None) or own._hierarchy)


def _warned(result: Result) -> Result:
    if result.status == "unreliable":
        warnings.warn(result.message, UnreliableWarning, stacklevel=3)
    return result


def estimate(
    problem: Problem,
    *,
    n: float | None = None,
    atol: ArrayLike | None = None,
    rtol: ArrayLike | None = None,
    max_work: float | None = None,
    max_time: float | None = None,
    estimator: str = "auto",
    sampling: str = "auto",
    distribution: LevelDistribution | None = None,
    base_level: int | None = None,
    allow_bias: bool = False,
    rng: RNG = None,
    workers: int = -1,
    executor: Executor | Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Result:
    """Estimate a problem's exact expectation, with an error bar.

    Parameters
    ----------
    problem : Expectation, Sensitivities, or a problem made of NumPy callbacks
        Those on callbacks are `Approximations`, `Differences`, `Equilibrium`, `Metropolis`,
        `CoupledChains`, `Horizon`, `FunctionOfMean` and `Nested`.
    n : int, optional
        The number of copies of the estimator. Beside a tolerance, it is the most to draw.
    atol, rtol : float or array, optional
        Run until `standard_error <= atol + rtol * abs(estimate)` for every output. An array has an
        entry for each output. With no target at all, `rtol` is 1e-3.
    max_work, max_time : float, optional
        Budgets in time steps and in seconds, the pilot included. A run ends within a second of
        them, and reports whole rounds only: if it has none, its estimate is NaN. Without `n` or a
        budget, work is limited to 1e11 steps, or for a callback to 1e9 draws at level 0.
    estimator : {"auto", "coupled", "independent", "single"}
        The coupled sum, the independent sum or the single term. With "auto", a pilot chooses.
    sampling : {"auto", "iid", "stratified", "qmc"}
        With `n`, "auto" is "iid". Otherwise it is the fastest that applies. Only "auto" adds
        importance sampling for a rare payoff.
    distribution : LevelDistribution, optional
        The law of the random level. Its level i is level `base_level + i` of the problem. By
        default a pilot optimises one.
    base_level : int, optional
        The coarsest level used, which for an SDE is at most 24. By default it is the pilot's choice
        among the stable ones, or 0 with `distribution`. It is negative only for an average on many
        dates, whose levels below 0 step over them.
    allow_bias : bool
        Stop at a level whose bias is at most a quarter of the standard error, and report the bound
        as `Result.bias`. That is done where level variances fall no faster than costs grow, and
        where it is cheaper, as under a volatility surface. It changes nothing otherwise, or with
        `distribution`. A `Bermudan` needs it, and its `bias` also has the gap of its policy.
    rng : int, str, SeedSequence, BitGenerator or Generator, optional
        The source of randomness. Text is a seed in hexadecimal, such as "0x2a". By default the
        seed is fresh.
    workers : int
        The number of threads, or -1 for all the cores that the process may use. The result does not
        depend on it. A problem on callbacks uses one thread.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Runs the work after the pilot. The result does not depend on it.
    checkpoint : path, optional
        A new file that keeps the run's state for `resume`.
    progress : bool, optional
        Whether to show a progress bar. By default, only a terminal or a notebook gets one.

    Raises
    ------
    NonFiniteError
        If the model gives NaN or infinity.

    Warns
    -----
    UnreliableWarning
        If the error bar cannot be trusted.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> call = umc.Expectation(umc.GBM(1, 0.05, 0.2), umc.Call(1), maturity=1, discount_rate=0.05)
    >>> round(umc.estimate(call, atol=1e-6, rng=1).estimate, 4)
    0.1045
    """
    hierarchy, seed = hierarchy_of(problem, fits_policy=True), seed_from(rng)

    def run() -> Result:
        target = Target.given(hierarchy, n, atol, rtol, max_work, max_time).or_default()
        options = _options(hierarchy, estimator, sampling, distribution, base_level, allow_bias)
        truncated = problem._truncated if _may_truncate(hierarchy, options, target) else None
        state = State(seed, options, target, is_truncated=truncated is not None)
        engine = Engine((truncated or hierarchy).for_job(state.job), workers, executor)
        file = None if checkpoint is None else Checkpoint(checkpoint, hierarchy)
        with progress_bar(progress) as watcher, within_budget(state):
            if file:
                file.create(state)
            try:
                return Driver(_with_policy(engine, problem, state), state, file, watcher).run()
            except Exception:
                if file and state.n == 0:
                    file.discard()
                raise

    budgets = Target.given(hierarchy, None, None, None, max_work, max_time)
    return _warned(unless_cut(run, budgets, seed))


def resume(
    checkpoint: str | os.PathLike[str],
    problem: Problem,
    *,
    n: float | None = None,
    atol: ArrayLike | None = None,
    rtol: ArrayLike | None = None,
    max_work: float | None = None,
    max_time: float | None = None,
    workers: int = -1,
    executor: Executor | Any = None,
    progress: bool | None = None,
) -> Result:
    """Carry on a run from its checkpoint, with the same plan and fresh random numbers.

    If the problem's levels have changed since the release that wrote the file, its rounds are
    checked and kept as one estimate, and the rest of the run is planned afresh.

    Parameters
    ----------
    checkpoint : path
        The file that `estimate` wrote. It is updated as the run goes on.
    problem : Expectation or any other problem
        The problem of that run, built again.
    n, atol, rtol : optional
        A new accuracy, as for `estimate`. Any of them replaces all three of the stored ones. `n`
        counts the whole run.
    max_work, max_time : float, optional
        Each replaces the stored budget of its kind. `max_work` counts the whole run, and `max_time`
        this call.
    workers, executor, progress : optional
        These are as for `estimate`.

    Examples
    --------
    >>> import tempfile, unbiasedmc as umc
    >>> call = umc.Expectation(umc.GBM(1, 0.05, 0.2), umc.Call(1), maturity=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     rough = umc.estimate(call, n=1e4, checkpoint=f"{folder}/call.json", rng=1)
    ...     finer = umc.resume(f"{folder}/call.json", call, n=1e6)
    >>> rough.n, finer.n
    (10000, 1000000)
    """
    hierarchy = hierarchy_of(problem, fits_policy=True)

    def run() -> Result:
        asked = Target.given(hierarchy, n, atol, rtol, max_work, max_time)
        file = Checkpoint(checkpoint, hierarchy)
        state = file.load()
        truncated = problem._truncated if state.is_truncated else None
        whole_run = state.earlier or state
        whole_run.aim_at(whole_run.target.updated(asked))
        engine = Engine((truncated or hierarchy).for_job(whole_run.job), workers, executor)
        with progress_bar(progress) as watcher:
            file.save(state)
            if state.earlier:
                return carry_on(engine, state, state.earlier, file, watcher)
            with within_budget(state):
                return Driver(_with_policy(engine, problem, state), state, file, watcher).run()

    budgets = Target.given(hierarchy, None, None, None, None, max_time)
    return _warned(unless_cut(run, budgets, seed=0))


def sample(
    problem: Problem,
    n: float,
    *,
    estimator: str,
    distribution: LevelDistribution,
    base_level: int = 0,
    rng: RNG = None,
) -> Floats:
    """Return independent copies of an estimator, in random order.

    Each copy is exactly unbiased. The array has the shape (n,) or (n, outputs), and may hold 2^30
    values. The result of `estimate` has an estimator, a distribution and a base level that suit
    the problem.

    Parameters
    ----------
    problem : Expectation or any other problem
        Anything that `estimate` takes, except a `Bermudan`.
    n : int
        The number of copies.
    estimator : {"coupled", "independent", "single"}
        The coupled sum, the independent sum or the single term.
    distribution : LevelDistribution
        The law of the random level. Its level i is level `base_level + i` of the problem.
    base_level : int
        The coarsest level used.
    rng : int, str, SeedSequence, BitGenerator or Generator, optional
        The source of randomness, as for `estimate`.

    Examples
    --------
    >>> import unbiasedmc as umc
    >>> call = umc.Expectation(umc.GBM(1, 0.05, 0.2), umc.Call(1), maturity=1)
    >>> q = umc.LevelDistribution([1, 0.03]).with_geometric_tail(2**-1.5)
    >>> umc.sample(call, 1000, estimator="coupled", distribution=q, rng=1).shape
    (1000,)
    """
    hierarchy = hierarchy_of(problem)
    count = whole("n", n, at_most=_MAX_SAMPLE_VALUES // hierarchy.facts.outputs)
    options = _options(
        hierarchy, choice("estimator", estimator, ESTIMATORS), "iid", None, base_level
    )
    plan = Plan(
        estimator=options.estimator,
        sampling="iid",
        base_level=options.base_level or 0,
        distribution=checked_distribution(distribution),
    )
    seed = seed_from(rng)
    engine, keys = Engine(hierarchy.for_job(Job(seed, Target(count), is_free=False))), Keys.of(seed)
    only = _core.round_of(engine, plan, keys, 0, count)
    copies = np.empty((count, hierarchy.facts.outputs))
    _core.run_tasks(engine, only["job"], only["tasks"], copies)
    if defect := engine.take_defect():
        warnings.warn(f"The copies cannot be trusted: {defect}.", UnreliableWarning, stacklevel=2)
    shuffled = copies[np.random.default_rng(keys.counts).permutation(count)]
    return shuffled[:, 0] if hierarchy.wording.is_scalar else shuffled
