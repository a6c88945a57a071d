"""Fixes the levels in a pilot, and makes populations that climb them. Costs are in steps.

With levels and moves fixed beforehand, the product of the shares that survive each stage is an
unbiased estimate, however poorly the chains mix. Every run that a chain visits is used (Dau and
Chopin, 2022, *Waste-free sequential Monte Carlo*).
"""

import math
from dataclasses import dataclass

import numpy as np

from ....common import limits
from ....common.arrays import Floats, Ints
from ....common.errors import OutOfReach
from ....common.feedback import progress
from ....common.formatting import number
from ....model.compiled import Model
from ....model.cycles import mean_rates
from ....model.features import HOLDING_SHAPES, PAPER_MODEL, VARYING_RATES, Feature
from ....model.methods import declare
from ....stats.estimates import Estimate
from ...engines.event.arrivals import traffic_of
from ...engines.event.records import system_of
from ...simulate import rule_table, warm_up_of
from ...start import warm_up_caveat
from ..causes import TailTraffic
from ..populations import TUNING, Design, generator
from ..weighted import Ceiling, WeightedRuns
from .inputs import expected_requests, timetable_of
from .pilot import TUNING_LABEL, Pilot
from .score import Scoring, can_cost
from .stage import MOST_BYTES, Problem, Stage, StageResult, Workspace, bytes_for

SUBSET = declare(
    "subset simulation",
    PAPER_MODEL
    | VARYING_RATES
    | HOLDING_SHAPES
    | Feature.WAITING
    | Feature.TIMEOUT
    | Feature.FIRST_COME
    | Feature.RETRIES
    | Feature.RETRY_STAGES
    | Feature.OVERFLOW
    | Feature.SCHEDULE
    | Feature.SOURCES
    | Feature.BATCHES,
)

#: Typical runs × (relative error)² at a chance of one in a million, where plain runs need 1e6.
TYPICAL_VARIANCE = 1000
#: The runs that a chain visits. The pilot goes over each stage twice, with half as many.
_STEPS = 12
#: Chains in a population: with fewer its estimate is very skewed, and more leave too few
#: populations for an interval at the default error.
_LEAST_CHAINS, _MOST_CHAINS = 10, 100
#: Where time allows, populations are sized for this error at most, or they would be too skewed.
_LOOSEST_ERROR = 0.18
#: The work is to pay for at least this many populations, of a typical number of stages.
_POPULATIONS, _TYPICAL_STAGES = 12, 8
#: With fewer runs than this in all, the method would be no better than plain simulation.
_LEAST_RUNS = 4_000
#: The pilot may take this share of the time allowed, but always enough for this many stages.
_PILOT_SHARE, _LEAST_STAGES = 0.05, 16
#: The pilot's chance of a level is rough, so the levels for a quantile go this many times further.
_OVERSHOOT = 3
#: Room for this many times the requests of a run, so that a stage is seldom repeated for more.
_BUFFER_FACTOR = 1.5
#: Measured: redrawing and serving a request, each level of the heap, and a run's set-up.
_SECONDS_PER_REQUEST, _SECONDS_PER_LEVEL, _SET_UP_SECONDS = 40e-9, 4e-9, 1e-6


@dataclass(frozen=True)
class SubsetDesign:
    """How to run one population."""

    model: Model
    problem: Problem
    stages: tuple[Stage, ...]
    chains: int
    width: int
    threshold: float
    tuning_seconds: float

    floor = -1.0

    @property
    def runs(self) -> int:
        """A chain's first run is one that the last stage has simulated."""
        return self.chains * (1 + len(self.stages) * (_STEPS - 1))

    @property
    def description(self) -> str:
        """What one population is."""
        stages = f"each of {len(self.stages)} stages" if len(self.stages) > 1 else "one stage"
        return f"{self.chains * _STEPS:,} runs in {stages} of subset simulation"

    @property
    def most_at_once(self) -> int:
        """How many populations fit in memory together."""
        return max(int(MOST_BYTES / bytes_for(self.chains, self.width)), 1)

    def run(self, rng: np.random.Generator) -> WeightedRuns:
        """Climb the levels. Each run is counted in the stage that it does not survive."""
        workspace = Workspace(self.problem, self.chains, self.width)
        survivors, log_chance = np.zeros(0, np.int64), 0.0
        results, log_weights, costs = [], [], []
        for stage in self.stages:
            result = workspace.run_stage(stage, survivors, _STEPS, rng, threshold=self.threshold)
            stopped = result.scores[result.scores < stage.next_level]
            results.append(result)
            costs.append(np.maximum(stopped, 0))
            log_weights.append(log_chance - math.log(len(result.scores)))
            if not len(survivors := result.survivors):
                break
            log_chance += math.log1p(-len(stopped) / len(result.scores))
        beyond = np.array([(each > self.threshold).sum() for each in costs])
        return WeightedRuns.merged(
            np.concatenate(costs),
            np.repeat(log_weights, list(map(len, costs))),
            self._traffic(results, np.array(log_weights), beyond),
            Ceiling(self.stages[-1].level, log_chance if stage is self.stages[-1] else -math.inf),
        )

    def _traffic(
        self, results: list[StageResult], log_weights: Floats, beyond: Ints
    ) -> TailTraffic | None:
        """Average the traffic of the runs that are `beyond` the threshold in each stage."""
        if not beyond.any():
            return None
        log_chance = float(
            np.logaddexp.reduce(log_weights[beyond > 0] + np.log(beyond[beyond > 0]))
        )
        shares = np.exp(np.where(beyond > 0, log_weights - log_chance, -math.inf))
        requests, holding, peak = (
            shares @ np.array(column) for column in zip(*(r.sums for r in results), strict=True)
        )
        usual = np.maximum(_usual_requests(self.model, self.problem), limits.TINY)
        mean_demand = self.problem.traffic.demand_rows.mean()
        return TailTraffic(log_chance, requests / usual, holding, requests, peak[0] / mean_demand)


