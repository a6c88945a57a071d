"""Which requests of a log are lost, at any capacity."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ...common.arrays import Bools, Floats, Ints
from ...common.jit import kernel
from ...common.lattice import as_fraction, common_step
from ...model.capacity import Schedule, by_resource
from ...model.features import HOLDING_SHAPES, VARYING_RATES, Feature, features_of
from ...model.methods import declare
from ...model.scenario import LossSystem
from .. import admission
from ..requests import RequestLog
from .rescaling import rows_of

#: What a scenario says of its traffic does not matter, since the log supplies the requests.
_TRAFFIC = HOLDING_SHAPES | VARYING_RATES | Feature.GIVEN_START | Feature.SOURCES | Feature.BATCHES
ONE_PASS = declare("the replay of every capacity in one pass", _TRAFFIC)


@kernel
def lowest_free_units(start: Ints, end: Ints) -> Ints:
    """Give each request the lowest free unit of an unlimited row, numbered from 1.

    The first C units then behave as a pool of C would, so a request is lost at capacity C exactly
    when its number exceeds C.
    """
    unit = np.zeros(len(start), np.int64)
    # An entry that never comes to the top gives each heap its type, and keeps it from being empty.
    releases, free, opened = [(2**63 - 1, 0)], [2**63 - 1], 0
    for i in range(len(start)):
        while releases[0][0] <= start[i]:
            heapq.heappush(free, heapq.heappop(releases)[1])
        if len(free) > 1:
            unit[i] = heapq.heappop(free)
        else:
            opened += 1
            unit[i] = opened
        heapq.heappush(releases, (end[i], unit[i]))
    return unit


@dataclass(frozen=True, eq=False)
class Pool:
    """A system whose capacity is still to be chosen, in whole steps of its requests' sizes."""

    system: LossSystem
    step: Fraction
    seed: int

    @property
    def features(self) -> Feature:
        """The system's features."""
        return features_of(self.system)

    def units(self, steps: int) -> float:
        """Convert steps to units."""
        return float(steps * self.step)

    def least(self, is_enough: Callable[[float], bool], about: float = 1) -> float:
        """Find the least capacity that is enough, by bisection from one that is `about` right.

        With unequal sizes one more unit can lose more requests, by admitting a large one. The
        answer is then enough, and one step less is not.
        """
        # Powers of two make searches for different targets share their first replays.
        low, high = -1, 1 << max(int(about / self.step) - 1, 0).bit_length()
        while not is_enough(self.units(high)):
            low, high = high, 2 * high
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if is_enough(self.units(middle)) else (middle, high)
        return self.units(high)

    def at(self, capacity: float) -> LossSystem:
        """Return the system with this capacity. Every slot of a schedule moves by as much."""
        pools = by_resource(self.system.capacity)
        name, units = next(iter(pools.items()))
        if isinstance(units, Schedule):
            change = as_fraction(capacity) - as_fraction(max(units.units))
            slots = [max(float(as_fraction(slot) + change), 0.0) for slot in units.units]
            pools[name] = units.replace(units=slots)
        else:
            pools[name] = capacity
        return self.system.replace(capacity=pools if name else pools[name])


def pool_for(log: RequestLog, system: LossSystem, seed: int = 0) -> Pool:
    """Return the pool of a system whose classes are the log's."""
    return Pool(system, common_step(np.unique(log.size).tolist()), seed)


@dataclass(frozen=True, eq=False)
class Fates:
    """What became of a log's requests, which are given by their rows."""

    lost: Ints
    charged: Ints  #: the requests that cost anything
    cost: Floats  #: of each of those


class Replay:
    """The requests of a log that are `present`, ready to be replayed at one capacity or another."""

    def __init__(self, log: RequestLog, present: Bools, pool: Pool) -> None:
        self._log, self._present, self._pool = log, present, pool
        self._blocking_cost = np.array([traffic.blocking_cost for traffic in pool.system.classes])
        self._unit = None
        if in_one_pass(log, pool):
            rows = present & (log.size > 0)
            start = log.start[rows]
            unit = lowest_free_units(start, start + log.duration[rows])
            self._unit = np.zeros(len(log), np.min_scalar_type(unit.max(initial=0)))
            self._unit[rows] = unit

    def at(self, capacity: float) -> Fates:
        """Replay the requests from an empty start."""
        if self._unit is not None:
            lost = np.flatnonzero(self._unit > as_fraction(capacity) // self._pool.step)
        elif len(lost := np.flatnonzero(self._present)):
            outcome = admission.under(rows_of(self._log, lost), self._pool.at(capacity))
            lost = lost[~outcome.admitted]
        return Fates(lost, lost, self._blocking_cost[self._log.class_of[lost]])


def in_one_pass(log: RequestLog, pool: Pool) -> bool:
    """Say whether one pass serves every capacity: complete sharing, and one size besides 0."""
    return ONE_PASS.handles(pool) and bool(log.size.max() <= pool.units(1))
