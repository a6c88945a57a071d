"""Capacities, sizes and a policy's limits, in whole steps of each resource."""

import math
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from ..common.arrays import Ints
from ..common.lattice import as_fraction, steps_within
from .capacity import Schedule, by_resource
from .features import Feature
from .policies import Thresholds
from .scenario import LossSystem, policy_amounts, resources, route_sizes, unit_steps

#: The value of a limit that is never reached.
UNLIMITED = 2**62


@dataclass(frozen=True, eq=False)
class Closures:
    """A resource's schedule, as the steps by which each slot falls short of the largest."""

    every: float
    steps: Ints

    @property
    def period(self) -> float:
        """The time after which the schedule repeats."""
        return self.every * len(self.steps)


class Pools:
    """A scenario's resources, and what each class may take of them."""

    def __init__(self, system: LossSystem) -> None:
        self.steps = unit_steps(system)
        self._stated = list(resources(system).values())
        self._sizes = route_sizes(system)
        self.capacity = np.array(list(map(steps_within, self._stated, self.steps)), dtype=np.int64)
        given = list(by_resource(system.capacity).values())
        self.closures = tuple(self._closures(r, each) for r, each in enumerate(given))
        means = [fmean(each.units) if isinstance(each, Schedule) else each for each in given]
        pairs = zip(self.steps, means, strict=True)
        self.step_share = np.array([step / mean if mean else math.nan for step, mean in pairs])
        amounts = {
            j: {r: units for r, units in enumerate(row) if units is not None}
            for j, row in policy_amounts(system).items()
        }
        is_thresholds = isinstance(system.policy, Thresholds)
        self._thresholds, self._reserves = (amounts, {}) if is_thresholds else ({}, amounts)

    def routes(self, j: int) -> list[tuple[Ints, Ints]]:
        """Return the size and the occupancy limit of each place where class `j` may start."""
        found = []
        for route in self._sizes[j]:
            size = np.zeros_like(self.capacity)
            for r, units in route.items():
                # Every size above the capacity is as good as any other, and this cannot overflow.
                size[r] = min(steps_within(units, self.steps[r]), self.capacity[r] + 1)
            limit = self.capacity - size
            for r, units in self._reserves.get(j, {}).items():
                # A reserve in one of a class's pools is no reason to keep it out of another.
                if size[r] or not self._uses(j, r):
                    usable = (as_fraction(self._stated[r]) - as_fraction(units)) // self.steps[r]
                    limit[r] = max(usable - int(size[r]), -1)
            found.append((size, limit))
        return found

    def holding_limit(self, j: int) -> dict[int, int]:
        """Return the thresholds that can bind class `j`, by resource position."""
        return {
            r: steps_within(units, self.steps[r])
            for r, units in self._thresholds.get(j, {}).items()
            if units < self._stated[r] and self._uses(j, r)
        }

    def call_limit(self, j: int) -> int:
        """Return the most calls of class `j` that its thresholds allow in its own size."""
        own, limits = self._sizes[j][0], self.holding_limit(j).items()
        counts = (steps // steps_within(own[r], self.steps[r]) for r, steps in limits if own.get(r))
        return min(counts, default=UNLIMITED)

    def features(self, j: int) -> Feature:
        """Return the policy's feature if it restricts class `j` without shutting it out."""
        if self.holding_limit(j):
            return Feature.THRESHOLDS
        if j in self._reserves:
            routes = self.routes(j)
            restricted = any((limit < self.capacity - size).any() for size, limit in routes)
            if restricted and any((limit >= 0).all() for _, limit in routes):
                return Feature.RESERVATION
        return Feature.NONE

    def _uses(self, j: int, r: int) -> bool:
        return any(route.get(r) for route in self._sizes[j])

    def _closures(self, r: int, capacity: float | Schedule) -> Closures | None:
        if not isinstance(capacity, Schedule) or len(set(capacity.units)) == 1:
            return None
        open_steps = np.array([steps_within(units, self.steps[r]) for units in capacity.units])
        return Closures(float(capacity.every), self.capacity[r] - open_steps)
