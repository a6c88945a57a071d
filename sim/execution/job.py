"""A simulation as tasks that can run anywhere, in any order, and again if one is lost.

Runs are grouped in *batches*. Where a run is too long for one task, its time is cut into
*segments*. Each segment of each batch has its own random stream, and the plan depends on the
scenario alone, so the result does not depend on who does the work.
"""

import copy
import math
import operator
from dataclasses import dataclass
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from ...common.arrays import Floats
from ...model.compiled import Model
from ..runs import Engine, Runs, stream
from ..start import Draw
from ..summary import Summary
from ..tally import Tally, merged, tally_of, tally_of_halves

#: A task is long beside its overhead, and short beside a user's patience with Ctrl-C.
_TASK_SECONDS, _PYTHON_TASK_SECONDS, _SEGMENT_SECONDS = 0.04, 0.2, 0.3
#: Classes × runs simulated at once: enough to dwarf the Python around them, which holds the GIL.
_CHUNK_CELLS = 2**17
#: With fewer runs than this, intervals come from as many segments, if each can last long enough
#: for its two halves to be all but independent.
FEW_RUNS, _MEMORIES_PER_SEGMENT = 32, 100


@dataclass(frozen=True)
class TaskPlan:
    """How the runs are cut into tasks. A checkpoint keeps this, so that it resumes alike."""

    kernel: str  #: the name of the engine that the plan was made for
    warm_up: float  #: how long before time 0 runs begin
    batch_runs: int
    segments: int = 1
    by_segment: bool = False  #: whether the pieces of the tally are segments rather than runs

    def boundary(self, segment: int, horizon: float) -> float:
        """Return the time at which a segment begins."""
        remaining = (self.warm_up + horizon) * (1 - segment / self.segments)
        return horizon - remaining if segment else -self.warm_up


def plan_tasks(
    model: Model, engine: Engine, warm_up: float, memory: float, runs: int | None, *, paired: bool
) -> TaskPlan:
    """Cut runs into tasks. `memory` is the time scale on which the system forgets."""
    together, duration = engine.side_by_side, warm_up + model.horizon
    # Paired scenarios may differ in their warm-up, and must still batch alike.
    seconds = engine.seconds(model.horizon if paired else duration)
    if not engine.is_compiled:
        return TaskPlan(engine.name, warm_up, max(int(_PYTHON_TASK_SECONDS / seconds), 1))
    segments = math.ceil(engine.seconds(duration) * together / _SEGMENT_SECONDS)
    if runs and runs < FEW_RUNS:
        memory = max(memory, model.demand.period if model.demand else 0)
        if model.horizon >= max(segments, FEW_RUNS) * _MEMORIES_PER_SEGMENT * memory:
            return TaskPlan(engine.name, warm_up, together, max(segments, FEW_RUNS), True)
    if segments > 1:
        return TaskPlan(engine.name, warm_up, together, segments)
    return TaskPlan(
        engine.name, warm_up, max(int(_TASK_SECONDS / seconds / together), 1) * together
    )


@dataclass(frozen=True)
class Unfinished:
    """A batch that has done some of its segments."""

    segments_done: int
    runs: Runs
    tally: Tally  #: of those segments, if they are the pieces


class Task(NamedTuple):
    """The next segment of one batch."""

    batch: int
    runs: int
    so_far: Unfinished | None


@cache
def _keep_heap_warm() -> None:
    """Freeing one large block tells glibc to reuse smaller ones rather than map them afresh.

    Otherwise every chunk's arrays cost page faults, which serialise the threads.
    """
    np.empty(3 * 2**20)


@dataclass(frozen=True)
class Job:
    """All that a worker needs."""

    model: Model
    engine: Engine
    draw_start: Draw
    plan: TaskPlan
    tariffs: int
    samples: bool

    @property
    def seconds_per_run(self) -> float:
        """The predicted time, on one core."""
        return self.engine.seconds(self.plan.warm_up + self.model.horizon)

    @property
    def can_travel(self) -> bool:
        """Whether any code of the user's can be copied to another process."""
        code = (self.model.rule, self.model.custom)
        return all(getattr(each, "can_be_copied", True) for each in code)

    def work(self, seed: int, tasks: list[Task]) -> list[Summary | Unfinished]:
        """Do some tasks."""
        _keep_heap_warm()
        return [self._batch(seed, task) for task in tasks]

    def _batch(self, seed: int, task: Task) -> Summary | Unfinished:
        root = np.random.SeedSequence(seed, spawn_key=(task.batch,))
        chunk = max(_CHUNK_CELLS // len(self.model.names) // 32, 1) * 32
        parts = (
            self._segment(stream(root, first), min(chunk, task.runs - first), task.so_far)
            for first in range(0, task.runs, chunk)
        )
        return reduce(operator.add, parts)

    def _segment(
        self, seed: np.random.SeedSequence, count: int, so_far: Unfinished | None
    ) -> Summary | Unfinished:
        if so_far is None:
            calls = self.draw_start(np.random.default_rng(stream(seed, 0)), count)
            so_far = Unfinished(
                0, Runs.starting_from(np.ascontiguousarray(calls), self.tariffs), {}
            )
            runs = so_far.runs
        else:
            runs = copy.deepcopy(so_far.runs)  # A task that is lost must be able to run again.
        segment, tally = so_far.segments_done, so_far.tally
        begin, end = (self.plan.boundary(n, self.model.horizon) for n in (segment, segment + 1))
        if self.plan.by_segment and end > 0:
            middle = (max(begin, 0) + end) / 2
            first = self._counts_added(runs, begin, middle, stream(seed, 2 + segment, 0))
            second = self._counts_added(runs, middle, end, stream(seed, 2 + segment, 1))
            tally = merged(tally, tally_of_halves(first, second))
        else:
            self.engine.advance(runs, begin, end, stream(seed, 2 + segment))
        if segment + 1 < self.plan.segments:
            return Unfinished(segment + 1, runs, tally)
        if not self.plan.by_segment:
            tally = tally_of(runs.counts | _time_and_cost(self.model.horizon, runs.cost))
        rng = np.random.default_rng(stream(seed, 1))
        return Summary.of(self.model, runs, tally, rng, samples=self.samples)

    def _counts_added(
        self, runs: Runs, begin: float, end: float, seed: np.random.SeedSequence
    ) -> dict[str, Floats]:
        before, cost = dict(runs.counts), runs.cost.copy()
        self.engine.advance(runs, begin, end, seed)
        added = {name: counts - before.get(name, 0) for name, counts in runs.counts.items()}
        return added | _time_and_cost(end - max(begin, 0), runs.cost - cost)


def _time_and_cost(time: float, cost: Floats) -> dict[str, Floats]:
    return {"time": np.full((1, len(cost)), time), "cost": cost[None]}
