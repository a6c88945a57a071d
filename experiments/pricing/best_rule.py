"""The best admission rule: proved by policy iteration, or else the best that a search meets."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...analytic.chains.counting import count_states
from ...analytic.chains.policy_table import state_space
from ...analytic.chains.states import list_states
from ...analytic.pricing import families
from ...analytic.pricing.reservation import BEST_RESERVATION, best_reservation
from ...analytic.pricing.search import Family, Search, is_cheaper
from ...common.arrays import Floats, Ints
from ...common.errors import OutOfReach
from ...common.feedback import collected_warnings, warn
from ...model.compiled import Model, compile_scenario
from ...model.cycles import at_mean_rates
from ...model.methods import choose
from ...model.policies import CompleteSharing, Optimal, Policy, Thresholds, TrunkReservation
from ...model.scenario import LossSystem, unit_steps
from ...model.stability import check_stable
from ...sim.execution.executors import opened
from ...sim.simulate import rule_table
from .effort import Effort
from .rule_costs import (
    EXACT_SEARCH,
    SIMULATED_SEARCH,
    ExactCosts,
    Measured,
    RuleCosts,
    SimulatedCosts,
    measure_exactly,
)

#: The share of a search's trials that go to reservations, which usually do better than thresholds.
_RESERVATION_SHARE = 0.7
#: Every reservation is tried if that is predicted to take less than so many seconds.
_EXHAUSTIVE_SECONDS = 10
#: The optimal rule of the mean rates joins the search if it has at most so many states.
_MOST_STATES = 50_000


@dataclass(frozen=True, kw_only=True)
class BestRules:
    """The ``"baseline"``, the best ``"reservation"`` and the best of all, ``"optimal"``."""

    method: str  #: ``"policy-iteration"``, ``"exact-search"`` or ``"simulated-search"``
    policies: Mapping[str, Policy]
    measured: Mapping[str, Measured]  #: a baseline with no long-run cost is left out
    reservation_is_best: bool
    tried: int | None = None  #: rules, by a search
    runs: int | None = None  #: fresh ones, by a simulated search
    caveat: str = ""


def under(scenario: LossSystem, policy: Policy) -> Model:
    """Compile a scenario under a policy of ours, of which the user needs no warning."""
    with collected_warnings(quiet=True):
        return compile_scenario(scenario.replace(policy=policy))


def best_rules(scenario: LossSystem, baseline: Model, effort: Effort) -> BestRules:
    """Find the best rules, beside the scenario's own, which is compiled as `baseline`."""
    SIMULATED_SEARCH.require(baseline)  # The most general; the rules tried would hide its policy.
    sharing = under(scenario, CompleteSharing())
    check_stable(sharing, any_start=True)
    known = {}
    try:
        with collected_warnings(quiet=True):
            rule_table(baseline)
        check_stable(baseline, any_start=True)
        known["baseline"] = baseline
    except OutOfReach as error:
        warn(f"The baseline cost rate is left out, because {error}.")

    def exact_search() -> BestRules:
        restricted = under(scenario, _reservation(scenario, sharing, _one_step(sharing)))
        return _searched(scenario, sharing, known, ExactCosts(restricted, effort))

    def simulated_search() -> BestRules:
        with opened(None, effort.workers) as pool:
            costs = SimulatedCosts(known.get("baseline", sharing), effort, pool)
            return _searched(scenario, sharing, known, costs)

    with collected_warnings(quiet=True):
        return choose(
            sharing,
            (BEST_RESERVATION, partial(_by_policy_iteration, scenario, known)),
            (EXACT_SEARCH, exact_search),
            (SIMULATED_SEARCH, simulated_search),
        ).value


def _by_policy_iteration(scenario: LossSystem, known: Mapping[str, Model]) -> BestRules:
    optimal = under(scenario, Optimal())
    space = state_space(optimal)
    best = best_reservation(list_states(optimal), space)
    reservation = _reservation(scenario, optimal, best.reserve)
    models = {**known, "reservation": under(scenario, reservation), "optimal": optimal}
    return BestRules(
        method="policy-iteration",
        policies={"baseline": scenario.policy, "reservation": reservation, "optimal": Optimal()},
        measured=measure_exactly(models),
        reservation_is_best=best.is_best,
    )


