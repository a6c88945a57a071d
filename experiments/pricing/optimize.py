"""`optimize`: the admission rule with the least long-run blocking cost."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from ...analytic.chains.policy_table import state_space
from ...analytic.chains.states import list_states
from ...analytic.cost.blocking import long_run
from ...analytic.cost.shadow import shadow_law
from ...analytic.pricing.reservation import Reservation, best_reservation
from ...common.errors import OutOfReach
from ...common.feedback import collected_warnings, warn
from ...model.compiled import Model, compile_scenario
from ...model.cycles import at_mean_rates
from ...model.policies import CompleteSharing, Optimal, Policy, TrunkReservation
from ...model.scenario import LossSystem
from .methods import warn_of_other_traffic
from .rules import Decisions, decisions_of, in_words, unit_steps

T = TypeVar("T")
RULES = ("baseline", "reservation", "optimal")
_LEVEL = 0.99


@dataclass(frozen=True, kw_only=True, eq=False)
class OptimumData:
    """Three rules and their costs. `blockcost.Optimum` describes the fields that it shares."""

    scenario: LossSystem
    baseline: Policy
    cost_rates: Mapping[str, float | None]  #: by each of `RULES`
    blocking: Mapping[str, Mapping[str, float] | None]
    cost_99: Mapping[str, float | None]
    saving: float | None
    rule: Mapping[str, str] | None
    reservation: TrunkReservation | None
    reservation_is_best: bool | None
    approximate: bool
    decisions: Decisions | None  #: of the optimal rule


def optimize(scenario: LossSystem) -> OptimumData:
    """Find the admission rule with the least long-run blocking cost, by policy iteration.

    The rules and their rates are those of the mean arrival rates, with exponential holding times.
    The 99% costs are for the scenario's own traffic, start and horizon.

    Parameters
    ----------
    scenario
        The system. Its own policy is the baseline.
    """
    models = {"baseline": compile_scenario(_baseline(scenario))}
    warn_of_other_traffic(models["baseline"], "The rules and their cost rates are")
    space = reserves = None
    # These policies are ours, so what would be said of them is not about the user's scenario.
    with collected_warnings(quiet=True):
        optimal = compile_scenario(scenario.replace(policy=Optimal()))
        try:
            space, reason = state_space(optimal), ""
        except OutOfReach as error:
            reason = str(error)
    if space is None:
        warn(f"The optimal rule and the best reservation are out of reach because {reason}.")
    else:
        models["optimal"] = optimal
        reserves = _or_warn("best reservation", best_reservation, list_states(optimal), space)
    policy = None if reserves is None else _as_policy(scenario, optimal, reserves)
    if policy:
        with collected_warnings(quiet=True):
            models["reservation"] = compile_scenario(scenario.replace(policy=policy))

    rates, cost_99 = dict.fromkeys(RULES), dict.fromkeys(RULES)
    blocking: dict[str, Any] = dict.fromkeys(RULES)
    for rule, model in models.items():
        if steady := _or_warn(f"{rule} cost rate", long_run, at_mean_rates(model)):
            rates[rule] = steady.cost_rate
            blocking[rule] = dict(zip(model.names, steady.blocking.tolist(), strict=True))
    if not any(blocking.values()):
        raise OutOfReach(f"{reason}; compare policies with `simulate` or `sweep` instead")
    known: dict[bytes, float] = {}
    for rule, model in models.items():
        cost_99[rule] = _or_warn("99% cost", _high_cost, model, known)
    return OptimumData(
        scenario=scenario,
        baseline=_baseline(scenario).policy,
        cost_rates=rates,
        saving=_saving(rates["baseline"], rates["optimal"]),
        rule=None if space is None else in_words(scenario, space),
        reservation=policy,
        reservation_is_best=None if reserves is None else reserves.is_best,
        blocking=blocking,
        cost_99=cost_99,
        approximate=not optimal.is_markovian,
        decisions=None if space is None else decisions_of(space),
    )


def _baseline(scenario: LossSystem) -> LossSystem:
    is_optimal = isinstance(getattr(scenario, "policy", None), Optimal)
    return scenario.replace(policy=CompleteSharing()) if is_optimal else scenario


def _or_warn(what: str, compute: Callable[..., T], *arguments: object) -> T | None:
    try:
        return compute(*arguments)
    except OutOfReach as error:
        warn(f"The {what} is out of reach because {error}.")
        return None


def _high_cost(model: Model, known: dict[bytes, float]) -> float:
    """The law is costly, and the three rules often make the very same decisions."""
    try:
        space = state_space(model)
    except OutOfReach:
        return float(shadow_law(model).ppf(_LEVEL))  # It may still split into parts that fit.
    if (decisions := space.calls.tobytes() + space.admits.tobytes()) not in known:
        known[decisions] = float(shadow_law(model).ppf(_LEVEL))
    return known[decisions]


def _saving(before: float | None, after: float | None) -> float | None:
    if before is None or after is None:
        return None
    return 1 - after / before if after < before * (1 - 1e-10) else 0.0


def _as_policy(scenario: LossSystem, model: Model, found: Reservation) -> TrunkReservation:
    """State reserves in the user's units."""
    steps, reserve = unit_steps(scenario), {}
    for name, row in zip(model.names, found.reserve.tolist(), strict=True):
        amounts = zip(model.resource_names, row, steps, strict=True)
        if table := {resource: float(count * step) for resource, count, step in amounts if count}:
            reserve[name] = table.get("", table)
    return TrunkReservation(reserve=reserve)
