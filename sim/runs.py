"""What every engine gives back, and the tables that an engine may be given."""

import math
from dataclasses import dataclass, field
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from ..analytic.chains.states import StateSpace
from ..common.arrays import Bools, Floats, Ints
from ..model.compiled import Model
from ..model.cycles import cycle_length, periods, slots_of_cycle
from .wait_histogram import WAIT_BINS

#: Counts with many rows are kept for this many groups of runs, not for each: enough for intervals.
GROUPS = 16
#: Blocking is counted by slot and class only up to this many of them.
_MOST_SLOT_CELLS = 20_000


@dataclass(frozen=True)
class Tariffs:
    """Price lists under which the engines add up revenue."""

    space: StateSpace
    prices: Floats  #: (m, n, K) what an admitted call pays, by tariff, state and class


@dataclass
class Runs:
    """n runs of K classes, as far as they have got. Engines add to these in place."""

    calls: Ints  #: (K, n) in progress now, in their own size
    cost: Floats  #: (n,) the shadow cost, in steps
    exposure: Floats  #: (K, n) the arrival rate, integrated over time
    refusing: Bools  #: (K, n) whether the present state would refuse the class
    revenue: Floats  #: (m, n) by tariff
    #: By the names in `tally`, with a column for each run or group of runs.
    counts: dict[str, Floats] = field(default_factory=dict)
    #: What an engine needs, beyond `calls`, to go on with a single run later.
    memory: dict[str, NDArray[Any]] = field(default_factory=dict)
    trace: list[tuple[Any, ...]] = field(default_factory=list)

    @classmethod
    def starting_from(cls, calls: Ints, tariffs: int) -> Self:
        """Return runs in which nothing has happened yet."""
        return cls(
            calls=calls,
            cost=np.zeros(calls.shape[1]),
            exposure=np.zeros(calls.shape),
            refusing=np.zeros(calls.shape, dtype=bool),
            revenue=np.zeros((tariffs, calls.shape[1])),
        )

    def add(self, name: str, counts: Floats) -> None:
        """Add to a named count. Its earlier array is left as it was."""
        self.counts[name] = self.counts[name] + counts if name in self.counts else counts

    def add_slots(self, table: Floats) -> None:
        """Add requests and losses, given by (group, 0 for requests or 1 for lost, slot, class)."""
        if table.size:
            for kind, name in enumerate(("slot_requests", "slot_lost")):
                self.add(name, table[:, kind].reshape(len(table), -1).T)

    def add_waits(self, histogram: Floats, served: Floats) -> None:
        """Add positive waits by (group, waiting class, bin), of those served by (class, run)."""
        if histogram.size:
            groups, runs = len(histogram), served.shape[1]
            longer = np.cumsum(histogram[:, :, ::-1], axis=2)[:, :, ::-1]
            by_group = np.add.reduceat(served, -(-np.arange(groups) * runs // groups), axis=1)
            self.add("longer_waits", longer.reshape(groups, -1).T)
            self.add("all_waits", np.repeat(by_group, WAIT_BINS, axis=0))


class Engine(Protocol):
    """A way of simulating. Its arguments and the seed alone decide its results."""

    @property
    def name(self) -> str:
        """How the user is told of it."""

    @property
    def side_by_side(self) -> int:
        """How many runs it advances at once, so that fewer take just as long."""

    @property
    def is_compiled(self) -> bool:
        """Whether it frees the GIL, and can leave off in the middle of a run."""

    def seconds(self, duration: float) -> float:
        """Predict the time per run. A formula, not a measurement, so that results reproduce."""

    def advance(self, runs: Runs, begin: float, end: float, seed: np.random.SeedSequence) -> None:
        """Take `runs` from time `begin` to `end`, counting what happens from time 0 on."""


def counted_slots(model: Model) -> Floats:
    """Return the edges of the slots by which blocking is counted; empty if it is not."""
    cycle, lengths = cycle_length(model), periods(model)
    repeats = [cycle / (every * slots) for every, slots in lengths]
    cells = len(model.names) * max((cycle / every for every, _ in lengths), default=0)
    if not all(math.isclose(n, round(n)) for n in repeats) or cells > _MOST_SLOT_CELLS:
        return np.zeros(0)
    edges = slots_of_cycle(model).edges
    return edges if len(edges) > 2 else np.zeros(0)


def rule_tables(space: StateSpace | None) -> tuple[Bools, NDArray[np.int32], NDArray[np.int32]]:
    """Return, by state and class, the decision and the states after an arrival and a departure.

    Without a space they are empty, which a kernel can test for without being compiled twice.
    """
    if space is None:
        nowhere = np.zeros((0, 0), dtype=np.int32)
        return np.zeros((0, 0), dtype=bool), nowhere, nowhere
    return space.admits, space.after, space.down[:, space.group_of]


def weighted_sums(weights: Floats | Ints, values: Floats) -> Floats:
    """Return ``weights.T @ values``. A BLAS product could round differently on another worker."""
    sums = np.zeros((weights.shape[1], values.shape[1]))
    for row, column in zip(*np.nonzero(weights), strict=True):
        sums[column] += float(weights[row, column]) * values[row]
    return sums


def contiguous(*arrays: NDArray[Any]) -> list[NDArray[Any]]:
    """Give arrays one memory layout, since a kernel is compiled afresh for each that it meets."""
    return [np.ascontiguousarray(array) for array in arrays]


def stream(seed: np.random.SeedSequence, *key: int) -> np.random.SeedSequence:
    """Return the independent stream that `key` names below `seed`."""
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *key))
