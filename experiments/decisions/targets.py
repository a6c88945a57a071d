"""What a plan must achieve: a few probabilities, each under its limit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import TypeAlias

import numpy as np

from ...analytic.chains.counting import count_states
from ...analytic.chains.decompose import independent_parts
from ...analytic.cost.blocking import long_run, long_run_seconds
from ...analytic.cost.shadow import ShadowSource, shadow_law
from ...common import checks
from ...common.arrays import Floats
from ...common.errors import InputError, OutOfReach, shown
from ...common.formatting import level_name, number
from ...common.lattice import as_fraction
from ...model import units
from ...model.compiled import Model
from ...model.policies import BuiltIn
from ...model.scenario import LossSystem
from ...model.traffic import RateProfile, mean_rate
from ...sim.summary import Summary
from ...stats.estimates import Estimate, clipped
from ..simulate import simulated_laws

#: The key of `max_blocking` that stands for every class not named.
OTHERS = "*"
#: A run that measures long-run blocking lasts at least this many of the longest holding time.
_HOLDINGS_PER_RUN = 20
_MOST_STATES_FOR_A_LAW = 500_000
_RESOLUTION = 1e-3
#: Below this chance the law must be aimed at the budget, which takes about so many times longer.
_FAR_TAIL, _AIMING = 1e-8, 15


@dataclass(frozen=True, eq=False)
class BlockingTarget:
    """A limit on each class's long-run blocking; infinite for a class that has none."""

    labels: tuple[str, ...]
    limits: Floats

    def __str__(self) -> str:
        return self.description("the horizon")

    def description(self, horizon: str) -> str:
        """Word the target to follow "keeps"."""
        pairs = zip(self.labels, self.limits.tolist(), strict=True)
        named = {name: level_name(limit) for name, limit in pairs if limit < math.inf}
        if len(named) == len(self.labels) and len(set(named.values())) == 1:
            whose = "every class's " * (len(named) > 1)
            return f"{whose}blocking within {level_name(self.limits[0])}"
        if len(named) > 3:
            return f"the blocking of {len(named)} classes within their targets"
        return "blocking within " + " and ".join(f"{x} for {name}" for name, x in named.items())

    def measured_on(self, system: LossSystem) -> LossSystem:
        """Return the scenario whose blocking within the horizon is this one's in the long run."""
        if not isinstance(system.policy, BuiltIn):
            return system.replace(start="stationary")  # It may read the clock.
        rates = [traffic.arrival_rate for traffic in system.classes]
        cycles = [as_fraction(r.every) * len(r.rates) for r in rates if isinstance(r, RateProfile)]
        cycles += [as_fraction(system.demand.period)] if system.demand else []
        length = _HOLDINGS_PER_RUN * max(traffic.mean_holding for traffic in system.classes)
        if cycles:
            cycle = reduce(lambda a, b: a * (a / b).denominator, cycles)
            cycle = min(cycle, 100 * max(cycles))  # Cycles that hardly ever meet average out.
            length = math.ceil(length / cycle) * float(cycle)
        horizon = units.scaled(system.horizon, length / system.horizon)
        return system.replace(start="stationary", horizon=horizon)

    def exact_seconds(self, model: Model) -> float:
        """Predict the time of `exact`, or raise `OutOfReach`."""
        return long_run_seconds(model)

    def exact(self, model: Model) -> list[Estimate]:
        """Return each class's blocking."""
        return [Estimate(x, x, x) for x in long_run(model).blocking.tolist()]

    def simulated(self, model: Model, summary: Summary) -> list[Estimate]:
        """Return each class's blocking; anything is possible for one that was never seen."""
        found = [summary.losses.blocking(j) for j in range(len(model.names))]
        return [
            Estimate(1, 1, 1) if never else Estimate(0, 0, 1) if math.isnan(seen.value) else seen
            for seen, never in zip(found, model.never_admitted, strict=True)
        ]


