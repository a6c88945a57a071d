"""Which requests of a log are lost, at any capacity."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial

import numpy as np

from ...common.arrays import Bools, Floats, Ints
from ...common.feedback import collected_warnings
from ...common.jit import kernel
from ...common.lattice import as_fraction, common_step
from ...model.capacity import Schedule, by_resource
from ...model.compiled import compile_scenario
from ...model.features import Feature, features_of
from ...model.methods import declare
from ...model.scenario import LossSystem
from ...model.stability import persistent
from .. import admission
from ..figures import on_time
from ..matching import main_resource, with_capacity
from ..reading.cells import DAY
from ..requests import RequestLog

#: A shortcut for complete sharing. It loses exactly the requests that the event kernel does.
FROM_DEMAND = declare(
    "the replay from unlimited demand", admission.FROM_THE_LOG | Feature.GIVEN_START
)
#: The search for a capacity comes down from the peak by this factor at a time.
_STRIDE = 7 / 8


@kernel
def lost_under_sharing(start: Ints, end: Ints, size: Ints, excess: Ints) -> Bools:
    """Say which of some requests are lost under complete sharing.

    `excess` is by how much the units in use would pass the capacity just after each arrives, had
    no request ever been refused. Those truly in use are fewer by the lost requests that would
    still be in progress. So a request with no excess is always admitted and need not be passed,
    and a replay costs time only where the system is nearly full.
    """
    lost = np.zeros(len(start), np.bool_)
    # An end that never comes gives the heap its type, and keeps it from being empty.
    ends, missing = [(2**63 - 1, 0)], 0
    for i in range(len(start)):
        while ends[0][0] <= start[i]:
            missing -= heapq.heappop(ends)[1]
        if excess[i] > missing:
            lost[i] = True
            missing += size[i]
            heapq.heappush(ends, (end[i], size[i]))
    return lost


@dataclass(frozen=True, eq=False)
class Pool:
    """A system whose capacity is still to be chosen, in whole steps of its requests' sizes."""

    system: LossSystem
    step: Fraction
    seed: int
    first_day: int  #: from which a schedule runs
    within: float | None  #: the time of the service level

    @cached_property
    def features(self) -> Feature:
        """The system's features."""
        return features_of(self.system)

    @property
    def is_quick(self) -> bool:
        """Whether a further capacity costs only a small part of a replay."""
        return FROM_DEMAND.handles(self)

    @cached_property
    def never_give_up(self) -> Bools:
        """Mark the classes that wait or retry for ever, and have no overflow."""
        with collected_warnings(quiet=True):
            marked = persistent(compile_scenario(self.system))
        return np.asarray(marked & [not traffic.overflow for traffic in self.system.classes])

    def mean_units(self, capacity: float) -> float:
        """Return a capacity averaged over the slots of its schedule."""
        units = by_resource(self.at(capacity).capacity)[main_resource(self.system)]
        return float(np.mean(units.units if isinstance(units, Schedule) else units))

    def units(self, steps: int) -> float:
        """Convert steps to units."""
        return float(steps * self.step)

    def least(self, is_enough: Callable[[float], bool], about: float) -> float:
        """Find the least capacity that is enough, by bisection from one that is `about` right.

        With unequal sizes one more unit can lose more requests, by admitting a large one. The
        answer is then enough, and one step less is not.
        """
        low, high = None, max(int(about / self.step), 1)
        while not is_enough(self.units(high)):
            low, high = high, 2 * high
        # Come down in small strides, since a replay that loses much is slow.
        while low is None:
            below = min(int(high * _STRIDE), high - 1)
            low, high = (
                (None, below) if below >= 0 and is_enough(self.units(below)) else (below, high)
            )
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if is_enough(self.units(middle)) else (middle, high)
        return self.units(high)

    def at(self, capacity: float) -> LossSystem:
        """Return the system with this capacity. Every slot of a schedule moves by as much."""
        return with_capacity(self.system, capacity)


def pool_for(
    log: RequestLog, system: LossSystem, seed: int = 0, within: float | None = None
) -> Pool:
    """Return the pool of a system whose classes are the log's."""
    return Pool(system, common_step(np.unique(log.size).tolist()), seed, log.days.start, within)


@dataclass(frozen=True, eq=False)
class Fates:
    """What became of a log's requests, which are given by their rows."""

    lost: Ints
    charged: Ints  #: the requests that cost anything
    cost: Floats  #: of each of those
    late: Ints  #: those that do not start within the time of the service level, if at all
    overloaded: bool = False  #: whether requests pile up without end


Replay = Callable[[float], Fates]


class Replayer:
    """Prepares replays of any subset of a log's requests, from an empty start."""

    def __init__(self, log: RequestLog, pool: Pool) -> None:
        self._log, self._pool = log, pool
        self._blocking_cost = np.array([traffic.blocking_cost for traffic in pool.system.classes])
        if pool.is_quick:
            self._size = np.rint(log.size / float(pool.step)).astype(np.int64)
            self._end = log.start + log.duration
            self._by_end = np.argsort(self._end, kind="stable")
            # Releases come before admissions at the same instant.
            self._ended = np.searchsorted(self._end[self._by_end], log.start, side="right")

    def of(self, present: Bools) -> Replay:
        """Return the function that replays the `present` requests at a capacity."""
        if not self._pool.is_quick:
            return partial(self._by_kernel, present)
        size = self._size * present
        released = np.append(0, np.cumsum(size[self._by_end]))
        demand = (np.cumsum(size) - released[self._ended]) * present
        return partial(self._from_demand, demand.astype(np.min_scalar_type(demand.max(initial=0))))

    def _from_demand(self, demand: Ints, capacity: float) -> Fates:
        steps = min(as_fraction(capacity) // self._pool.step, np.iinfo(demand.dtype).max)
        rows = np.flatnonzero(demand > steps)
        excess = (demand[rows] - steps).astype(np.int64)
        times = self._log.start[rows], self._end[rows]
        lost = rows[lost_under_sharing(*times, self._size[rows], excess)]
        return Fates(lost, lost, self._blocking_cost[self._log.class_of[lost]], lost)

    def _by_kernel(self, present: Bools, capacity: float) -> Fates:
        pool, rows = self._pool, np.flatnonzero(present)
        if (outcome := self.in_full(present, capacity)) is None:
            # In the long run the backlog takes every unit, and all other requests are lost.
            lost = rows[~pool.never_give_up[self._log.class_of[rows]]]
            cost = self._blocking_cost[self._log.class_of[lost]]
            return Fates(lost, lost, cost, rows, overloaded=bool(len(rows)))
        late = lost = rows[~outcome.admitted]
        if pool.within is not None:
            late = rows[~on_time(outcome, pool.system, pool.within)]
        charged = outcome.cost > 0
        return Fates(lost, rows[charged], outcome.cost[charged], late)

    def in_full(self, present: Bools, capacity: float) -> admission.Replayed | None:
        """Replay on the event kernel; None if there is no request, or the system is overloaded."""
        if not present.any():
            return None
        log, pool = self._log.at(present), self._pool
        if (piling := pool.never_give_up[log.class_of]).any():
            load = log.size[piling] @ log.duration[piling] / (len(log.days) * DAY)
            if load and load >= pool.mean_units(capacity):
                return None
        return admission.under(log, pool.at(capacity), pool.seed, pool.first_day)
