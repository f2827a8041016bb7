"""Carrying on the states of older checkpoints, and everything that is known of their releases."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unbiasedmc._core import mark
from unbiasedmc._greeks.levels import Derivatives
from unbiasedmc._hierarchy import Hierarchy
from unbiasedmc._run.fingerprint import definition
from unbiasedmc._run.state import State
from unbiasedmc._sde.models.gbm import Lognormal
from unbiasedmc._sde.models.milstein.process import Milstein
from unbiasedmc._sde.models.vasicek import Gaussian
from unbiasedmc._sde.paths import Paths
from unbiasedmc._sde.schemes.gated import Gated
from unbiasedmc._sde.schemes.heston_shared import Shared
from unbiasedmc._sde.schemes.heston_terminal import Black
from unbiasedmc._sde.schemes.parity import Parity
from unbiasedmc._sde.schemes.walk import Around
from unbiasedmc._seeds import derived_seed
from unbiasedmc._trace.edges import DISCONTINUITIES, KINKS, PATH, edges
from unbiasedmc._trace.function import Function
from unbiasedmc._trace.graph import Graph


def _definition_in_1(hierarchy: Hierarchy) -> str:
    """Return the hash that version 1 had, which added conditions where NumPy takes their `or`."""
    return definition(hierarchy, {'"either"': '"add"'})


def fingerprint_in(version: float, current: dict[str, Any], hierarchy: Hierarchy) -> dict[str, Any]:
    """Return the fingerprint that a format has for a problem, given today's."""
    return current | {"definition": _definition_in_1(hierarchy)} if version == 1 else current


def hint_for(version: float, hierarchy: Hierarchy) -> str:
    """Return what else could make a file of this format look like another problem's."""
    return (version == 1 and hierarchy.facts.native) * (
        ". If the code is the same, its release traced it otherwise than NumPy runs it (+= on a "
        "view, initial=, where= or dtype=), and the stored rounds are of that other function"
    )


def _changed_since_1(paths: Paths) -> bool:
    """Return whether a problem has one of the steps, grids or schemes that came after version 1."""
    recipe, process = paths.pairing.recipe, paths.pairing.recipe.process
    if _definition_in_1(paths) != definition(paths) or isinstance(process, Lognormal | Gaussian):
        return True
    dynamics = process.dynamics if isinstance(process, Milstein) else None
    if dynamics and (dynamics.taming or dynamics.depends_on_time):
        return True
    has_new_controls = isinstance(recipe, Black) and bool(recipe.powers)
    return has_new_controls or isinstance(recipe, Shared | Parity) or _had_another_gate(paths)


def _has_tamed_parity(paths: Paths) -> bool:
    """Return whether parity, which version 2 kept to one price, moves the means of its levels."""
    recipe = paths.pairing.recipe
    walk, process = recipe.walk if isinstance(recipe, Around) else recipe, recipe.process
    is_tamed = isinstance(process, Milstein) and process.dynamics.taming is not None
    return isinstance(walk, Parity) and is_tamed


def _had_another_gate(paths: Paths) -> bool:
    """Return whether a problem is a digital behind one continuous barrier on a scalar state.

    With no rebate, version 2 took the last step as Gaussian, and reflected it. With one, on exact
    steps, it compared the logarithm of the price with the strike.
    """
    recipe = paths.pairing.recipe
    if not isinstance(recipe, Gated) or recipe.monitor.on is not None or len(recipe.monitor.dates):
        return False
    knock = recipe.monitor
    was_reflected = math.isinf(knock.high - knock.low) and not knock.rebate
    return was_reflected or isinstance(recipe.process, Lognormal)


def _loses_edges(function: Function) -> bool:
    """Return whether simplifying a function and its slopes removes a discontinuity or a kink."""

    def count(graph: Graph) -> int:
        inputs = graph.leaves(function.arity)
        mark(inputs, PATH)
        values, slopes = function.gradients(inputs, function.arity, together=True)
        return len(edges([*values, *(own.get(0, 0.0) for own in slopes)], DISCONTINUITIES | KINKS))

    return count(Graph()) != count(Graph(as_written=True))


def has_other_levels(version: float, hierarchy: Hierarchy) -> bool:
    """Return whether the release that wrote this format may have had other levels for a problem."""
    if version == 2 and isinstance(hierarchy, Derivatives):
        # Derivatives that needed a bias had other methods. And payoffs were not simplified then,
        # which could rule out the method that is chosen now.
        payoff = hierarchy.problem.pairing.walk.monitor.payoff
        return not hierarchy.derived.is_unbiased or _loses_edges(payoff)
    if version == 2 and isinstance(hierarchy, Paths):
        return _has_tamed_parity(hierarchy) or _had_another_gate(hierarchy)
    return version == 1 and isinstance(hierarchy, Paths) and _changed_since_1(hierarchy)


def _unseen_since_2(plan: dict[str, Any]) -> dict[str, object]:
    """Return the one allowance that stands for the five of versions 1 and 2."""
    old = plan["unseen"]
    events: list[tuple[ArrayLike, int, float, float]] = []
    if old.get("stakes"):
        events.append((old["stakes"], old["fine_level"], old["looks"], old.get("event_chance", 1)))
    if old.get("swings"):
        events.append((old["swings"], old["whole_level"], 0, 1))
    if plan["sampling"] == "qmc" and old.get("base_variances") and np.any(old["may_jump"]):
        swings = np.sqrt(np.multiply(old["base_variances"], old["base_kurtoses"]))
        events.append((3 * swings * old["may_jump"], plan["base_level"], 0, 0))
    levels = list(zip(old["levels"], old["squares"], old["errors"], strict=True))
    return {"levels": levels, "shares": old["shares"], "events": events}


def current_plan(plan: dict[str, Any]) -> dict[str, Any]:
    """Return a stored plan with the entries that it has now."""
    if (known := plan.get("truncation")) and "swings" not in known:
        plan = plan | {"truncation": {"steps": known, "swings": known["stakes"]} | known}
    return plan if "events" in plan["unseen"] else plan | {"unseen": _unseen_since_2(plan)}


def migrated(version: float, state: State, hierarchy: Hierarchy) -> State:
    """Return the same state, or one that carries it on if its plan no longer suits the levels."""
    options, plan = state.options, state.plan
    if plan is None:
        return state
    is_unstable = version == 1 and options.is_free and plan["base_level"] < hierarchy.facts.min_base
    if not (is_unstable or has_other_levels(version, hierarchy)):
        return state
    if options.base_level and (last := hierarchy.facts.max_level) is not None:
        options = replace(options, base_level=min(options.base_level, last))
    if not state.n:
        return State(state.seed, options, state.target)
    return State(derived_seed(state.seed), options, state.target, earlier=state)
