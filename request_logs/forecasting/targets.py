"""What a capacity must achieve, and the search for the least that does."""

from collections.abc import Callable
from dataclasses import astuple, dataclass

import numpy as np

from ...common.arrays import Floats
from ...common.errors import OutOfReach
from ...stats.estimates import SIDE, Estimate
from ..fitting.counts import ratio
from .days import Days

#: No more capacity than this many times the most ever in use can help.
_HEADROOM = 64
#: Capacities compared in each round of the search for the least total cost.
_GRID = 12
#: Allows for rounding in sums of chances, which may equal a target exactly.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Sizing:
    """The capacity to recommend, and the range of what the coming days may turn out to need."""

    capacity: float
    low: float
    high: float


def quantiles(values: Floats, chance: Floats, levels: Floats | float) -> Floats:
    """Return the least values that are not exceeded with each of the probabilities `levels`."""
    order = np.argsort(values, kind="stable")
    below = np.cumsum(chance[order])
    return np.asarray(values[order][np.searchsorted(below, levels * (below[-1] - _ROUNDING))])


def over_futures(values: Floats) -> Estimate:
    """Return the median of a figure of each future, and the range that holds 95% of them."""
    return Estimate(*np.quantile(values, [0.5, SIDE, 1 - SIDE], method="inverted_cdf").tolist())


def blocking(days: Days, capacity: float) -> Floats:
    """Return the share of its requests that each future loses."""
    return share_of(days, days.at(capacity).lost)


def share_of(days: Days, counts: Floats) -> Floats:
    """Return a count on each replayed day as a share of each future's requests."""
    return ratio(days.per_future(counts), days.per_future(days.offered))


@dataclass(frozen=True)
class MaxBlocking:
    """At most this share of the coming days' requests is lost."""

    share: float

    def size(self, days: Days) -> Sizing:
        """Recommend a capacity as `_for_share` does."""
        return _for_share(days, lambda capacity: days.at(capacity).lost, self.share)


@dataclass(frozen=True)
class ServiceLevel:
    """At least this share of the requests starts in time, and any other target is met too."""

    share: float
    also: "MaxBlocking | Budget | None" = None

    def size(self, days: Days) -> Sizing:
        """Recommend a capacity as `_for_share` does, or the other target's if that is larger."""
        own = _for_share(days, lambda capacity: days.at(capacity).late, 1 - self.share)
        other = self.also.size(days) if self.also else own
        return Sizing(*map(max, astuple(own), astuple(other)))


@dataclass(frozen=True)
class Budget:
    """A day's lost requests cost at most `cost`, with probability `level`."""

    cost: float
    level: float

    def size(self, days: Days) -> Sizing:
        """Recommend the capacity at which the forecast's own quantile is within the budget."""

        def within(capacity: float) -> Floats:
            return (days.at(capacity).cost <= self.cost).astype(float)

        def chance(capacity: float) -> float:
            return float((days.per_future(within(capacity)) >= self.level - _ROUNDING).mean())

        best = _least(days, lambda capacity: float(days.chance @ within(capacity)), self.level)
        low, high = (_least(days, chance, wanted) for wanted in (SIDE, 1 - SIDE))
        return Sizing(best, min(low, best), max(high, best))


@dataclass(frozen=True)
class LeastCost:
    """The least sum of the lost requests' cost and `unit_cost` for each unit, per day."""

    unit_cost: float

    def size(self, days: Days) -> Sizing:
        """Recommend the capacity with the least expected total."""
        nothing_lost = _least(days, lambda capacity: not days.at(capacity).cost.any(), 1)
        stable = _least(days, days.is_stable, 1) if days.pool.never_give_up.any() else 0
        low, high = (round(units / days.pool.step) for units in (stable, nothing_lost))
        tried: set[float] = set()
        while True:
            steps = np.unique(np.linspace(low, high, _GRID + 1).round().astype(int)).tolist()
            grid = [days.pool.units(step) for step in steps]
            tried.update(grid)
            best = int(np.argmin([days.chance @ self._total(days, each) for each in grid]))
            if high - low <= _GRID:
                break
            low, high = steps[max(best - 1, 0)], steps[min(best + 1, len(steps) - 1)]
        capacities = np.array(sorted(tried))
        totals = [days.per_future(self._total(days, each)) for each in capacities.tolist()]
        needs = capacities[np.argmin(totals, axis=0)]
        least, most = np.quantile(needs, [SIDE, 1 - SIDE], method="inverted_cdf").tolist()
        return Sizing(grid[best], min(least, grid[best]), max(most, grid[best]))

    def _total(self, days: Days, capacity: float) -> Floats:
        return self.unit_cost * capacity + days.at(capacity).cost


Target = MaxBlocking | ServiceLevel | Budget | LeastCost


def _for_share(days: Days, missed: Callable[[float], Floats], share: float) -> Sizing:
    """Size for at most a `share` of the requests being `missed`, which counts them by day.

    The capacity must do so in half of the futures, and on the recent days as they were: a dip of
    a week or two is no ground for less than those needed.
    """

    def chance(capacity: float) -> float:
        return float((share_of(days, missed(capacity)) <= share + _ROUNDING).mean())

    def is_enough(capacity: float) -> bool:
        lately = ratio(days.recorded @ missed(capacity), days.recorded @ days.offered)
        return bool(lately <= share + _ROUNDING) and chance(capacity) >= 0.5

    best = _least(days, is_enough, 1)
    low, high = (_least(days, chance, wanted) for wanted in (SIDE, 1 - SIDE))
    return Sizing(best, min(low, best), max(high, best))


def _least(days: Days, chance: Callable[[float], float], wanted: float) -> float:
    """Find the least capacity whose `chance` is at least `wanted`, and is not overloaded."""

    def is_enough(capacity: float) -> bool:
        enough = days.is_stable(capacity) and chance(capacity) >= wanted - _ROUNDING
        if not enough and capacity > _HEADROOM * max(days.peak, days.pool.units(1)):
            raise OutOfReach(
                f"no capacity up to {capacity:g} meets the target, so the policy itself turns too "
                "many away; loosen it, or the target"
            )
        return enough

    return days.pool.least(is_enough, days.peak)