@dataclass(frozen=True, eq=False)
class BudgetTarget:
    """A limit on the chance that the shadow cost over the horizon exceeds a budget."""

    budget: float
    level: float

    @property
    def labels(self) -> tuple[str, ...]:
        """The name of the one figure."""
        return (f"P(cost > {number(self.budget, 12)})",)

    @property
    def limits(self) -> Floats:
        """The chance that is allowed."""
        return np.array([float(1 - as_fraction(self.level))])

    def __str__(self) -> str:
        return self.description("the horizon")

    def description(self, horizon: str) -> str:
        """Word the target to follow "keeps"."""
        return (
            f"the cost over {horizon} within {number(self.budget, 12)} "
            f"in {level_name(self.level)} of periods"
        )

    def measured_on(self, system: LossSystem) -> LossSystem:
        """Return the scenario itself."""
        return system

    def exact_seconds(self, model: Model) -> float:
        """Predict the time of `exact`, or raise `OutOfReach`."""
        if max(_counted(part) for _, part in independent_parts(model)) > _MOST_STATES_FOR_A_LAW:
            raise OutOfReach(f"the system has more than {_MOST_STATES_FOR_A_LAW:,} states")
        return ShadowSource(model).seconds() * (_AIMING if self.limits[0] < _FAR_TAIL else 1)

    def exact(self, model: Model) -> list[Estimate]:
        """Return the chance, or an upper bound on one that is too small to resolve."""
        law = shadow_law(model)
        # Aiming at a far tail is slow, and is needed only if the limit lies that far out.
        value, error = law.window().tail(law.steps(self.budget))
        if error < _RESOLUTION * min(self.limits[0], abs(value - self.limits[0])):
            return [clipped(Estimate(value, value - error, value + error), 0, 1)]
        tail = law.tail(self.budget)
        if not math.isnan(tail.value):
            return [tail]
        if tail.high > self.limits[0]:
            raise OutOfReach(f"the exact method cannot resolve {self.labels[0]}")
        return [Estimate(tail.high, tail.low, tail.high)]

    def simulated(self, model: Model, summary: Summary) -> list[Estimate]:
        """Return the share of runs over the budget."""
        return [simulated_laws(model, summary)["shadow"].sf(self.budget)]


Target: TypeAlias = BlockingTarget | BudgetTarget


def _counted(model: Model) -> int:
    if (states := count_states(model, merge=True)) is None or states > 10**9:
        raise OutOfReach("the states are too many to list, or the policy is not a function of them")
    return states


def listing_seconds(model: Model, states: int) -> float:
    """Predict the time taken to list the states and find their stationary law."""
    return states * (1e-6 if model.has_product_form else 1e-4 if model.rule else 2e-5)


def read_target(
    system: LossSystem,
    max_blocking: float | Mapping[str, float] | None,
    budget: float | None,
    level: float | None,
) -> Target:
    """Check the arguments that state a target."""
    if (max_blocking is None) == (budget is None):
        raise InputError(
            "give one target: --max-blocking, as in 0.02, or --budget with --level, as in 0.99"
        )
    if max_blocking is None:
        budget = checks.named("budget", checks.non_negative, budget)
        level = checks.optional("level", checks.fraction, level) or 0.99
        return BudgetTarget(budget, level)
    if level is not None:
        raise InputError("level: it goes with a budget, not with a blocking target; remove it")
    with checks.at("max_blocking"):
        return _blocking_target(system, max_blocking)


def _blocking_target(system: LossSystem, given: float | Mapping[str, float]) -> BlockingTarget:
    names = tuple(traffic.name for traffic in system.classes)
    by_name = {}
    for name, limit in (given if isinstance(given, Mapping) else {OTHERS: given}).items():
        if checks.finite(limit) == 0:
            raise InputError(
                "0 cannot be met, since random arrivals can fill any capacity; "
                "use a small chance such as 1e-6"
            )
        key = checks.one_of(name, [*names, OTHERS], "class")
        if key in by_name:
            raise InputError(f"{shown(key)} is given twice; keep one")
        by_name[key] = checks.positive(checks.fraction(limit))
    limits = np.array([by_name.get(name, by_name.get(OTHERS, math.inf)) for name in names])
    limits[[not mean_rate(traffic) for traffic in system.classes]] = math.inf
    if np.isinf(limits).all():
        raise InputError("no class with a target has any arrivals; name one that has")
    return BlockingTarget(names, limits)
