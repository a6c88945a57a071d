"""Runs a job's tasks on an executor, and merges them in order until there is reason to stop."""

import math
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass, field
from itertools import islice

from ...common.errors import InputError, OutOfReach
from ...common.feedback import progress, status, warn
from ..simulated import Ending
from ..summary import Summary
from . import executors
from .job import Job, Task, Unfinished

_SAVE_SECONDS = 3.0
_POLL_SECONDS = 0.2
#: A task on a cluster has milliseconds of overhead, so it takes up to a few seconds of batches.
_MOST_BUNDLED = 64
#: Below this much predicted work, starting processes takes longer than it saves.
_WORTH_PROCESSES = 3.0
#: Enough tasks in flight that no worker waits while results travel.
_TASKS_PER_SLOT = 3
#: A simulation predicted to take longer than this is announced.
_LONG_SECONDS = 120


@dataclass(frozen=True)
class Progress:
    """How far a simulation has got. The first two change together, so Ctrl-C cannot tear them."""

    batches: int = 0
    summary: Summary | None = None  #: of the first `batches` batches
    ahead: dict[int, Summary | Unfinished] = field(default_factory=dict)  #: later ones


def gather(
    job: Job,
    runs: int,
    seed: int,
    *,
    workers: int | None = None,
    executor: Executor | None = None,
    precision: Callable[[Summary], float] | None = None,
    max_seconds: float = math.inf,
    resume: Progress | None = None,
    save: Callable[[Progress], None] | None = None,
) -> tuple[Summary, Ending]:
    """Simulate up to `runs` runs; return their summary and why they ended.

    Parameters
    ----------
    precision
        Gives the share of the needed runs that a summary has; at 1 the simulation stops.
    resume, save
        Where to go on from, and what to call every few seconds and at the end.
    """
    runner = _Runner(job, runs, seed, resume or Progress(), precision)
    slots = executors.worker_count(workers)
    in_python = not job.engine.is_compiled
    tied_here = not job.can_travel
    if tied_here or (in_python and not executor and job.seconds_per_run * runs < _WORTH_PROCESSES):
        executor, slots = None, 1
    seconds = min(job.seconds_per_run * runs / slots, max_seconds)
    if not precision and seconds > _LONG_SECONDS:
        status(f"This may take {seconds / 60:,.0f} minutes; Ctrl-C reports the runs done so far.")
    began = saved = time.monotonic()
    ending: Ending | None = None
    try:
        with executors.opened(
            executor, min(slots, runner.batches), processes=in_python, deadline=began + max_seconds
        ) as pool:
            while not (ending := runner.merge()):
                window = _TASKS_PER_SLOT * executors.slots_of(pool, slots)
                window = 1 if isinstance(pool, executors.InPlace) else window
                runner.step(pool, window, runner.bundle(window) if executor else 1)
                now = time.monotonic()
                # The clock starts with the first result, so that compiling does not use it up.
                began = began if runner.gathered.batches or runner.gathered.ahead else now
                progress("Simulating", min(max(runner.done, (now - began) / max_seconds), 0.999))
                if save and now - saved > _SAVE_SECONDS:
                    _save_if_possible(save, runner.gathered)
                    saved = now
                if now - began > max_seconds and (runner.gathered.summary or job.plan.segments > 1):
                    ending = runner.merge() or "time"
                    break
    except KeyboardInterrupt:
        ending = "interrupt"
    finally:
        for future in runner.in_flight:
            future.cancel()
        progress("Simulating", 1)
    if save:
        _save_if_possible(save, runner.gathered)
    if runner.gathered.summary is None:
        if ending == "interrupt":
            raise KeyboardInterrupt
        raise OutOfReach(
            f"no run finished in {max_seconds:g} s; one takes {job.seconds_per_run:,.0f} s, so "
            "allow that much, or shorten the horizon"
        )
    return runner.gathered.summary, ending


def _save_if_possible(save: Callable[[Progress], None], gathered: Progress) -> None:
    """A full disk, or a file that another program has locked, must not cost the runs done."""
    try:
        save(gathered)
    except InputError as error:
        warn(f"A checkpoint was not saved, and the simulation was not stopped for that: {error}.")


def _unfinished(part: Summary | Unfinished | None) -> Unfinished | None:
    return part if isinstance(part, Unfinished) else None


@dataclass
class _Runner:
    job: Job
    runs: int
    seed: int
    gathered: Progress
    precision: Callable[[Summary], float] | None
    in_flight: dict[Future[list[Summary | Unfinished]], list[int]] = field(default_factory=dict)

    @property
    def batches(self) -> int:
        return -(-self.runs // self.job.plan.batch_runs)

    @property
    def done(self) -> float:
        """The share of the work that is done."""
        segments, gathered = self.job.plan.segments, self.gathered
        ahead = sum(getattr(part, "segments_done", segments) for part in gathered.ahead.values())
        precise = self.precision(gathered.summary) if self.precision and gathered.summary else 0
        return max((gathered.batches + ahead / segments) / self.batches, precise)

    def merge(self) -> Ending | None:
        """Merge a batch at a time, so that precision stops at the same one for any executor."""
        while True:
            if (
                self.precision
                and self.gathered.summary
                and self.precision(self.gathered.summary) >= 1
            ):
                return "precision"
            if self.gathered.batches == self.batches:
                return "runs"
            done, summary, ahead = self.gathered.batches, self.gathered.summary, self.gathered.ahead
            if not isinstance(finished := ahead.get(done), Summary):
                return None
            self.gathered = Progress(done + 1, summary + finished if summary else finished, ahead)
            del ahead[done]

    def step(self, pool: Executor, window: int, bundle: int) -> None:
        """Keep `window` tasks of up to `bundle` batches in flight, and collect what returns."""
        first, ahead, size = self.gathered.batches, self.gathered.ahead, self.job.plan.batch_runs
        busy = {batch for batches in self.in_flight.values() for batch in batches}
        waiting = (
            batch
            for batch in range(first, self.batches)
            if batch not in busy and not isinstance(ahead.get(batch), Summary)
        )
        # Running no further ahead of the merge than this bounds the memory.
        while len(self.in_flight) < window and (batches := list(islice(waiting, bundle))):
            if batches[0] >= first + window * bundle:
                break
            tasks: list[Task] = [
                Task(n, min(size, self.runs - n * size), _unfinished(ahead.get(n))) for n in batches
            ]
            self.in_flight[pool.submit(self.job.work, self.seed, tasks)] = batches
        for future in wait(self.in_flight, _POLL_SECONDS, FIRST_COMPLETED).done:
            ahead.update(zip(self.in_flight.pop(future), future.result(), strict=True))

    def bundle(self, window: int) -> int:
        """Return the batches for one remote task: few at the start and the end, and many between.

        Each is still summarised alone, so bundling cannot change the result.
        """
        done = self.gathered.batches
        most = _MOST_BUNDLED if self.job.plan.segments == 1 else 1
        return max(min(most, done // window, (self.batches - done) // (2 * window)), 1)
