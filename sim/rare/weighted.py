"""Tail figures from weighted runs. Intervals come from between independent populations only."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ...common import limits
from ...common.arrays import Floats
from ...stats.estimates import Estimate, positive_mean_estimate, scaled
from .causes import TailTraffic

#: An interval has an upper end once this many populations carry the estimate, or a third of all.
_LEAST_EFFECTIVE = 10
#: Where the curve is this far below a chance, the quantile is passed, whatever the band says.
_FAR_BELOW = 100


class Ceiling(NamedTuple):
    """A population's estimate of an event that holds whenever the cost reaches `level`."""

    level: float
    log_chance: float


@dataclass(frozen=True)
class WeightedRuns:
    """One population. The weights of its costs above x sum to an estimate of P(cost > x)."""

    costs: Floats  #: in steps
    log_weights: Floats
    traffic: TailTraffic | None = None
    ceiling: Ceiling | None = None

    @classmethod
    def merged(
        cls,
        costs: Floats,
        log_weights: Floats,
        traffic: TailTraffic | None = None,
        ceiling: Ceiling | None = None,
    ) -> Self:
        """Return the population with one entry for each distinct cost, to save memory."""
        distinct, place = np.unique(costs, return_inverse=True)
        summed = np.full(len(distinct), -math.inf)
        np.logaddexp.at(summed, place, log_weights)
        return cls(distinct, summed, traffic, ceiling)


class WeightedTail:
    """The distribution of the cost above `floor` steps; of lower costs nothing is known."""

    def __init__(self, populations: Sequence[WeightedRuns], floor: float) -> None:
        self.floor, self.populations = floor, len(populations)
        self.traffic = [runs.traffic for runs in populations]
        costs = np.concatenate([runs.costs for runs in populations])
        log_weights = np.concatenate([runs.log_weights for runs in populations])
        owners = np.repeat(np.arange(len(populations)), [len(runs.costs) for runs in populations])
        (order,) = np.nonzero(costs > floor)
        order = order[np.argsort(costs[order], kind="stable")]
        self._costs, self._owners = costs[order], owners[order]
        self._log_weights = log_weights[order]
        self._ceilings = [runs.ceiling for runs in populations if runs.ceiling]
        self._candidates = np.append(floor, np.unique(self._costs)).tolist()

    def _sums(self, steps: float, *, of_excess: bool = False) -> tuple[Floats, float]:
        """Return each population's P(cost > steps), or its E[(cost − steps)⁺], and their unit.

        The unit is the largest weight, without which the squares of the sums could underflow.
        """
        beyond = slice(np.searchsorted(self._costs, steps, "right"), None)
        log_unit = float(self._log_weights[beyond].max(initial=-math.inf))
        terms = np.exp(self._log_weights[beyond] - log_unit)
        if of_excess:
            terms *= self._costs[beyond] - steps
        sums = np.bincount(self._owners[beyond], terms, self.populations)
        return sums.astype(float), math.exp(log_unit)

    def sf(self, steps: float) -> Estimate:
        """Return P(cost > steps), for `steps` of at least the floor."""
        chance = _mean(*self._sums(steps))
        if chance.high == math.inf and self._ceilings and steps + 1 >= self._ceilings[0].level:
            # Too few runs got this far to bound the chance, but a likelier event still does.
            logs = np.array([ceiling.log_chance for ceiling in self._ceilings])
            log_unit = max(float(logs.max()), math.log(limits.TINY))
            return replace(chance, high=_mean(np.exp(logs - log_unit), math.exp(log_unit)).high)
        return chance

    def relative_error(self, steps: float) -> float:
        """Return the standard error of `sf` over its value."""
        sums, _ = self._sums(steps)
        return _standard_error(sums) / float(sums.mean()) if sums.any() else math.inf

    def effective_populations(self, steps: float) -> float:
        """Return how many populations really carry `sf`; few means a doubtful interval."""
        return _effective_count(self._sums(steps)[0])

    def isf(self, chance: float) -> Estimate:
        """Return the cost exceeded with this chance, between the crossings of the band of `sf`.

        Below the floor nothing is known, so an end that would lie there is 0.
        """

        def crossing(end: Callable[[Estimate], float]) -> float:
            def is_past(steps: float) -> bool:
                above = self.sf(steps)
                return end(above) <= chance or above.value < chance / _FAR_BELOW

            # The last candidate has no run beyond it, and so no upper bound.
            return float(self._candidates[bisect_left(self._candidates[:-1], True, key=is_past)])

        value, low, high = map(crossing, (lambda e: e.value, lambda e: e.low, lambda e: e.high))
        is_open = self.sf(high).high > chance
        return Estimate(value, low if low > self.floor else 0.0, math.inf if is_open else high)

    def shortfall(self, chance: float) -> Estimate:
        """Return the quantile plus the mean excess over it ÷ `chance`."""
        quantile = self.isf(chance).value
        excess = scaled(_mean(*self._sums(quantile, of_excess=True)), 1 / chance)
        return Estimate(quantile + excess.value, quantile + excess.low, quantile + excess.high)


def _standard_error(sums: Floats) -> float:
    return float(sums.std(ddof=1)) / math.sqrt(len(sums)) if len(sums) > 1 else math.inf


def _effective_count(sums: Floats) -> float:
    return float(sums.sum() ** 2 / (sums * sums).sum()) if sums.any() else 0.0


def _mean(sums: Floats, unit: float) -> Estimate:
    if not (sums.any() and unit):
        return Estimate(0.0, 0.0, math.inf)
    # The sums are skewed, so the upper end allows for one more population as heavy as any seen.
    heaviest = float(sums.max() - sums.mean()) / len(sums)
    mean = positive_mean_estimate(float(sums.mean()), _standard_error(sums), len(sums), heaviest)
    # Where a few populations carry it all, heavier ones may not have been met yet.
    is_bounded = _effective_count(sums) >= min(len(sums) / 3, _LEAST_EFFECTIVE)
    return scaled(Estimate(mean.value, mean.low, mean.high if is_bounded else math.inf), unit)