def _searched(
    scenario: LossSystem, sharing: Model, known: Mapping[str, Model], costs: RuleCosts
) -> BestRules:
    """Search reservations and thresholds, and measure the winners beside the baseline."""

    def search(family: Family, as_policy: Callable[[Ints], Policy], share: float) -> Search:
        trials = max(int(share * costs.trials), 2)
        return Search(family, lambda rule: costs.trial(under(scenario, as_policy(rule))), trials)

    family, as_reservation = (
        families.reservations(sharing),
        partial(_reservation, scenario, sharing),
    )
    reserves = search(family, as_reservation, _RESERVATION_SHARE)
    exhaustive = isinstance(costs, ExactCosts) and family.log_size <= math.log(
        min(_EXHAUSTIVE_SECONDS / costs.seconds_per_trial, costs.trials)
    )
    if exhaustive:
        reserves.try_all()
    elif isinstance(scenario.policy, TrunkReservation) and "baseline" in known:
        reserves.attempt(_reserves_of(known["baseline"]))
    reserves.descend()
    family = families.thresholds(sharing)
    as_thresholds = partial(_thresholds, scenario, sharing, family.most)
    limits = search(family, as_thresholds, 1 - _RESERVATION_SHARE)
    limits.descend()

    reservation = as_reservation(reserves.best)
    rivals: list[tuple[Policy, Floats]] = [(as_thresholds(limits.best), limits.best_costs)]
    is_small = (count_states(at_mean_rates(sharing), merge=True) or math.inf) <= _MOST_STATES
    # That rule knows nothing of waiting, so it could starve a class that never gives up.
    if is_small and families.can_be_lost(sharing).all():
        with suppress(OutOfReach):
            rivals.append((Optimal(), costs.trial(under(scenario, Optimal()))))
    finalists: dict[str, Policy] = {"reservation": reservation}
    least = reserves.best_costs
    for policy, policy_costs in rivals:
        if is_cheaper(policy_costs, least):
            finalists["rival"], least = policy, policy_costs

    models = dict(known)
    # A reservation of nothing may be the baseline under another name.
    is_baseline = "baseline" in known and _is_same(reservation, scenario.policy)
    for name, policy in finalists.items():
        if not (name == "reservation" and is_baseline):
            models[name] = under(scenario, policy)
    measured = costs.measure(models)
    if is_baseline:
        measured["reservation"] = measured["baseline"]
    # A tie goes to the earliest, which is the present rule and then the simplest.
    best = min(models, key=lambda name: _rounded(float(measured[name].cost_rate)))
    measured["optimal"] = measured[best]
    policies = {"baseline": scenario.policy, **finalists}
    return BestRules(
        method="exact-search" if costs.runs is None else "simulated-search",
        policies=policies | {"optimal": policies[best]},
        measured=measured,
        reservation_is_best=exhaustive,
        tried=reserves.tried + limits.tried + len(rivals) - 2,
        runs=costs.runs,
        caveat=costs.caveat,
    )


def _rounded(cost_rate: float) -> float:
    """Drop the digits in which exact cost rates differ by the solver's error alone."""
    return float(np.format_float_scientific(cost_rate, precision=8))


def _is_same(reservation: TrunkReservation, policy: Policy) -> bool:
    return reservation == policy or (not reservation.reserve and policy == CompleteSharing())


def _one_step(model: Model) -> Ints:
    """Return a reserve of one step against each class that can be restricted."""
    return np.minimum(families.reservations(model).most, model.size > 0)


def _reserves_of(model: Model) -> Ints:
    """Return the reserves of a compiled reservation, as far as its classes' own sizes show them."""
    return np.asarray(model.capacity - model.size - model.occupancy_limit)


def _in_units(scenario: LossSystem, model: Model, steps: Ints, kept: Ints) -> dict[str, Any]:
    """State the (K, R) amounts that are marked as `kept` in the user's units, by class."""
    units, amounts = unit_steps(scenario), {}
    for k, name in enumerate(model.names):
        resources = np.flatnonzero(kept[k]).tolist()
        if table := {
            model.resource_names[r]: float(int(steps[k, r]) * units[r]) for r in resources
        }:
            amounts[name] = table.get("", table)
    return dict(amounts)


def _reservation(scenario: LossSystem, model: Model, reserve: Ints) -> TrunkReservation:
    return TrunkReservation(reserve=_in_units(scenario, model, reserve, reserve))


def _thresholds(scenario: LossSystem, model: Model, most: Ints, rule: Ints) -> Thresholds:
    limits, kept = (most - rule)[:, None] * model.size, rule[:, None] * model.size
    return Thresholds(limits=_in_units(scenario, model, limits, kept))
