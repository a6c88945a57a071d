"""Tunes the guide for a target, and runs independent populations until they are precise enough."""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np
from scipy import special

from ...analytic.chains.policy_table import NotAFunctionOfState, state_space
from ...analytic.chains.states import StateSpace
from ...analytic.chains.transient import require_markov
from ...common.arrays import Bools, Floats
from ...common.errors import OutOfReach
from ...common.feedback import progress
from ...model.compiled import Model
from ...model.policies import ClockNeeded
from ...model.user_policy import UserPolicy
from ..execution.executors import InPlace, in_order
from ..start import choose_start
from .coarse import Grid, coarse_chain
from .guide import NODES, Guide, cost_guide, cumulants, guide_seconds, state_guide, tilt_ladder
from .particles import Population
from .weighted import Outcome, WeightedTail

_GUIDE_SECONDS, _MOST_GUIDE_SECONDS, _MOST_GUIDE_CELLS = 0.7, 5.0, 6_000
_POPULATION_SECONDS, _LEAST_PARTICLES, _MOST_PARTICLES = 0.03, 64, 1000
_PILOT_POPULATIONS, LEAST_POPULATIONS, _MOST_POPULATIONS = 8, 40, 20_000
_MOST_SECONDS_PER_RUN, _HOPELESS_GUIDE_SECONDS = 2.0, 20.0
#: A guide that follows the cost spans exp(θ × aim), which must fit a double.
_MOST_LOG_RANGE = 500


def require_applicable(model: Model) -> None:
    """Refuse a model that the sampler's likelihood ratio does not describe."""
    try:
        require_markov(model)
    except OutOfReach as error:
        raise OutOfReach(
            str(error).replace("the exact methods assume", "rare-event simulation assumes")
        ) from None
    if any(model.profiles):
        raise OutOfReach("rare-event simulation assumes constant arrival rates, not a profile")


def seconds_per_run(model: Model) -> float:
    """Predict the time for one particle."""
    return (
        2e-9 * float(model.arrival_rate.sum()) * model.horizon * (50 + 9 * len(model.names)) + 2e-6
    )


@dataclass(frozen=True)
class _Task:
    """One population, from its number to its outcome."""

    population: Population
    seed: int
    is_simplified: bool

    def __call__(self, number: int) -> Outcome:
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(number,)))
        model, aim = self.population.model, self.population.aim
        try:
            swarm, refusing = self.population.run(rng)
            if not self.is_simplified:
                return Outcome(swarm.cost, swarm.log_weight)
            if isinstance(model.rule, UserPolicy) and self.population.space is None:
                for i, j in np.argwhere(~refusing).tolist():
                    refusing[i, j] = not model.rule.admits(swarm.calls[i].tolist(), j)
        except ClockNeeded:
            assert isinstance(model.rule, UserPolicy)
            raise NotAFunctionOfState(model.rule, "reads the clock") from None
        means, tilt, log_mgf = _tilted_counts(model, refusing, aim)
        costs = (rng.poisson(means) * model.cost_steps).sum(axis=1)
        return Outcome(costs, swarm.log_weight + log_mgf - tilt * costs)


def _tilted_counts(model: Model, refusing: Bools, aim: float) -> tuple[Floats, Floats, Floats]:
    """Tilt each row's Poisson counts until their cost has mean `aim` + 1, if it is not above.

    Returns the tilted means, the tilt θ, and ln E[exp(θ × cost)].
    """
    means, steps = refusing * model.expected_arrivals, model.cost_steps
    largest = (steps * (means > 0)).max(axis=1)
    low, high = np.zeros(len(means)), np.where(largest > 0, 300 / np.maximum(largest, 1), 0)
    for _ in range(30):
        tilt = (low + high) / 2
        tilted = means * np.exp(tilt[:, None] * steps * (means > 0))
        is_short = (tilted * steps).sum(axis=1) < aim + 1
        low, high = np.where(is_short, tilt, low), np.where(is_short, high, tilt)
    return tilted, tilt, (tilted - means).sum(axis=1)


