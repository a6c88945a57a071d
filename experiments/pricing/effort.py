"""How much `prices` and `optimize` may simulate, and the loop that keeps to it."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import TypeVar

from ...common import checks
from ...common.feedback import progress
from ...model import units
from ...sim.execution.executors import in_order, opened, seed_from, worker_count

T = TypeVar("T")

#: With compiling and reporting, this keeps a command within a minute on two cores.
_DEFAULT_SECONDS = 45.0
#: Fewer runs than this say too little about their own spread.
FEWEST_RUNS = 24
#: More would only fill the memory; callers make their runs long enough for these to be enough.
MOST_RUNS = 500


@dataclass(frozen=True)
class Effort:
    """Work is predicted and never timed, so that a seed gives the same answer on any machine."""

    seed: int
    workers: int
    seconds: float  #: predicted, on one core
    may_stop_early: bool  #: whether precise figures end it; not if the user gave the time

    def repeat(
        self,
        label: str,
        run: Callable[[int], tuple[T, float]],
        share: float,
        is_precise: Callable[[list[T]], bool],
    ) -> list[T]:
        """Make runs 0, 1, ... until a `share` of the time is spent or their figures are precise.

        `run` returns its result and its predicted seconds.
        """
        results: list[T] = []
        allowed, spent = share * self.seconds, 0.0
        with opened(None, self.workers) as pool:
            for result, seconds in in_order(pool, run, count(), self.workers + 1):
                results.append(result)
                spent += seconds
                done = max(
                    min(spent / allowed, len(results) / FEWEST_RUNS), len(results) / MOST_RUNS
                )
                may_stop = self.may_stop_early and len(results) % FEWEST_RUNS == 0
                if done >= 1 or (may_stop and is_precise(results)):
                    break
                progress(label, done)
        progress(label, 1)
        return results


def checked_effort(rng: object, workers: int | None, max_seconds: float | None) -> Effort:
    """Return the effort that a command's arguments ask for."""
    with checks.at("max_seconds"):
        seconds = _DEFAULT_SECONDS if max_seconds is None else units.in_unit(max_seconds, "s")
    return Effort(seed_from(rng), worker_count(workers), seconds, max_seconds is None)
