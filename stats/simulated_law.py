"""A cost distribution as far as independent runs reveal it. Every figure has a 95% interval."""

import math
from bisect import bisect_left
from fractions import Fraction

import numpy as np
from scipy import special

from ..common import checks
from ..common.arrays import Floats
from ..common.lattice import as_fraction, steps_within
from .estimates import (
    SIDE,
    UNDEFINED,
    Estimate,
    in_cost,
    positive_mean_estimate,
    proportion,
    scaled,
)
from .histogram import Moments, Sample, bin_width

#: Runs needed beyond a level before their spread says anything of the shortfall's error.
LEAST_TAIL_RUNS = 20


class SimulatedCost:
    """The simulated cost over the horizon. Methods have SciPy's names and give an `Estimate`."""

    def __init__(
        self, sample: Sample, step: Fraction, ceiling: float, mean: Estimate | None = None
    ) -> None:
        """`ceiling` bounds, in steps, what a run can cost; it serves where no cost was seen.

        `mean` is a better estimate than the runs' totals give, if there is one.
        """
        self._mean = mean
        self.sample, self.step, self._ceiling = sample, step, ceiling
        self.runs = sample.moments.count
        self._highest = sample.highest
        self.cumulative = np.cumsum(sample.counts)

    def mean(self) -> Estimate:
        """Return the expected cost."""
        return self._mean or scaled(self._mean_of(self.sample.moments), float(self.step))

    def std(self) -> Estimate:
        """Return the standard deviation."""
        if self.runs < 2:
            return UNDEFINED
        sd = self.sample.moments.sd_estimate()
        if not sd.value:
            sd = Estimate(0.0, 0.0, math.sqrt(proportion(0, self.runs).high) * self._ceiling)
        return scaled(sd, float(self.step))

    def var(self) -> Estimate:
        """Return the variance."""
        sd = self.std()
        return Estimate(sd.value**2, sd.low**2, sd.high**2)

    def sf(self, cost: float) -> Estimate:
        """Return P(cost > x)."""
        with checks.at("cost"):
            steps = float(steps_within(checks.finite(cost), self.step))
        # The two counts differ only where x falls inside a bin of several values.
        surely, possibly = (
            proportion(int(self.sample.counts[ends > steps].sum()), self.runs)
            for ends in (self.sample.values, self._highest)
        )
        return Estimate((surely.value + possibly.value) / 2, surely.low, possibly.high)

    def cdf(self, cost: float) -> Estimate:
        """Return P(cost ≤ x)."""
        above = self.sf(cost)
        return Estimate(1 - above.value, 1 - above.high, 1 - above.low)

    def pmf(self, cost: float) -> Estimate:
        """Return P(cost = x); undefined for a cost too large to have a bin to itself."""
        with checks.at("cost"):
            steps = float(as_fraction(checks.finite(cost)) / self.step)
        if self.sample.is_binned and bin_width(np.array(steps)) > 1:
            return UNDEFINED
        return proportion(int(self.sample.counts[self.sample.values == steps].sum()), self.runs)

    def ppf(self, level: float) -> Estimate:
        """Return the least x with P(cost ≤ x) ≥ level, bounded by two order statistics."""
        return in_cost(Estimate(*self._quantile_steps(level)), self.step)

    def isf(self, chance: float) -> Estimate:
        """Return the least x with P(cost > x) ≤ chance."""
        with checks.at("chance"):
            return self.ppf(float(1 - as_fraction(checks.fraction(chance))))

    def shortfall(self, level: float) -> Estimate:
        """Return x + E[(cost − x)⁺] / (1 − level), where x is the quantile at that level.

        With too few runs beyond the level, the interval runs from the least that the quantile can
        be and has no upper end.
        """
        quantile, least, _ = self._quantile_steps(level)
        values = self.sample.values
        excess = np.maximum(values - quantile, 0)
        tail = scaled(self._mean_of(Moments.of(excess, self.sample.counts)), 1 / (1 - level))
        low, high = quantile + tail.low, quantile + tail.high + (self._highest - values)[-1]
        if not self.has_enough_runs(level):
            low, high = least, math.inf
        return scaled(Estimate(quantile + tail.value, low, high), float(self.step))

    def has_enough_runs(self, level: float) -> bool:
        """Say whether enough runs lie beyond `level` to bound the shortfall there."""
        return self.runs * (1 - as_fraction(level)) >= LEAST_TAIL_RUNS

    def masses(self) -> tuple[Floats, Floats]:
        """The costs that occurred, and the share of the runs that had each."""
        costs = self.sample.values * self.step.numerator / self.step.denominator
        return costs, self.sample.counts / self.runs

    def _mean_of(self, moments: Moments) -> Estimate:
        if not moments.m2:
            unseen = proportion(0, self.runs).high
            return Estimate(
                moments.mean, moments.mean * (1 - unseen), moments.mean + unseen * self._ceiling
            )
        return positive_mean_estimate(moments.mean, moments.standard_error, self.runs)

    def _quantile_steps(self, level: float) -> tuple[float, float, float]:
        with checks.at("level"):
            level = checks.fraction(level)
        runs = self.runs

        def rank_at(chance: float) -> int:
            """The `chance` quantile of the number of runs at or below the true quantile."""
            return bisect_left(
                range(runs), chance, key=lambda k: special.betaincc(k + 1, runs - k, level)
            )

        ranks = [math.ceil(as_fraction(level) * runs), rank_at(SIDE), rank_at(1 - SIDE) + 1]
        at, below, above = np.searchsorted(self.cumulative, ranks)
        values = self.sample.values
        high = self._highest[above] if above < len(values) else math.inf
        return float(values[at]), float(values[below]) if ranks[1] else 0.0, float(high)

    def __repr__(self) -> str:
        return f"<simulated cost distribution of {self.runs:,} runs, mean {self.mean().value:.6g}>"
