"""The figures that a plan compares with its targets, from an exact method or from runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self, TypeAlias

from ....analytic.chains.counting import count_states
from ....analytic.chains.decompose import independent_parts
from ....analytic.chains.transient import horizon_seconds, steady_seconds
from ....analytic.cost.blocking import long_run, long_run_seconds
from ....analytic.cost.moments import MOMENT_EQUATIONS, costly_chains, shadow_moments
from ....analytic.cost.shadow import ShadowSource, shadow_law
from ....common.arrays import Floats
from ....common.errors import OutOfReach
from ....common.feedback import collected_warnings
from ....common.formatting import number
from ....model import units
from ....model.compiled import Model, compile_scenario
from ....model.cycles import cycle_length, periods
from ....model.outcomes import SlotBlocking
from ....model.policies import BuiltIn
from ....model.scenario import LossSystem
from ....sim.simulated import Simulated
from ....stats.estimates import Estimate, clipped
from ..comparison import as_estimate
from .data import Slots
from .targets import Criterion, Targets

#: A run that measures the long run lasts at least this many of the longest holding time.
_HOLDINGS_PER_RUN = 20
#: A larger chain is not even built to predict its time, since a plan has many candidates.
_MOST_STATES = 500_000
#: An exact chance is good enough if its error is this share of its distance from the limit.
_RESOLUTION = 1e-3
#: A chance below this needs the distribution tilted toward the budget, which is slower by about:
_FAR_TAIL, _FAR_TAIL_SLOWDOWN = 1e-8, 15
_ALWAYS, _UNKNOWN = Estimate(1, 1, 1), Estimate(0, 0, 1)


@dataclass(frozen=True, eq=False)
class Reading:
    """One measure's figures for one candidate."""

    figures: Sequence[Estimate]  #: one for each criterion
    comparisons: Sequence[tuple[Estimate, float]]  #: all that must lie within a limit, and those
    by_slot: Slots | None = None

    @classmethod
    def of(cls, figures: Sequence[Estimate], criteria: Sequence[Criterion]) -> Self:
        """Compare each figure with the limit of its criterion."""
        pairs = zip(figures, criteria, strict=True)
        return cls(figures, [(x, each.limit) for x, each in pairs if each.limit < math.inf])


class LongRunShares:
    """The shares of each class's requests that are lost, or that start late, in the long run."""

    def __init__(self, targets: Targets, *, by_slot: bool = False) -> None:
        self.criteria, self.within = targets.long_run_criteria(), targets.within
        self.is_by_slot = by_slot or targets.peak

    def scenario(self, system: LossSystem) -> LossSystem:
        """Return the scenario whose figures within the horizon are this one's in the long run."""
        if not isinstance(system.policy, BuiltIn):
            return system.replace(start="stationary")  # It may read the clock.
        with collected_warnings(quiet=True):
            model = compile_scenario(system)
        length = _HOLDINGS_PER_RUN * float(model.mean_holding.max())
        if cycle := cycle_length(model):
            length = math.ceil(length / cycle) * cycle
        horizon = units.scaled(system.horizon, length / system.horizon)
        return system.replace(start="stationary", horizon=horizon)

    def exact_seconds(self, model: Model) -> float:
        """Predict the time of `exact`, or raise `OutOfReach`."""
        return long_run_seconds(model)

    def exact(self, model: Model) -> Reading:
        """Solve for the figures."""
        steady, slots = long_run(model, self.within), list[SlotBlocking[Estimate]]()
        if steady.by_slot:
            edges = pairwise(steady.by_slot.edges.tolist())
            for (begin, end), row in zip(edges, steady.by_slot.blocking, strict=True):
                shares = dict(zip(model.names, _sharp(row), strict=True))
                slots.append(SlotBlocking(begin, end, shares))
        on_time = [each.service_level for each in steady.outcomes]
        if self.within is not None and None in on_time:
            raise OutOfReach("no exact method gives this service level")
        return self.reading(model, _sharp(steady.blocking), list(map(as_estimate, on_time)), slots)

    def simulated(self, model: Model, runs: Simulated) -> Reading:
        """Estimate the figures."""
        classes = range(len(model.names))
        on_time = []
        if self.within is not None:
            on_time = [as_estimate(runs.outcomes(j).service_level) for j in classes]
        return self.reading(
            model, list(map(runs.blocking, classes)), on_time, runs.blocking_by_slot()
        )

    def reading(
        self,
        model: Model,
        blocking: Sequence[Estimate],
        on_time: Sequence[Estimate] = (),
        slots: Slots | None = None,
    ) -> Reading:
        """Set figures by class against the criteria. A peak is compared in every slot."""
        if self.is_by_slot and not slots and any(count > 1 for _, count in periods(model)):
            raise OutOfReach(
                "the slots are too many, or their cycles never meet, so there is no worst slot; "
                "give the profiles one period, or leave out --peak"
            )
        place = {name: j for j, name in enumerate(model.names)}
        figures, comparisons = [], []
        for criterion in self.criteria:
            j = place[criterion.of]
            shares = [blocking[j]]
            if criterion.kind == "late":
                shares = [Estimate(1 - on_time[j].value, 1 - on_time[j].high, 1 - on_time[j].low)]
            elif criterion.kind == "peak_blocking" and slots:
                shares = [slot.blocking[criterion.of] for slot in slots]
            # Anything is possible for a class that was never seen.
            shares = [share for share in shares if not math.isnan(share.value)] or [_UNKNOWN]
            shares = [_ALWAYS] if model.never_admitted[j] else shares
            figures.append(max(shares, key=float))
            if criterion.limit < math.inf:
                comparisons += [(share, criterion.limit) for share in shares]
        return Reading(figures, comparisons, slots or None)


