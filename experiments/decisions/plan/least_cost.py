"""The capacity with the least total cost: its own price plus the expected cost of refusals.

The search lays a grid over the capacities still in question, drops those that are surely costlier
than the best, and repeats on what is left. Simulated capacities all see the same requests, so
their differences are known better than their costs; they get more runs when the grid stops
shrinking. Unequal sizes can give the total several dips, so capacities that the grid passed over
are tried too, as time allows.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain

from scipy import special

from ....analytic.chains.work import limited_to
from ....common import limits
from ....common.arrays import Floats
from ....common.errors import OutOfReach
from ....common.feedback import collected_warnings, progress
from ....model.compiled import Model
from ....model.stability import Overloaded
from ....sim.simulate import Simulator
from ....sim.warm_up import Unsettled
from ....stats.estimates import SIDE, Estimate
from ..comparison import as_estimate, correlation, minus
from . import measures
from . import stages as staging
from .candidates import Capacities, round_grid
from .data import CostPoint, LeastCost, SearchResult
from .question import Effort
from .search import coarse_to_fine
from .stages import GROWTH, OVERHEAD_SECONDS, PLAN_SECONDS, Stages

_GRID_POINTS = 9
#: About this many capacities are solved on the way to the least.
_EXACT_EVALUATIONS = 20
#: The most that one trial of the cut-offs of a queue or of retries may take.
_CUT_OFF_SECONDS = 0.5
_SCAN_SECONDS = 6.0
#: A capacity is dropped once it is this many standard errors costlier than the best. It is more
#: than the 1.96 of an interval, since many are compared, and each several times.
_SURELY_COSTLIER = 3.5
_STANDARD_ERRORS_IN_AN_INTERVAL = float(special.ndtri(1 - SIDE))
#: Each run's cost is kept, for the differences.
_MOST_RUNS = 1_000_000


def least_cost(
    candidates: Capacities,
    unit_cost: float,
    effort: Effort,
    first: int,
    is_allowed: Callable[[int], bool],
    *,
    solves: bool,
) -> LeastCost:
    """Return the cheapest allowed capacity from candidate `first`, which must be allowed.

    Raises
    ------
    OutOfReach
        If it `solves` each capacity in place of simulating, and that takes too long.
    """
    return _Search(candidates, unit_cost, effort, first, is_allowed, solves).run()


@dataclass(frozen=True)
class _Cost:
    """The expected cost of refusals at one capacity."""

    expected: Estimate
    stages: Stages | None = None
    warnings: Sequence[str] = ()

    @cached_property
    def by_run(self) -> Floats:
        assert self.stages is not None
        assert self.stages.simulated is not None
        return self.stages.simulated.samples("shadow")


_OVERLOADED = _Cost(as_estimate(math.inf))


@dataclass
class _Search:
    candidates: Capacities
    unit_cost: float
    effort: Effort
    first: int
    is_allowed: Callable[[int], bool]
    solves: bool
    costs: dict[int, _Cost] = field(default_factory=dict)
    dropped: set[int] = field(default_factory=set)
    stage_runs: list[int] = field(default_factory=list)  #: the same at every capacity
    seconds_spent: float = 0.0

    def run(self) -> LeastCost:
        lowest, highest = self._narrowed(self.first, self._largest_worth_trying())
        best = self._best()
        untried = self._scan(best)
        if (better := self._best()) != best or not self.solves:
            contenders = self._contenders(better, self._grid_so_far(), _SURELY_COSTLIER)
            lowest, highest = self._span(contenders, self._grid_so_far())
        compared = self._grid_so_far()
        while not self.solves and lowest < highest and self._adds_a_stage(lowest, highest):
            lowest, highest = self._narrowed(lowest, highest)
            compared = self._grid_so_far()
        return self._answer(self._best(), compared, untried if self.solves else 0)

    def _total(self, index: int) -> float:
        return self.unit_cost * self.candidates.value(index) + self._cost(index).expected.value

    def _largest_worth_trying(self) -> int:
        """Return the last candidate whose price alone is below the total of a likely one."""
        candidates = self.candidates
        likely = min(max(candidates.guess, self.first) + 2 * candidates.first_step, candidates.last)
        likely = likely if likely > self.first and self.is_allowed(likely) else self.first
        most = candidates.value(likely) + self._cost(likely).expected.high / self.unit_cost
        last = max(candidates.last, self.first)
        return last if math.isinf(most) else min(candidates.index(most), last)

    def _narrowed(self, lowest: int, highest: int) -> tuple[int, int]:
        """Refine the grid until its ends stop closing in; return them."""
        while True:
            for index in self._open_grid(lowest, highest):
                self._cost(index)
            grid, best = self._grid_so_far(), self._best()
            contenders = self._contenders(best, grid, _SURELY_COSTLIER)
            self.dropped |= set(grid) - set(contenders)
            low, high = self._span(contenders, grid)
            low, high = max(low, min(lowest, best)), min(high, max(highest, best))
            is_shrinking = self.solves or high - low <= (highest - lowest) / 2
            if not is_shrinking or set(self._open_grid(low, high)) <= set(grid):
                return low, high
            lowest, highest = low, high

    def _open_grid(self, lowest: int, highest: int) -> list[int]:
        """Return a grid over the candidates that have not been dropped."""
        left = highest - lowest + 1 - sum(lowest <= i <= highest for i in self.dropped)
        if left <= _GRID_POINTS:
            return [i for i in range(lowest, highest + 1) if i not in self.dropped]
        points = _GRID_POINTS * (highest - lowest + 1) // left
        return [i for i in round_grid(lowest, highest, points) if i not in self.dropped]

    def _grid_so_far(self) -> list[int]:
        """Return the candidates that can be compared: those that have had every stage."""
        return sorted(i for i, cost in self.costs.items() if not self._stages_due(cost))

    def _best(self) -> int:
        for index in sorted(self._grid_so_far(), key=self._total):
            if math.isfinite(self._total(index)) and self.is_allowed(index):
                return index
        raise OutOfReach("requests pile up without end at every capacity; add to another resource")

    def _contenders(self, best: int, grid: list[int], standard_errors: float) -> list[int]:
        """Return those of a grid that may be as cheap as the best."""
        return [i for i in grid if i == best or self._lead(best, i) < standard_errors]

    def _lead(self, best: int, other: int) -> float:
        """Return how much costlier another candidate is than the best, in standard errors."""
        gap = self._total(other) - self._total(best)
        ours, theirs = self.costs[best], self.costs[other]
        if gap < 0 or not (ours.stages and theirs.stages):
            return math.inf  # It is exactly known; or it is cheaper, and so is not allowed.
        together = correlation(theirs.by_run, ours.by_run)
        difference = minus(theirs.expected, ours.expected, together)
        half_width = difference.value - difference.low
        return _STANDARD_ERRORS_IN_AN_INTERVAL * gap / half_width if half_width else math.inf

    def _span(self, contenders: list[int], grid: list[int]) -> tuple[int, int]:
        """Widen some candidates as far as the nearest ones that are ruled out."""
        out = {*grid, *self.dropped} - set(contenders)
        lowest = max((i + 1 for i in out if i < contenders[0]), default=self.first)
        last = max(self.candidates.last, contenders[-1])
        return lowest, min((i - 1 for i in out if i > contenders[-1]), default=last)

    def _scan(self, best: int) -> int:
        """Try candidates that the grid passed over; return how many are left."""
        if self.candidates.is_monotone:
            return 0
        deadline = self.seconds_spent + _SCAN_SECONDS
        most = self.candidates.index(self._total(best) / self.unit_cost)
        every = range(self.first, min(most, self.candidates.last) + 1)
        reach = min(self.candidates.oscillation, _GRID_POINTS)
        for index in chain(range(best - reach, best + reach + 1), coarse_to_fine(every)):
            if self.seconds_spent > deadline:
                break
            if index in every:
                self._cost(index)
        return len(every) - sum(index in every for index in self.costs)

    def _adds_a_stage(self, lowest: int, highest: int) -> bool:
        """Give every candidate from now on more runs, if the time or the user allows it."""
        best, runs = self._best(), sum(self.stage_runs)
        stages = self.costs[best].stages
        assert stages is not None
        more = min(GROWTH * runs, self.effort.most_runs or _MOST_RUNS, _MOST_RUNS) - runs
        if not self.effort.most_runs:
            # The grid may be refined once, and its new points need the earlier runs too.
            points = 1.5 * len({best, *self._open_grid(lowest, highest)})
            left = (PLAN_SECONDS - self.seconds_spent) / (points * stages.seconds_per_run)
            more = min(more, int(left)) if left >= runs / 2 else 0
        if more > 0:
            self.stage_runs.append(more)
            self._cost(best)
        return more > 0

    def _stages_due(self, cost: _Cost) -> list[int]:
        return self.stage_runs[cost.stages.count :] if cost.stages else []

    def _cost(self, index: int) -> _Cost:
        """Solve a candidate, or simulate any stages that it has not had."""
        if (known := self.costs.get(index)) and not self._stages_due(known):
            return known
        progress("Planning", min(self.seconds_spent / PLAN_SECONDS, 0.99))
        self.seconds_spent += OVERHEAD_SECONDS
        with collected_warnings(quiet=True) as warnings:
            try:
                model = self.candidates.compiled(self.candidates.scenario(index))
                cost = self._solved(model) if self.solves else self._simulated(model, known)
                self.costs[index] = replace(cost, warnings=warnings)
            except (Overloaded, Unsettled):
                self.costs[index] = _OVERLOADED
        return self.costs[index]

    def _solved(self, model: Model) -> _Cost:
        is_required = self.effort.method == "exact"
        with limited_to(math.inf if is_required else _CUT_OFF_SECONDS):
            seconds = measures.expected_cost_seconds(model)
        if not is_required and seconds > limits.EXACT_SECONDS / _EXACT_EVALUATIONS:
            raise OutOfReach("solving every capacity would take too long")
        self.seconds_spent += seconds
        return _Cost(as_estimate(measures.expected_cost(model)))

    def _simulated(self, model: Model, known: _Cost | None) -> _Cost:
        earlier = stages = (known.stages if known else None) or Stages()
        simulator = stages.simulator or Simulator(model, paired=True, samples=True)
        if not self.stage_runs:
            stages = staging.next_stage(self.effort, simulator, stages)
            self.stage_runs.append(stages.runs)
        for runs in self.stage_runs[stages.count :]:
            stages = staging.next_stage(self.effort, simulator, stages, runs=runs)
        assert stages.simulated is not None
        self.seconds_spent += stages.seconds - earlier.seconds
        return _Cost(stages.simulated.laws["shadow"].mean(), stages)

    def _answer(self, best: int, grid: list[int], untried: int) -> LeastCost:
        result, more_runs = SearchResult(best, best, best, untried=untried), None
        if stages := self.costs[best].stages:
            contenders = self._contenders(best, grid, _STANDARD_ERRORS_IN_AN_INTERVAL)
            lowest, highest = self._span(contenders, grid)
            chances = [special.ndtr(self._lead(best, i)) for i in grid if i != best]
            # Those between the points of the grid are as likely as their neighbours.
            ruled_out = sum(lowest < i < highest for i in {*grid, *self.dropped} - {*contenders})
            share = len(contenders) / (highest - lowest + 1 - ruled_out)
            result = SearchResult(best, lowest, highest, float(math.prod(chances)) * share)
            runs = 4 * stages.runs
            more_runs = runs, runs * stages.seconds_per_run * _GRID_POINTS
        curve = [
            CostPoint.of(self.candidates.value(i), self.unit_cost, cost.expected, runs)
            for i, cost in sorted(self.costs.items())
            for runs in [cost.stages.runs if cost.stages else 0]
            if cost is not _OVERLOADED
        ]
        all_runs = sum(point.runs for point in curve)
        return LeastCost(result, curve, all_runs, more_runs, self.costs[best].warnings)
