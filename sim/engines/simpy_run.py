"""The bookkeeping of one SimPy run: units in use, random draws, and what is counted."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from random import Random
from typing import Any, NamedTuple, Self

import numpy as np
import simpy

from ...analytic.chains.states import StateSpace
from ...common.arrays import Floats
from ...common.errors import OutOfReach
from ...model.compiled import UNLIMITED, Model
from ...model.traffic import mean_batch
from ...model.user_policy import UserPolicy
from ..runs import counted_slots
from .variates import RatePath, holding_law

#: Each pending request is a Python object and a process, of about a kilobyte together.
_MOST_PRESENT = 500_000


class Place(NamedTuple):
    """A route of a class, in plain numbers."""

    owner: int
    #: For each resource that it needs: the position, size, occupancy limit and threshold.
    needs: list[tuple[int, int, int, int]]
    slowdown: float  #: multiplies holding times
    cost: float
    is_overflow: bool


@dataclass(frozen=True)
class Layout:
    """What all the runs of a model share."""

    model: Model
    space: StateSpace | None  #: holds the optimal rule, and the states that `prices` refers to
    prices: Floats
    within: float
    is_traced: bool
    places: list[list[Place]]  #: by class
    slot_ends: list[float]

    @classmethod
    def of(
        cls, model: Model, space: StateSpace | None, prices: Floats, within: float, is_traced: bool
    ) -> Self:
        """Lay out a model."""
        places = [list(_places(model, j)) for j in range(len(model.names))]
        slot_ends = counted_slots(model)[1:].tolist()
        return cls(model, space, prices, within, is_traced, places, slot_ends)


def _places(model: Model, j: int) -> Iterator[Place]:
    for n, route in enumerate(model.routes(j)):
        size, limit = route.size.tolist(), route.occupancy_limit.tolist()
        needs = [
            (r, size[r], limit[r], model.holding_limit[j].get(r, UNLIMITED))
            for r in np.flatnonzero(route.occupancy_limit < model.capacity).tolist()
        ]
        yield Place(j, needs, route.mean_holding / float(model.mean_holding[j]), route.cost, n > 0)


class Run:
    """The state and the counts of one run. Only what happens from time 0 on is counted."""

    def __init__(self, layout: Layout, start: list[int], begin: float, rng: Random) -> None:
        self.layout, self.model, self.places = layout, layout.model, layout.places
        self.env, self.rng, self.start = simpy.Environment(initial_time=begin), rng, start
        classes, resources, rule = len(start), len(self.model.capacity), self.model.rule
        self.holding = [holding_law(self.model, j) for j in range(classes)]
        self._rates = RatePath(self.model, begin, rng)
        self._policy = rule.fresh() if isinstance(rule, UserPolicy) else None

        self.calls = [0] * classes  #: in progress in their own size
        self.present = [0] * classes  #: in progress, waiting or about to retry
        self.in_progress = self.waiting = 0
        self.used, self.closed = [0] * resources, [0] * resources
        self._held: Counter[tuple[int, int]] = Counter()  #: steps by class and resource

        self.cost, self.revenue = 0.0, np.zeros(len(layout.prices))
        self.exposure, self.usage = [0.0] * classes, [0.0] * resources
        self.counts: dict[str, list[float]] = defaultdict(lambda: [0.0] * classes)
        self.own_counts: dict[str, float] = defaultdict(float)
        self.by_slot: Counter[tuple[int, int, int]] = Counter()  #: by lost or not, slot and class
        self.waits: list[tuple[int, float]] = []  #: the class and positive wait of those served
        self.trace: list[tuple[Any, ...]] = []

    def batch_rates(self, j: int) -> Iterator[tuple[float, float]]:
        """Yield each rate of the batches of class `j`, with the time at which it ends."""
        for rate, until in self._rates.stretches(j):
            self.exposure[j] += rate * max(until - max(self.env.now, 0), 0)
            yield rate / mean_batch(self.model.batch[j]), until

    def batch_size(self, j: int) -> int:
        """Draw the number of requests that arrive together."""
        batch = self.model.batch[j]
        return self.rng.choices(batch.counts, batch.shares)[0] if batch else 1

    def patience(self, j: int) -> float | None:
        """Draw the time after which a request gives up waiting; None if it never does."""
        wait = self.model.wait[j]
        if wait and wait.mean_patience:
            return self.rng.expovariate(1 / wait.mean_patience)
        return wait.timeout if wait else None

    def fits(self, place: Place) -> bool:
        """Say whether the capacity, reserves and thresholds leave room on a route."""
        for r, size, occupancy_limit, threshold in place.needs:
            if self.used[r] + self.closed[r] > occupancy_limit:
                return False
            if threshold < UNLIMITED and self._held[place.owner, r] + size > threshold:
                return False
        return True

    def rule_admits(self, j: int) -> bool:
        """Apply any Python policy or tabulated rule."""
        if self._policy:
            return self._policy.admits(self.calls, j, float(self.env.now), self.used, self.closed)
        return not self.layout.space or bool(self.layout.space.admits[self._rule_state(), j])

    def has_place_in_queue(self) -> bool:
        """Say whether another request may wait."""
        return self.model.queue.places is None or self.waiting < self.model.queue.places

    def change(self, place: Place, by: int) -> None:
        """Add or remove a call. It is booked to the horizon, and unbooked when it ends."""
        self.in_progress += by
        self.calls[place.owner] += 0 if place.is_overflow else by
        time_left = self._time_left()
        for r, size, _, threshold in place.needs:
            self.used[r] += by * size
            self.usage[r] += by * size * time_left
            if threshold < UNLIMITED:
                self._held[place.owner, r] += by * size

    def count(self, name: str, j: int, amount: float = 1) -> None:
        """Add to one of the counts that `tally` lists."""
        if self.env.now >= 0:
            self.counts[name][j] += amount

    def count_own(self, name: str, amount: float) -> None:
        """Add to a count of a user's model."""
        self.own_counts[name] += amount if self.env.now >= 0 else 0

    def charge(self, cost: float) -> None:
        """Add to the shadow cost."""
        if self.env.now >= 0:
            self.cost += cost

    def count_request(self, j: int) -> None:
        """Note a new request."""
        self.present[j] += 1
        if self.present[j] > _MOST_PRESENT:
            raise OutOfReach(
                f"over {_MOST_PRESENT:,} requests of one class were present at once, too many for "
                "the SimPy engine; shorten the horizon, or scale the load down"
            )
        self.count("requests", j)
        self._count_in_slot(0, j)

    def count_loss(self, j: int) -> None:
        """Note a lost request, and charge for it."""
        self.present[j] -= 1
        self.count("lost", j)
        self._count_in_slot(1, j)
        self.charge(float(self.model.blocking_cost[j]))

    def count_start(self, place: Place, arrived: float, attempted: float) -> None:
        """Note the start of a request, given when it first arrived and when it last tried."""
        now, j, counts = self.env.now, place.owner, self.counts
        if now < 0:
            return
        counts["served"][j] += 1
        counts["on_time"][j] += now - arrived <= self.layout.within
        if now > attempted:
            counts["wait_served"][j] += now - attempted
            self.waits.append((j, now - attempted))
        if place.is_overflow:
            counts["overflowed"][j] += 1
            self.cost += place.cost
        elif len(self.revenue):
            self.revenue += self.layout.prices[:, self._rule_state(), j]

    def count_queue(self, j: int, by: int) -> None:
        """Note that a request joins or leaves the queue. Its wait is booked as in `change`."""
        self.waiting += by
        self.count("queued", j, max(by, 0))
        self.counts["wait"][j] += by * self._time_left()

    def note(self, event: str, j: int, admitted: bool | None) -> None:
        """Trace an event, with the state and the total cost after it."""
        if self.layout.is_traced and self.env.now >= 0:
            name, state = self.model.names[j], tuple(self.calls)
            self.trace.append((self.env.now, event, name, admitted, state, self.cost))

    def _time_left(self) -> float:
        return float(self.model.horizon - max(self.env.now, 0))

    def _count_in_slot(self, kind: int, j: int) -> None:
        if (ends := self.layout.slot_ends) and self.env.now >= 0:
            self.by_slot[kind, bisect_right(ends, self.env.now % ends[-1]), j] += 1

    def _rule_state(self) -> int:
        assert self.layout.space is not None
        return int(self.layout.space.index(np.array(self.calls)))