class RareSampler:
    """Estimates the tail of one cost model. Costs are in steps throughout."""

    def __init__(self, model: Model, cost: str, seed: int) -> None:
        require_applicable(model)
        if seconds_per_run(model) > _MOST_SECONDS_PER_RUN and not (
            cost == "simplified" and model.start is None
        ):
            raise OutOfReach(
                f"a run of {model.expected_arrivals.sum():.2g} arrivals is too long for rare-event"
                " simulation"
            )
        self._model, self._seed, self._is_simplified = model, seed, cost == "simplified"
        self._space = self._tabulated_rule()
        self._start = choose_start(model)
        self._coarse = coarse_chain(model, self._space, self._is_affordable)
        if guide_seconds(model, self._coarse.grid, whole_horizon=False) > _HOPELESS_GUIDE_SECONDS:
            raise OutOfReach("even a coarse guide for rare-event simulation would take too long")
        self._numbers = count()
        self.warms_up = self._start.warm_up > 0
        per_run = seconds_per_run(model) * (1 + self._start.warm_up / model.horizon)
        self.particles = int(
            min(max(_POPULATION_SECONDS / per_run, _LEAST_PARTICLES), _MOST_PARTICLES)
        )

    def _tabulated_rule(self) -> StateSpace | None:
        try:
            return state_space(self._model) if self._model.rule else None
        except OutOfReach as error:
            if isinstance(error, NotAFunctionOfState) or not isinstance(
                self._model.rule, UserPolicy
            ):
                raise
            return None

    def _is_affordable(self, grid: Grid) -> bool:
        whole = guide_seconds(self._model, grid, whole_horizon=not self._is_simplified)
        # One group forgets too much, so two may cost more; and failing that, do without the cost.
        is_last_resort = (
            grid.levels.shape[1] <= 2
            and guide_seconds(self._model, grid, whole_horizon=False) < _MOST_GUIDE_SECONDS / 2
        )
        return len(grid.levels) <= _MOST_GUIDE_CELLS and (whole < _GUIDE_SECONDS or is_last_resort)

    def _task(self, guide: Guide, aim: float) -> _Task:
        parts = (self._model, self._space, self._coarse, self._start)
        return _Task(
            Population(*parts, guide, aim, self.particles), self._seed, self._is_simplified
        )

    def _aimed_at(self, aim: float) -> _Task:
        model, coarse = self._model, self._coarse
        if self._is_simplified:
            return self._task(
                state_guide(model, coarse, self._promise(aim), self._start.warm_up), aim
            )
        tilts = tilt_ladder(model, coarse, aim)
        best = int(np.argmin(cumulants(model, coarse, tilts) - tilts * aim))
        is_small = (
            len(coarse.start) <= 3 * _MOST_GUIDE_CELLS and tilts[best] * aim < _MOST_LOG_RANGE
        )
        if is_small and guide_seconds(model, coarse.grid, whole_horizon=True) < _MOST_GUIDE_SECONDS:
            return self._tilted(aim, tilts[best], knows_cost=True)
        finer = np.linspace(tilts[max(best - 1, 0)], tilts[min(best + 1, len(tilts) - 1)], NODES)
        return self._centred(aim, finer[np.argmin(cumulants(model, coarse, finer) - finer * aim)])

    def _tilted(self, aim: float, tilt: float, *, knows_cost: bool) -> _Task:
        parts = (self._model, self._coarse, aim, float(tilt), self._start.warm_up)
        return self._task(cost_guide(*parts, knows_cost=knows_cost), aim)

    def _centred(self, aim: float, tilt: float) -> _Task:
        """A plain tilt must centre the *real* cost on the aim, so pilots correct it by Newton."""
        highest = tilt_ladder(self._model, self._coarse, aim)[-1]
        for _ in range(5):
            task = self._tilted(aim, tilt, knows_cost=False)
            pilot = task(next(self._numbers))
            share = special.softmax(pilot.log_weights + tilt * pilot.costs)
            mean = share @ pilot.costs
            spread = math.sqrt(share @ (pilot.costs - mean) ** 2) + 1
            if abs(aim - mean) < 0.7 * spread or (tilt == 0 and mean > aim):
                break
            newton = tilt + (aim - mean) / spread**2
            tilt = min(max(newton, 0.6 * tilt), 1.4 * tilt + 1 / spread, highest)
        return task

    def _promise(self, aim: float) -> Floats:
        """Roughly, the chance of a simplified cost above `aim` from each cell at the horizon."""
        model, refuses = self._model, 1 - self._coarse.admits
        _, tilt, log_mgf = _tilted_counts(model, refuses > 0, aim)
        costs = (refuses * (model.cost_steps * model.arrival_rate > 0)).max(axis=1)
        log_bound = np.where(costs > 0, log_mgf - tilt * aim, -np.inf)
        return np.asarray(costs * np.exp(log_bound - log_bound.max(initial=-1e300)))

    def glimpse(
        self,
        aim: float,
        populations: int = _PILOT_POPULATIONS,
        pool: Executor | None = None,
        window: int = 1,
    ) -> WeightedTail:
        """Return the tail just above `aim` from a fixed number of populations."""
        task, numbers = self._aimed_at(aim), list(islice(self._numbers, populations))
        return WeightedTail(list(in_order(pool or InPlace(), task, numbers, window)), aim)

    def below(self, aim: float) -> WeightedTail:
        """Return a rough tail above a lower cost than that of `estimate`, from few runs."""
        task = self._last if self._last.population.guide.spacing < math.inf else self._aimed_at(aim)
        small = replace(task.population, aim=aim, size=self.particles // _PILOT_POPULATIONS)
        numbers = islice(self._numbers, _PILOT_POPULATIONS)
        return WeightedTail(list(map(replace(task, population=small), numbers)), aim)

    def aim_for(self, chance: float, deadline: float) -> float:
        """Return a cost a little below that which is exceeded with this chance."""
        aim, low, high = self._first_guess(chance), -1.0, math.inf
        for _ in range(12):
            tail = self.glimpse(aim)
            found = tail.sf(aim).value
            if found > 2 * chance:
                low, wanted = aim, max(tail.isf(4 * chance).value - 1, aim)
                # A quantile that is well inside the sample needs no second look.
                if found < 300 * chance or wanted == aim:
                    return wanted
                wanted = max(
                    wanted,
                    aim
                    + (tail.isf(found / 10).value - aim) * math.log10(found / (10 * chance)) * 0.7,
                )
            else:
                decade = max(tail.isf(found / 10).value - aim, 1) if found else aim / 2
                high, wanted = aim, aim - decade * (math.log10(10 * chance / found) if found else 1)
            aim = float(
                math.floor(
                    wanted if low < wanted < high else (max(low, 0) + min(high, 2 * aim)) / 2
                )
            )
            if aim <= low or high == 0 or time.monotonic() > deadline:
                break
        return max(low, 0.0)

    def _first_guess(self, chance: float) -> float:
        """Invert Chernoff's bound, which is typically some thirty times too high."""
        model, log_bound = self._model, min(math.log(300 * chance), -0.1)
        if self._is_simplified:
            return float(math.floor(model.expected_arrivals @ model.cost_steps / 2))
        tilts = tilt_ladder(model, self._coarse, 0)[1:]
        return (
            float(math.floor(np.min((cumulants(model, self._coarse, tilts) - log_bound) / tilts)))
            if len(tilts)
            else 0.0
        )

    def estimate(
        self,
        aim: float,
        error_of: Callable[[WeightedTail], float],
        wanted: float,
        deadline: float,
        pool: Executor,
        window: int,
    ) -> WeightedTail:
        """Run populations until `error_of` their tail is at most `wanted`, or until `deadline`.

        A pilot fixes their number beforehand and is then dropped, because stopping at the first
        good-looking moment would bias the estimate. More are added only if that number falls short.
        """
        task = self._last = self._aimed_at(aim)

        def more(populations: int) -> Iterator[Outcome]:
            numbers = list(islice(self._numbers, populations))
            for done, outcome in enumerate(in_order(pool, task, numbers, window)):
                progress("Sampling the tail", done / populations)
                beyond = outcome.costs > aim
                yield replace(
                    outcome, costs=outcome.costs[beyond], log_weights=outcome.log_weights[beyond]
                )
                if time.monotonic() > deadline:
                    break

        def needed(tail: WeightedTail) -> int:
            return int(
                min(
                    1.3 * min(error_of(tail) / wanted, 4) ** 2 * tail.populations + 1,
                    _MOST_POPULATIONS,
                )
            )

        outcomes = list(more(_PILOT_POPULATIONS))
        tail = WeightedTail(outcomes, aim)
        kept: list[Outcome] = []
        goal = max(needed(tail), LEAST_POPULATIONS)
        while time.monotonic() < deadline and len(kept) < goal:
            kept += more(goal - len(kept))
            # If time runs out at once, the pilot is better than nothing.
            tail = WeightedTail(kept if len(kept) == goal else outcomes + kept, aim)
            if error_of(tail) > wanted or tail.effective_populations() < LEAST_POPULATIONS / 2:
                goal = min(max(needed(tail), goal + goal // 3), _MOST_POPULATIONS)
        progress("Sampling the tail", 1)
        return tail