def _usual_requests(model: Model, problem: Problem) -> Floats:
    """Return the mean number of requests of each class within the horizon."""
    timetable, traffic = problem.timetable, problem.traffic
    counted = (timetable.edges[:-1] >= 0) & (timetable.edges[:-1] < model.horizon)
    demand = traffic.demand_rows.mean(axis=0)[timetable.slot]
    return np.asarray((demand * counted) @ timetable.batches * traffic.streams["mean_batch"])


def seconds_per_run(model: Model, requests: float) -> float:
    """Predict the time to redraw and simulate a run. The heap deepens with the load."""
    load = float(mean_rates(model) @ model.mean_holding)
    each = _SECONDS_PER_REQUEST + _SECONDS_PER_LEVEL * math.log2(2 + load)
    return requests * each + _SET_UP_SECONDS


class SubsetSampler:
    """The `Sampler` for any traffic, which plans to reach `rel_error` within `seconds` of work."""

    def __init__(
        self, model: Model, cost: str, seed: int, seconds: float, rel_error: float = 0.05
    ) -> None:
        SUBSET.require(model)
        self._model, self._seed, self._seconds = model, seed, seconds
        self._problem = _problem(model, cost == "simplified")
        timetable, traffic = self._problem.timetable, self._problem.traffic
        requests = expected_requests(timetable, traffic)
        self.seconds_per_run = seconds_per_run(model, requests + timetable.batches.size / 4)
        self.caveat = warm_up_caveat(model, -timetable.edges[0]) if model.start is None else ""
        self._width = int(_BUFFER_FACTOR * requests) + 2 * traffic.largest_batch + 100
        fitting = int(MOST_BYTES / 2 / bytes_for(1, self._width))
        if fitting < _LEAST_CHAINS / 2:
            raise OutOfReach(
                f"a run of {requests:.2g} requests is too long for rare-event simulation"
            )
        if (least := _LEAST_RUNS * self.seconds_per_run) > max(seconds, limits.EXACT_SECONDS):
            raise OutOfReach(
                f"rare-event simulation of runs of {requests:.2g} requests needs max_seconds of at"
                f" least {number(math.ceil(least))}"
            )
        wanted = TYPICAL_VARIANCE / min(rel_error, _LOOSEST_ERROR) ** 2
        runs = min(seconds / self.seconds_per_run, wanted)
        affordable = runs / (_POPULATIONS * _TYPICAL_STAGES * _STEPS)
        self._chains = int(max(min(affordable, fitting, _MOST_CHAINS), _LEAST_CHAINS))
        # One run compiles the kernels, which must not use up the time that a pilot is given.
        Pilot(Workspace(self._problem, 1, self._width), 1, generator(seed, TUNING, 1), 1, 0)

    def design_for_cost(self, threshold: float, deadline: float) -> SubsetDesign:
        """Add levels until a fair share of the last stage's runs pass the threshold."""
        pilot = self._pilot(deadline)
        pilot.climb_to_cost(threshold)
        return self._design(pilot, threshold)

    def design_for_chance(self, chance: float, deadline: float) -> SubsetDesign:
        """Add levels until the last stage holds the quantile, and runs beyond it."""
        pilot = self._pilot(deadline)
        quantile = pilot.climb_to_chance(chance)
        pilot.climb_to_chance(chance / _OVERSHOOT)
        pilot.climb_to_cost(quantile)
        return self._design(pilot, quantile)

    def lower_curve(self, design: Design, chance: float) -> list[tuple[float, Estimate]]:
        """Return nothing, since the stages cover every cost."""
        return []

    def _pilot(self, deadline: float) -> Pilot:
        runs = _PILOT_SHARE * self._seconds / self.seconds_per_run
        runs = max(runs, _LEAST_STAGES * self._chains * _STEPS)
        workspace = Workspace(self._problem, self._chains, self._width)
        return Pilot(workspace, _STEPS // 2, generator(self._seed, TUNING, 0), runs, deadline)

    def _design(self, pilot: Pilot, threshold: float) -> SubsetDesign:
        progress(TUNING_LABEL, 1)
        width = max(self._width, int(_BUFFER_FACTOR * pilot.workspace.longest_run))
        spent = pilot.runs * self.seconds_per_run
        settings = (tuple(pilot.stages), self._chains, width, threshold, spent)
        return SubsetDesign(self._model, self._problem, *settings)


def _problem(model: Model, is_simplified: bool) -> Problem:
    space = rule_table(model)
    warm_up = warm_up_of(model) if model.start is None else 0.0
    scoring = Scoring(
        system=system_of(model, space),
        horizon=model.horizon,
        is_simplified=is_simplified,
        can_cost=can_cost(model),
        first_rule_state=int(space.index(model.given_calls[None])[0]) if space else 0,
    )
    timetable = timetable_of(model, warm_up, with_charged=is_simplified)
    return Problem(timetable, traffic_of(model), scoring, len(model.capacity))
