"""Tail figures from weighted runs. Intervals come from between independent populations only."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...common.arrays import Floats
from ...stats.estimates import Estimate, positive_mean_estimate, scaled

_LEAST_EFFECTIVE = 10


def _effective(sums: Floats) -> float:
    return float(sums.sum() ** 2 / (sums * sums).sum()) if sums.any() else 0.0


@dataclass(frozen=True)
class Outcome:
    """One population's costs in steps, with weights that sum to an estimate of 1."""

    costs: Floats
    log_weights: Floats


class WeightedTail:
    """The law of the cost above `aim` steps, which is where the runs were steered."""

    def __init__(self, outcomes: Sequence[Outcome], aim: float) -> None:
        self.aim, self.populations = aim, len(outcomes)
        costs = np.concatenate([outcome.costs for outcome in outcomes])
        log_weights = np.concatenate([outcome.log_weights for outcome in outcomes])
        owners = np.repeat(np.arange(len(outcomes)), [len(outcome.costs) for outcome in outcomes])
        beyond = costs > aim
        self._costs, self._owners = costs[beyond], owners[beyond]
        # Weights are kept relative to the largest, or their squares could underflow.
        self.log_scale = float(log_weights[beyond].max(initial=-math.inf))
        self._weights = np.exp(log_weights[beyond] - self.log_scale)
        self._candidates = np.append(aim, np.unique(self._costs)).tolist()

    def _by_population(self, values: Floats) -> Floats:
        return np.bincount(self._owners, self._weights * values, self.populations).astype(float)

    def _mean(self, values: Floats) -> Estimate:
        sums = self._by_population(values)
        if not sums.any():
            return Estimate(0.0, 0.0, math.inf)
        error = sums.std(ddof=1) / math.sqrt(len(sums)) if len(sums) > 1 else math.inf
        found = positive_mean_estimate(float(sums.mean()), float(error), len(sums))
        # Where a few populations carry it all, heavier ones may not have been met yet.
        high = found.high if _effective(sums) >= min(len(sums) / 3, _LEAST_EFFECTIVE) else math.inf
        return scaled(Estimate(found.value, found.low, high), math.exp(self.log_scale))

    def sf(self, steps: float) -> Estimate:
        """Return P(cost > steps), for `steps` of at least the aim."""
        return self._mean((self._costs > steps).astype(float))

    def relative_error(self, steps: float) -> float:
        """Return the standard error of `sf` over its value."""
        sums = self._by_population((self._costs > steps).astype(float))
        if not sums.any() or len(sums) < 2:
            return math.inf
        return float(sums.std(ddof=1) / math.sqrt(len(sums)) / sums.mean())

    def effective_populations(self) -> float:
        """Return how many populations really carry the estimate; few means a doubtful interval."""
        return _effective(self._by_population(np.ones(len(self._costs))))

    def isf(self, chance: float) -> Estimate:
        """Return the cost exceeded with this chance, between the crossings of the band of `sf`.

        Below the aim nothing is known, so an end that would lie there is 0.
        """

        def crossing(end: Callable[[Estimate], float]) -> float:
            # The last candidate has no run beyond it, and so no upper bound.
            inner = self._candidates[:-1]
            place = bisect_left(
                inner,
                True,
                key=lambda x: end(self.sf(x)) <= chance or self.sf(x).value < chance / 100,
            )
            return float(self._candidates[place])

        value, low, high = map(crossing, (lambda e: e.value, lambda e: e.low, lambda e: e.high))
        is_open = self.sf(high).high > chance
        return Estimate(value, low * (low > self.aim), math.inf if is_open else high)

    def shortfall(self, chance: float) -> Estimate:
        """Return the quantile plus the mean excess over it ÷ `chance`."""
        quantile = self.isf(chance).value
        excess = scaled(self._mean(np.maximum(self._costs - quantile, 0)), 1 / chance)
        return Estimate(quantile + excess.value, quantile + excess.low, quantile + excess.high)
