"""What a rare-event sampler provides, and how its populations are repeated until precise."""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import count, islice
from typing import Protocol

import numpy as np

from ...common.feedback import progress
from ...stats.estimates import Estimate
from ..execution.executors import in_order
from .weighted import WeightedRuns, WeightedTail

#: Their estimates are skewed, so fewer would give intervals that cover too seldom.
_LEAST_POPULATIONS = 40
_MOST_POPULATIONS = 20_000
#: A round multiplies the populations by at least the first, so that rounds are few, and by at most
#: the second, since the error that asks for more is itself unsure.
_LEAST_GROWTH, _MOST_GROWTH = 1.2, 2

#: The streams of random numbers below one seed.
TUNING, ESTIMATE, CURVE = range(3)


def generator(seed: int, stream: int, number: int) -> np.random.Generator:
    """Return the random numbers of one population, whichever worker runs it."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, number)))


class Design(Protocol):
    """A sampler's settings for one part of the tail. Costs are in steps throughout."""

    @property
    def threshold(self) -> float:
        """The cost that the runs are pushed past."""

    @property
    def floor(self) -> float:
        """The least cost whose chance of being exceeded a population estimates."""

    @property
    def runs(self) -> int:
        """The runs that one population simulates."""

    @property
    def description(self) -> str:
        """What one population is, such as ``"1,000 guided runs"``."""

    @property
    def tuning_seconds(self) -> float:
        """The predicted time that it took to find these settings."""

    @property
    def most_at_once(self) -> int:
        """How many populations fit in memory together."""

    def run(self, rng: np.random.Generator) -> WeightedRuns:
        """Simulate one population."""


class Sampler(Protocol):
    """A rare-event method, set up for one model. A deadline is on the monotonic clock."""

    @property
    def seconds_per_run(self) -> float:
        """The predicted time: a formula and not a measurement, so that results reproduce."""

    @property
    def caveat(self) -> str:
        """A warning about the start; empty if none is due."""

    def design_for_cost(self, threshold: float, deadline: float) -> Design:
        """Tune the sampler to P(cost > threshold)."""

    def design_for_chance(self, chance: float, deadline: float) -> Design:
        """Tune the sampler to the cost that is exceeded with this chance."""

    def lower_curve(self, design: Design, chance: float) -> list[tuple[float, Estimate]]:
        """Return a rough curve below the design's floor, which is exceeded with this chance."""


@dataclass(frozen=True)
class _Task:
    design: Design
    seed: int

    def __call__(self, number: int) -> WeightedRuns:
        return self.design.run(generator(self.seed, ESTIMATE, number))


class Populations:
    """Runs a design's populations in order, so that the number of workers changes nothing."""

    def __init__(self, design: Design, seed: int, pool: Executor, window: int) -> None:
        """At most `window` populations are in flight at a time."""
        self._design, self._task, self._pool = design, _Task(design, seed), pool
        self._window = min(window, design.most_at_once)
        self._numbers = count()

    def exactly(self, populations: int) -> WeightedTail:
        """Return the tail from this many populations."""
        return self._tail(list(self._more(populations, math.inf)))

    def until_precise(
        self, error_of: Callable[[WeightedTail], float], wanted: float, deadline: float
    ) -> WeightedTail:
        """Run populations until `error_of` their tail is at most `wanted`, or until `deadline`.

        The error is looked at only after whole rounds, the first of which is already large.
        Stopping at the first good-looking moment would bias the estimate.
        """
        done: list[WeightedRuns] = []
        goal = _LEAST_POPULATIONS
        while True:
            done += self._more(goal - len(done), deadline)
            tail = self._tail(done)
            growth = (error_of(tail) / wanted) ** 2
            is_even = tail.effective_populations(self._design.threshold) >= _LEAST_POPULATIONS / 2
            is_over = time.monotonic() > deadline or goal == _MOST_POPULATIONS
            if (growth <= 1 and is_even) or is_over:
                break
            growth = min(max(growth, _LEAST_GROWTH), _MOST_GROWTH)
            goal = min(math.ceil(growth * goal), _MOST_POPULATIONS)
        progress("Sampling the tail", 1)
        return tail

    def _tail(self, populations: list[WeightedRuns]) -> WeightedTail:
        return WeightedTail(populations, self._design.floor)

    def _more(self, populations: int, deadline: float) -> Iterator[WeightedRuns]:
        numbers = list(islice(self._numbers, populations))
        for done, runs in enumerate(in_order(self._pool, self._task, numbers, self._window), 1):
            progress("Sampling the tail", done / populations)
            yield runs
            if time.monotonic() > deadline:
                break
