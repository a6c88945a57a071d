"""One simulation that serves every capacity, for requests of one size that share one pool."""

import math
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from ....common.errors import OutOfReach
from ....common.feedback import collected_warnings, progress
from ....model.compiled import Model
from ....model.scenario import LossSystem
from ....sim.engines.every_capacity import ONE_PASS, AllCapacities, EveryCapacityEngine
from ....sim.simulate import Simulator
from .candidates import Candidates, Capacities
from .data import CostPoint, LeastCost, SearchResult
from .evaluation import SURE, chance_across
from .measures import BudgetChance, Measure, Reading
from .question import Effort
from .stages import PLAN_SECONDS, Stages, allows_another_stage, next_stage

#: A search gives most of its runs to about so many capacities, for targets and for a unit cost.
_CLOSE_CAPACITIES, _CAPACITIES_ON_A_GRID = 3, 9


@dataclass
class OnePass:
    """A simulation that grows in stages. A candidate's number is its count of servers."""

    simulator: Simulator
    servers: int
    stages: Stages = field(default_factory=Stages)

    @property
    def estimates(self) -> AllCapacities:
        """Those of the runs so far."""
        assert self.stages.simulated is not None
        return AllCapacities(self.stages.simulated)

    def covers(self, index: float) -> bool:
        """Say whether a candidate is among those simulated."""
        return index <= self.servers

    def add_stage(self, effort: Effort, seconds: float) -> Stages:
        """Add runs, up to `seconds` in all."""
        self.stages = next_stage(effort, self.simulator, self.stages, seconds=seconds)
        return self.stages

    def reading(self, measure: Measure, index: float, model: Model) -> Reading:
        """Return a measure's figures for one candidate."""
        if isinstance(measure, BudgetChance):
            return Reading.of([self.estimates.over_budget(int(index))], measure.criteria)
        return measure.reading(model, self.estimates.blocking(int(index)))


def one_pass_for(measure: Measure, candidates: Candidates, typical: Model) -> OnePass | None:
    """Return the pass that gives a measure, if there is one and it is quicker than a search."""
    if not isinstance(candidates, Capacities):
        return None
    if isinstance(measure, BudgetChance):
        return _if_quicker(
            candidates, _largest(candidates), typical, _CLOSE_CAPACITIES, measure.budget
        )
    if measure.is_by_slot or measure.within is not None:
        return None
    scenario = measure.scenario(_largest(candidates))
    return _if_quicker(candidates, scenario, typical, _CLOSE_CAPACITIES)


def _largest(candidates: Capacities) -> LossSystem:
    return candidates.scenario(candidates.around(candidates.last)[-1])


def _if_quicker(
    candidates: Capacities, largest: LossSystem, typical: Model, searched: int, budget: float = 0.0
) -> OnePass | None:
    with suppress(OutOfReach), collected_warnings(quiet=True):
        ONE_PASS.require(candidates)
        engine = EveryCapacityEngine.for_model(model := candidates.compiled(largest), budget)
        simulator = Simulator(model, own_engine=engine)
        if simulator.seconds_per_run <= searched * Simulator(typical).seconds_per_run:
            return OnePass(simulator, engine.servers)
    return None


def least_cost_in_one_pass(
    candidates: Capacities, unit_cost: float, effort: Effort, first: int
) -> LeastCost | None:
    """Return the cheapest capacity from candidate `first`; None if a search is better."""
    if not ONE_PASS.handles(candidates):
        return None
    with collected_warnings(quiet=True):
        typical = candidates.compiled(candidates.scenario(candidates.guess))
    if not (
        shared := _if_quicker(candidates, _largest(candidates), typical, _CAPACITIES_ON_A_GRID)
    ):
        return None
    price, most_seconds = (
        unit_cost * float(candidates.step),
        math.inf if effort.most_runs else PLAN_SECONDS,
    )
    while True:
        stages = shared.add_stage(effort, most_seconds)
        progress("Planning", min(stages.seconds / PLAN_SECONDS, 0.99))
        result = _cheapest(shared, price, first)
        if result.confidence > 1 - SURE or not allows_another_stage(effort, stages, most_seconds):
            break
    curve = [
        CostPoint.of(candidates.value(i), unit_cost, shared.estimates.cost(i), stages.runs)
        for i in candidates.on_the_curve(int(result.index))
    ]
    return LeastCost(result, curve, stages.runs, (4 * stages.runs, 4 * stages.seconds))


def _cheapest(shared: OnePass, price: float, first: int) -> SearchResult:
    """The best is where the last server saves more than its price, and one more would not."""
    estimates = shared.estimates
    totals = price * np.arange(shared.servers + 1) + estimates.mean_costs()
    best = first + int(totals[first:].argmin())
    # Each saving is a difference on the same requests, so it is far sharper than the costs.
    lowest = highest = best
    while lowest > first and estimates.saving(lowest).low < price:
        lowest -= 1
    while highest < shared.servers and estimates.saving(highest + 1).high > price:
        highest += 1
    edges = [i for i in (best, best + 1) if first < i <= shared.servers]
    doubt = sum(chance_across(estimates.saving(i), price) for i in edges)
    return SearchResult(best, lowest, highest, max(1 - doubt, 1 / (highest - lowest + 2)))