def _sharp(figures: Floats) -> list[Estimate]:
    return list(map(as_estimate, figures.tolist()))


class BudgetChance:
    """The chance that the shadow cost over the horizon exceeds a budget."""

    within = None

    def __init__(self, budget: float, limit: float) -> None:
        self.budget, self.limit = budget, limit
        self.criteria = [Criterion("over_budget", "", limit)]

    def scenario(self, system: LossSystem) -> LossSystem:
        """Return the scenario itself."""
        return system

    def exact_seconds(self, model: Model) -> float:
        """Predict the time of `exact`, or raise `OutOfReach`."""
        _check_states(model)
        seconds = ShadowSource(model).seconds()
        return seconds * _FAR_TAIL_SLOWDOWN if self.limit < _FAR_TAIL else seconds

    def exact(self, model: Model) -> Reading:
        """Solve for the chance, or for an upper bound on one that is too small to resolve."""
        law = shadow_law(model)
        value, error = law.window().tail(law.steps(self.budget))
        if error < _RESOLUTION * min(self.limit, abs(value - self.limit)):
            chance = clipped(Estimate(value, value - error, value + error), 0, 1)
        elif math.isnan((chance := law.tail(self.budget)).value):
            if chance.high > self.limit:
                raise OutOfReach(f"P(cost > {number(self.budget, 12)}) cannot be resolved")
            chance = Estimate(chance.high, chance.low, chance.high)
        return Reading.of([chance], self.criteria)

    def simulated(self, model: Model, runs: Simulated) -> Reading:
        """Estimate the chance as the share of runs over the budget."""
        return Reading.of([runs.laws["shadow"].sf(self.budget)], self.criteria)


Measure: TypeAlias = LongRunShares | BudgetChance


def measures_for(targets: Targets) -> list[Measure]:
    """Return what must be measured of each candidate."""
    measures: list[Measure] = [LongRunShares(targets)] if targets.concern_the_long_run else []
    if targets.budget is not None:
        measures.append(BudgetChance(targets.budget, targets.max_over_budget))
    return measures


def expected_cost(model: Model) -> float:
    """Solve for the expected shadow cost over the horizon."""
    if _is_like_the_long_run(model):
        return long_run(model).cost_rate * model.horizon
    return shadow_moments(model)[0]


def expected_cost_seconds(model: Model) -> float:
    """Predict the time of `expected_cost`, or raise `OutOfReach`."""
    if _is_like_the_long_run(model):
        return long_run_seconds(model)
    _check_states(model)
    return sum(
        horizon_seconds(chain) + (steady_seconds(chain) if model.start is None else 0.0)
        for chain in costly_chains(model)
    )


def _is_like_the_long_run(model: Model) -> bool:
    """Say whether the horizon begins in the steady state and holds a whole number of cycles."""
    cycles = model.horizon / (cycle_length(model) or model.horizon)
    return model.start is None and math.isclose(cycles, round(cycles))


def _check_states(model: Model) -> None:
    MOMENT_EQUATIONS.require(model)
    for _, part in independent_parts(model):
        if (count_states(part, merge=True) or 0) > _MOST_STATES:
            raise OutOfReach(f"the system has more than {_MOST_STATES:,} states")
