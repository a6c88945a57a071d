"""What a rare-event sampler provides, and how its populations are repeated until precise."""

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

#: Enough to guess how many populations are needed.
PILOT_POPULATIONS = 8
#: Their estimates are skewed, so fewer would give intervals that cover too seldom.
LEAST_POPULATIONS = 40
_MOST_POPULATIONS = 20_000
#: More are run than a noisy error asks for, so that a second round is seldom needed.
_MARGIN = 1.3
#: One round multiplies the populations by at most this, since a large error is itself unsure.
_MOST_GROWTH = 16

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
        return self._tail(list(self._more(populations, float("inf"))))

    def until_precise(
        self, error_of: Callable[[WeightedTail], float], wanted: float, deadline: float
    ) -> WeightedTail:
        """Run populations until `error_of` their tail is at most `wanted`, or until `deadline`.

        A pilot fixes their number beforehand and is then dropped, because stopping at the first
        good-looking moment would bias the estimate. More are added only if that number falls short.
        """

        def needed(tail: WeightedTail) -> int:
            growth = min((error_of(tail) / wanted) ** 2, _MOST_GROWTH)
            return min(int(_MARGIN * growth * tail.populations) + 1, _MOST_POPULATIONS)

        pilot = list(self._more(PILOT_POPULATIONS, deadline))
        tail = self._tail(pilot)
        kept: list[WeightedRuns] = []
        goal = max(needed(tail), LEAST_POPULATIONS)
        while time.monotonic() < deadline and len(kept) < goal:
            kept += self._more(goal - len(kept), deadline)
            # If time ran out, then the pilot did not decide the number, and it may be used too.
            tail = self._tail(kept if len(kept) == goal else pilot + kept)
            is_uneven = tail.effective_populations(self._design.threshold) < LEAST_POPULATIONS / 2
            if error_of(tail) > wanted or is_uneven:
                goal = min(max(needed(tail), int(_MARGIN * goal)), _MOST_POPULATIONS)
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
