"""The claims about distributions, measured against the exact solvers and against simulation."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...analytic.chains import stationary
from ...analytic.chains.states import StateSpace
from ...analytic.chains.transient import distribution_at_horizon
from ...analytic.cost.shadow import ShadowSource
from ...analytic.paper import recursions, shadow_limit, simpler_scheme
from ...common.arrays import Floats, Ints
from ...common.errors import OutOfReach
from .case import Case, refusal_patterns
from .comparison import compare_masses
from .trial import Measurement, Trial

#: The N at which (30) stands for its limit. It is then within about λT / N of it.
_MANY_STEPS = 10**12
#: A limit in t is tried after this many of the longest holding time, and this many refusals.
_HOLDING_TIMES, _REFUSALS = 200, 100
#: Predicted work for the exact distribution at that time, which the user did not ask for.
_MOST_SECONDS = 15


def eq4(case: Case) -> Iterator[Measurement]:
    """Compare (4) with the solution of the balance equations, and its blocking with simulation."""
    space = case.space()
    if (space.up[:, space.group_of] != space.after)[:, case.model.arrival_rate > 0].any():
        raise OutOfReach("the policy does not meet condition (3), which the paper requires")
    claimed = stationary.product_form(space)
    error = np.abs(claimed - stationary.solve_balance(space)).sum() / 2
    simulated = case.changed(start="stationary").blocking_gap(claimed @ ~space.admits)
    yield Trial(case.label, error, simulated=simulated)


def theorem1(case: Case) -> Iterator[Measurement]:
    """Compare (17)–(20) with the shadow distribution over a long horizon, under Example 2."""
    return _shadow_limit(case, shadow_limit.fixed_thresholds)


def eq21(case: Case) -> Iterator[Measurement]:
    """Compare Theorem 1 at the thresholds of (21) with the shadow distribution, under Example 1."""
    case.require_sharing()
    return _shadow_limit(case, shadow_limit.equation_21)


def theorem3(case: Case) -> Iterator[Measurement]:
    """Compare (31) with (30) at a very large N, and with the simplified cost's distribution."""
    case.require_costs()
    case = case.shortened().changed(start="stationary")
    space, model = case.space(), case.model
    time, levels = model.horizon, recursions.cost_levels(model, model.horizon)
    patterns, pattern_of = refusal_patterns(space, levels)
    limit = np.array([simpler_scheme.theorem_3(model, each, time, levels) for each in patterns])
    step = time / _MANY_STEPS
    finite = np.array(
        [simpler_scheme.theorem_2(model, each, _MANY_STEPS, step, levels) for each in patterns]
    )
    claimed = np.bincount(pattern_of, stationary.stationary_law(space)) @ limit
    overlay = compare_masses(case, claimed, "simplified", "a stationary start")
    in_any_state = np.abs(limit - finite).sum(axis=1).max() / 2
    error = float(np.max([overlay.trial.error, in_any_state]))
    yield replace(overlay, trial=replace(overlay.trial, error=error))

    # (30) has the state's distribution at time t where (31) has π, and any other start parts them.
    space = case.changed(start="empty").space()
    gap = np.abs(distribution_at_horizon(space.chain) - stationary.stationary_law(space)).sum() / 2
    yield Trial(overlay.trial.system, float(np.max([gap, in_any_state])), "an empty start")


def eq31_approximates_eq16(case: Case) -> Iterator[Measurement]:
    """Compare the distributions of the simplified and shadow costs, from the system's own start."""
    case.require_cost_within_horizon()
    yield compare_masses(case, case.cost_masses("simplified"), "shadow")


def _shadow_limit(case: Case, thresholds_of: Callable[[StateSpace], Ints]) -> Iterator[Measurement]:
    case.require_costs()
    space, model = case.space(merge=False), case.model
    if not model.size.any(axis=1).all():
        raise OutOfReach("Theorem 1 needs every class to hold some capacity")
    thresholds = thresholds_of(space)
    blocking: Floats = stationary.stationary_law(space) @ ~space.admits
    refusal_rate = (model.arrival_rate * blocking)[model.blocking_cost > 0].sum()
    time = max(model.horizon, _HOLDING_TIMES * model.mean_holding.max(), _REFUSALS / refusal_rate)
    time = float(f"{time:.2g}")
    claimed = shadow_limit.theorem_1(space, thresholds, time, blocking)
    case = case.changed(horizon=time, start="stationary")
    if ShadowSource(case.model).seconds() > _MOST_SECONDS:
        raise OutOfReach(f"the exact distribution at t={time:g} would take too long")
    yield compare_masses(case, claimed, "shadow", "a_i is the blocking probability")
    # With a_i = 1 the cost has far more levels, which alone may be too many.
    with suppress(OutOfReach):
        claimed = shadow_limit.theorem_1(space, thresholds, time, np.ones_like(blocking))
        yield compare_masses(case, claimed, "shadow", "a_i = 1, as (20) prints")
