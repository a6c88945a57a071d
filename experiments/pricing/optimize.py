"""`optimize`: the admission rule with the least long-run blocking cost."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ...analytic.chains.howard import at_mean_rates
from ...analytic.chains.policy_table import state_space
from ...analytic.chains.states import StateSpace, list_states
from ...analytic.cost.blocking import long_run
from ...analytic.cost.shadow import shadow_law
from ...analytic.pricing.reservation import Reservation, best_reservation
from ...common.errors import OutOfReach
from ...common.feedback import collected_warnings, warn
from ...common.formatting import MISSING, number, percent
from ...model.compiled import Model, compile_scenario
from ...model.policies import CompleteSharing, Optimal, TrunkReservation, policy_name
from ...model.scenario import LossSystem
from ...report.page import Page, Table, horizon_text, per_time
from ...report.result import Result, command
from .charts import rule_charts
from .methods import warn_of_other_traffic
from .price_lists import group_names
from .rules import fits, in_words, unit_steps

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")
_RULES = ("baseline", "reservation", "optimal")
_LEVEL = 0.99
_MOST_CLASSES = 30


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Optimum(Result):
    """The optimal rule beside two others. A part that is out of reach is None, with a warning.

    The *baseline* is the scenario's own policy, or complete sharing if that is the optimal one.

    Attributes
    ----------
    baseline_cost_rate, reservation_cost_rate, optimal_cost_rate
        The long-run blocking cost per unit time under each rule.
    saving
        The share of the baseline's cost that the optimal rule saves.
    rule
        The optimal rule for each class, in words. `table` gives it in full.
    reservation
        The best trunk reservation found, as a policy.
    reservation_is_best
        Whether no trunk reservation is better; false if it came from a local search.
    blocking, cost_99
        By ``"baseline"``, ``"reservation"`` and ``"optimal"``: the share refused of each class, and
        the 99% quantile of the shadow cost over the horizon.
    approximate
        Whether the rules and rates leave out rate profiles, demand or holding-time laws.
    """

    _command = "optimize"
    scenario: LossSystem
    baseline_cost_rate: float | None
    reservation_cost_rate: float | None
    optimal_cost_rate: float | None
    saving: float | None
    rule: Mapping[str, str] | None
    reservation: TrunkReservation | None
    reservation_is_best: bool | None
    blocking: Mapping[str, Mapping[str, float] | None]
    cost_99: Mapping[str, float | None]
    approximate: bool
    _space: StateSpace | None

    def table(self) -> "pd.DataFrame":
        """Return the optimal rule's decisions, a row for each state that it can reach."""
        import pandas as pd

        if (space := self._space) is None:
            raise OutOfReach("the optimal rule was out of reach; see this result's warnings")
        calls = [f"calls: {name}" for name in group_names(space.model, space.group_of)]
        admits = [f"admit: {name}" for name in space.model.names]
        columns = zip([*calls, *admits], [*space.calls.T, *space.admits.T], strict=True)
        return pd.DataFrame(dict(columns))

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each of the three rules."""
        import pandas as pd

        return pd.DataFrame(
            {"rule": rule, "cost_rate": self._cost_rate(rule), "cost_99": self.cost_99[rule]}
            | {f"blocking: {name}": share for name, share in (self.blocking[rule] or {}).items()}
            for rule in _RULES
        )

    def _more_frames(self) -> dict[str, "pd.DataFrame"]:
        return {} if self._space is None else {"rule": self.table()}

    def _cost_rate(self, rule: str) -> float | None:
        rate: float | None = getattr(self, f"{rule}_cost_rate")
        return rate

    def _keys(self) -> dict[str, Any]:
        names = ("saving", "rule", "reservation_is_best", "blocking", "cost_99", "approximate")
        rates = {f"{rule}_cost_rate": self._cost_rate(rule) for rule in _RULES}
        reserve = self.reservation.reserve if self.reservation else None
        return rates | {"reserve": reserve} | {name: getattr(self, name) for name in names}

    def _answer(self) -> str:
        unit, about = per_time(self.scenario), "about " if self.approximate else ""
        before, after = number(self.baseline_cost_rate), number(self.optimal_cost_rate)
        if self.optimal_cost_rate is None:
            return (
                f"The optimal rule is out of reach. The present one costs {about}{before} {unit}."
            )
        if self.saving is None:
            return f"The optimal rule costs {about}{after} {unit}."
        if self.saving == 0:
            return f"No rule does better than the present one, which costs {about}{before} {unit}."
        return (
            f"The optimal rule cuts the blocking cost from {about}{before} to {after} {unit}, "
            f"a saving of {percent(self.saving, 3)}."
        )

    def _reserve_text(self, name: str) -> str:
        if self.reservation is None:
            return MISSING
        amount = self.reservation.reserve.get(name, 0)
        if isinstance(amount, Mapping):
            return ", ".join(f"{number(units)} {resource}" for resource, units in amount.items())
        return number(amount)

    def _page(self) -> Page:
        names = [traffic.name for traffic in self.scenario.classes[:_MOST_CLASSES]]
        rows = [
            [f"Cost {per_time(self.scenario)}", *(number(self._cost_rate(r)) for r in _RULES)],
            [
                f"99% cost over {horizon_text(self.scenario)}",
                *(number(self.cost_99[rule]) for rule in _RULES),
            ],
            *(
                [
                    f"Blocking of {name}",
                    *(percent((self.blocking[r] or {}).get(name)) for r in _RULES),
                ]
                for name in names
            ),
        ]
        header = ["", policy_name(_baseline(self.scenario).policy), "Best reservation", "Optimal"]
        more = len(self.scenario.classes) - len(names)
        note = f"{more:,} more classes are in --json and --out." if more else ""
        tables, charts, method = [Table("Three rules", header, rows, note)], [], []
        if self._space is not None and self.rule is not None:
            rows = [[name, self.rule[name], self._reserve_text(name)] for name in names]
            note = (
                'To use the optimal rule, set kind = "optimal" under [policy]. A reserve is what '
                'must stay free after an admission, with kind = "trunk-reservation".'
            )
            tables.append(Table("The rules", ["Class", "Optimal rule", "Reserve"], rows, note))
            restricted = (fits(self._space) & ~self._space.admits).any(axis=0)
            if restricted.any():
                charts = rule_charts(self._space, np.flatnonzero(restricted))
            search = "the best there is" if self.reservation_is_best else "from a local search"
            method.append(
                "Policy iteration: a call is admitted only where its shadow price is below its "
                f"blocking cost. The rule reaches {len(self._space):,} states."
                + (f" The trunk reservation is {search}." if self.reservation else "")
            )
        return Page(
            "The best admission rule", self._answer(), tables, charts, method, self.scenario
        )


@command
def optimize(scenario: LossSystem) -> Optimum:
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

    rates, cost_99 = dict.fromkeys(_RULES), dict.fromkeys(_RULES)
    blocking: dict[str, Any] = dict.fromkeys(_RULES)
    for rule, model in models.items():
        if steady := _or_warn(f"{rule} cost rate", long_run, at_mean_rates(model)):
            rates[rule] = steady.cost_rate
            blocking[rule] = dict(zip(model.names, steady.blocking.tolist(), strict=True))
    if not any(blocking.values()):
        raise OutOfReach(f"{reason}; compare policies with `simulate` or `sweep` instead")
    known: dict[bytes, float] = {}
    for rule, model in models.items():
        cost_99[rule] = _or_warn("99% cost", _high_cost, model, known)
    return Optimum(
        scenario=scenario,
        baseline_cost_rate=rates["baseline"],
        reservation_cost_rate=rates["reservation"],
        optimal_cost_rate=rates["optimal"],
        saving=_saving(rates["baseline"], rates["optimal"]),
        rule=None if space is None else in_words(scenario, space),
        reservation=policy,
        reservation_is_best=None if reserves is None else reserves.is_best,
        blocking=blocking,
        cost_99=cost_99,
        approximate=not optimal.is_markovian,
        _space=space,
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
