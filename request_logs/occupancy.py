"""The units that requests hold over time, added up exactly."""

import numpy as np

from ..common import limits
from ..common.arrays import Floats, Ints
from ..common.errors import InputError
from ..common.lattice import as_fraction, common_step, steps_within
from ..sim.engines.event.steps import ROUTE_BITS
from .requests import RequestLog

#: The event kernel stores a request's size and its route in one signed word.
_MOST_STEPS = 2 ** (63 - ROUTE_BITS) - 1


class Steps:
    """A log's sizes as whole multiples of their common step, so that sums of them are exact."""

    def __init__(self, log: RequestLog) -> None:
        sizes = np.unique(log.size) if np.ptp(log.size) else log.size[:1]
        self.step = common_step(sizes.tolist())
        counts = [steps_within(size, self.step) for size in sizes.tolist()]
        if counts[-1] > min(limits.CAPACITY_STEPS // len(log), _MOST_STEPS):
            raise InputError(
                f"{log.source}: the sizes have a common step of {float(self.step):g}, too fine to "
                "add up exactly; round them to fewer digits"
            )
        self.size: Ints = np.array(counts)[np.searchsorted(sizes, log.size)]

    def within(self, units: float) -> int:
        """Return the whole steps in so many units."""
        return min(as_fraction(units) // self.step, limits.CAPACITY_STEPS)

    def units(self, steps: Ints) -> Floats:
        """Convert steps to units."""
        return steps * float(self.step.numerator) / self.step.denominator


class Occupancy:
    """Stays of positive length, in order of their starts. Ends come before starts at a tie."""

    def __init__(self, start: Ints, end: Ints, size: Ints) -> None:
        by_end = np.argsort(end, kind="stable")
        self._start, self._end = start, end[by_end]
        self._taken, self._freed = (np.append(0, np.cumsum(each)) for each in (size, size[by_end]))

    def after_starts(self) -> Ints:
        """Return the amount in use just after each start."""
        ended = np.searchsorted(self._end, self._start, "right")
        return np.asarray(self._taken[1:] - self._freed[ended])

    def peaks(self, edges: Ints) -> Ints:
        """Return the most in use from each of some rising times to the next, or to the end."""
        first = np.searchsorted(self._start, edges)
        peaks: Ints = self._taken[first] - self._freed[np.searchsorted(self._end, edges, "right")]
        if (has_starts := np.diff(first, append=len(self._start)) > 0).any():
            highest = np.maximum.reduceat(self.after_starts(), first[has_starts])
            peaks[has_starts] = np.maximum(peaks[has_starts], highest)
        return peaks
