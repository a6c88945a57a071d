"""What every engine gives back, and the tables that an engine may be given."""

from dataclasses import dataclass, field
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from ..analytic.chains.states import StateSpace
from ..common.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Tariffs:
    """Price lists under which the engines add up revenue."""

    space: StateSpace
    prices: Floats  #: (m, n, K) what an admitted call pays, by tariff, state and class


@dataclass
class Runs:
    """n runs of K classes, as far as they have got. Engines add to these in place."""

    calls: Ints  #: (K, n) in progress now
    offered: Ints  #: (K, n)
    refused: Ints  #: (K, n)
    busy: Floats  #: (K, n) calls in progress, integrated over time
    exposure: Floats  #: (K, n) the arrival rate, integrated over time
    refusing: Bools  #: (K, n) whether the present state would refuse the class
    revenue: Floats  #: (m, n) by tariff
    #: What an engine needs, beyond `calls`, to go on with a single run later.
    memory: Floats = field(default_factory=lambda: np.zeros(0))
    trace: list[tuple[Any, ...]] = field(default_factory=list)

    @classmethod
    def starting_from(cls, calls: Ints, tariffs: int) -> Self:
        """Return runs in which nothing has happened yet."""
        return cls(
            calls=calls,
            offered=np.zeros_like(calls),
            refused=np.zeros_like(calls),
            busy=np.zeros(calls.shape),
            exposure=np.zeros(calls.shape),
            refusing=np.zeros(calls.shape, dtype=bool),
            revenue=np.zeros((tariffs, calls.shape[1])),
        )


class Engine(Protocol):
    """A way of simulating. Its arguments and the seed alone decide its results."""

    @property
    def name(self) -> str:
        """How the user is told of it."""

    @property
    def side_by_side(self) -> int:
        """The number of runs that take no longer than one."""

    def seconds(self, duration: float) -> float:
        """Predict the time per run. A formula, not a measurement, so that results reproduce."""

    def advance(self, runs: Runs, begin: float, end: float, seed: np.random.SeedSequence) -> None:
        """Take `runs` from time `begin` to `end`, counting what happens from time 0 on."""


def rule_tables(space: StateSpace | None) -> tuple[Bools, NDArray[np.int32], NDArray[np.int32]]:
    """Return, by state and class, the decision and the states after an arrival and a departure.

    Without a space they are empty, which a kernel can test for without being compiled twice.
    """
    if space is None:
        nowhere = np.zeros((0, 0), dtype=np.int32)
        return np.zeros((0, 0), dtype=bool), nowhere, nowhere
    return space.admits, space.after, space.down[:, space.group_of]


def contiguous(*arrays: NDArray[Any]) -> list[NDArray[Any]]:
    """Give arrays one memory layout, since a kernel is compiled afresh for each that it meets."""
    return [np.ascontiguousarray(array) for array in arrays]


def stream(seed: np.random.SeedSequence, *key: int) -> np.random.SeedSequence:
    """Return the independent stream that `key` names below `seed`."""
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *key))
