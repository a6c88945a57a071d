"""Plain runs of a long horizon, with their cost kept by block of time. Costs are in steps.

Where the horizon is thousands of holding times, no sampler can afford many runs, and none is
needed: the cost is a sum over nearly independent blocks, whose tail follows from their own spread.
"""

import math
import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...common.arrays import Floats
from ...common.errors import OutOfReach
from ...common.feedback import progress
from ...common.formatting import number
from ...model.compiled import Model
from ...model.cycles import mean_rates
from ...model.methods import declare
from ...model.traffic import mean_batch
from ...stats.saddlepoint import SumTail
from ..engines.event.engine import EVENT_DRIVEN
from ..execution.executors import in_order
from ..execution.job import Job
from ..runs import Runs, stream
from ..simulate import Simulator, warm_up_of
from .populations import ESTIMATE, TUNING
from .subset.score import can_cost

BLOCKS = declare("the saddlepoint approximation", EVENT_DRIVEN.supports, is_approximation=True)

#: A block lasts at least this many warm-ups, so that only its edges depend on its neighbours.
_WARM_UPS_PER_BLOCK = 3
_LEAST_BLOCKS, _WANTED_BLOCKS, _MOST_BLOCKS = 32, 48, 512
#: With fewer requests in a block, the Python around the engine would take most of the time.
_REQUESTS_PER_BLOCK = 20_000
#: So blocks are merged to equal shares of the cost in this many trial runs, mixed with this much of
#: equal time.
_PILOTS, _TIME_SHARE = 2, 0.2
#: Intervals need the first of these. The first round has the second, and no round passes the third.
_LEAST_RUNS, _FIRST_RUNS, _MOST_RUNS = 8, 32, 20_000
#: A round multiplies the runs by at most this, and asks for a margin over what its error implies.
_MOST_GROWTH, _MARGIN = 4, 1.3
#: The runs show what a class's losses or overflows cost once they have had this many.
_LEAST_CHARGES = 100
#: They must also have this many bursts of cost in all, of which a run has about (mean / sd)².
_LEAST_BURSTS = 1500


@dataclass(frozen=True)
class _Task:
    """Simulates as many runs as the engine advances at once."""

    job: Job
    edges: Floats
    seed: int
    purpose: int

    def __call__(self, batch: int) -> tuple[Floats, Floats]:
        """Return the costs by run and block, and the losses and overflows by class."""
        job, seed = self.job, np.random.SeedSequence(self.seed, spawn_key=(self.purpose, batch))
        calls = job.draw_start(np.random.default_rng(stream(seed, 0)), job.engine.side_by_side)
        runs = Runs.starting_from(np.ascontiguousarray(calls), 0)
        totals = [runs.cost.copy()]
        for block, (begin, end) in enumerate(pairwise(self.edges.tolist()), 1):
            job.engine.advance(runs, begin, end, stream(seed, block))
            totals.append(runs.cost.copy())
        lost = runs.counts["lost"]
        charges = np.stack([lost, runs.counts.get("overflowed", 0 * lost)]).sum(axis=2)
        return np.diff(totals, axis=0).T, charges


class BlockRuns:
    """Runs of one model, made in order so that the number of workers changes nothing."""

    def __init__(self, model: Model, seed: int, seconds: float) -> None:
        """Raise `OutOfReach` if the horizon is short, or if a few runs take over `seconds`."""
        BLOCKS.require(model)
        edges = _block_edges(model)
        simulator = Simulator(model, "compiled", runs=1)
        # Two cores are assumed, since the choice of method must not depend on the machine.
        if (least := _LEAST_RUNS * simulator.seconds_per_run / 2) > seconds:
            raise OutOfReach(f"a few whole runs need max_seconds of {number(math.ceil(least))}")
        edges[0] = -simulator.warm_up
        wanted = max(mean_rates(model).sum() * model.horizon / _REQUESTS_PER_BLOCK, _WANTED_BLOCKS)
        if len(edges) - 1 > 2 * wanted:
            pilot = _Task(simulator.job, edges, seed, TUNING)
            costs = np.concatenate([pilot(batch)[0] for batch in range(_PILOTS)])
            edges = _merged(edges, costs.sum(axis=0), wanted)
        self._model, self._task = model, _Task(simulator.job, edges, seed, ESTIMATE)
        self.blocks, self.caveat = len(edges) - 1, simulator.caveat
        self._costs: list[Floats] = []
        self._charges = np.zeros((2, len(model.names)))

    def until_precise(
        self,
        excess_of: Callable[[SumTail], float],
        pool: Executor,
        window: int,
        deadline: float,
    ) -> SumTail:
        """Add runs until `excess_of` the tail, its error ÷ that wanted, is 1, or until `deadline`.

        Raises
        ------
        OutOfReach
            If the first runs show that the cost is not a sum of many small parts.
        """
        goal = _FIRST_RUNS
        while True:
            tail = self._tail_of(goal, pool, window, deadline)
            excess = excess_of(tail)
            if excess <= 1 or tail.samples >= _MOST_RUNS or time.monotonic() > deadline:
                progress("Simulating long runs", 1)
                return tail
            growth = min(_MARGIN * excess**2, _MOST_GROWTH)
            goal = min(math.ceil(growth * tail.samples), _MOST_RUNS)

    def _tail_of(self, runs: int, pool: Executor, window: int, deadline: float) -> SumTail:
        together = self._task.job.engine.side_by_side
        batches = range(len(self._costs), math.ceil(runs / together))
        for costs, charges in in_order(pool, self._task, batches, window):
            self._costs.append(costs)
            self._charges += charges
            progress("Simulating long runs", len(self._costs) / batches.stop)
            if time.monotonic() > deadline and len(self._costs) * together >= _LEAST_RUNS:
                break
        tail = SumTail(np.concatenate(self._costs))
        bursts = tail.samples * (tail.mean / tail.sd) ** 2 if tail.has_tail else 0
        if bursts < _LEAST_BURSTS or self._unseen_cost() > tail.sd:
            raise OutOfReach("some losses are too rare for the saddlepoint approximation")
        return tail

    def _unseen_cost(self) -> float:
        """Return what one typical burst would cost, of the costliest charge that is seldom seen."""
        model = self._model
        overflow = [max((route.cost_steps for route in each), default=0) for each in model.overflow]
        is_unseen = can_cost(model) & (self._charges < _LEAST_CHARGES)
        burst = np.sqrt(1 + model.load) * [mean_batch(batch) for batch in model.batch]
        return float((np.array([model.cost_steps, overflow]) * burst * is_unseen).max())


def _block_edges(model: Model) -> Floats:
    """Cut the horizon into the shortest blocks that will do, of whole periods of any demand."""
    shortest = _WARM_UPS_PER_BLOCK * warm_up_of(model)
    if max(shortest, model.demand.period if model.demand else 0) > model.horizon / _LEAST_BLOCKS:
        raise OutOfReach("the horizon has too few independent blocks of time for an approximation")
    length = max(model.horizon / _MOST_BLOCKS, shortest)
    if model.demand:
        length = model.demand.period * math.ceil(length / model.demand.period)
    return np.append(length * np.arange(round(model.horizon / length)), model.horizon)


def _merged(edges: Floats, costs: Floats, blocks: float) -> Floats:
    """Merge neighbours into about so many `blocks`, keeping them short where the cost lies."""
    shares = _TIME_SHARE / len(costs) + (1 - _TIME_SHARE) * costs / (costs.sum() or 1)
    group = np.floor(blocks * (np.cumsum(shares) - shares))
    return np.append(edges[:-1][np.diff(group, prepend=-1) > 0], edges[-1])
