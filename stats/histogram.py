"""Summaries of simulated values that merge, and whose size does not grow with the runs."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..common.arrays import Floats, Ints
from .estimates import Estimate, mean_estimate, student

#: A histogram tells apart all whole numbers below 2**BITS, and keeps BITS digits of larger ones.
BITS = 18
#: Up to this many distinct values are kept as they are, however large.
_MOST_UNBINNED = 4096


@dataclass(frozen=True)
class Moments:
    """A count, a mean, and the sums of the 2nd, 3rd and 4th powers of deviations from it."""

    count: int = 0
    mean: float = 0.0
    m2: float = 0.0
    m3: float = 0.0
    m4: float = 0.0

    @classmethod
    def of(cls, values: Floats, counts: Ints | None = None) -> Self:
        """Summarise values, each of which occurred once or `counts` times."""
        weights = np.ones(len(values)) if counts is None else counts.astype(float)
        # Plain sums: a BLAS product could round differently on another worker.
        mean = (weights * values).sum() / weights.sum()
        deviation = values - mean
        squares = weights * deviation * deviation
        sums = (squares, squares * deviation, squares * deviation * deviation)
        return cls(int(weights.sum()), float(mean), *(float(terms.sum()) for terms in sums))

    def __add__(self, other: "Moments") -> "Moments":
        """Merge by the pairwise formulas of Pébay (2008), Sandia report SAND2008-6212."""
        if not (count := self.count + other.count):
            return self
        a, b, gap = self.count / count, other.count / count, other.mean - self.mean
        between = count * a * b * gap**2
        return Moments(
            count,
            self.mean + b * gap,
            self.m2 + other.m2 + between,
            self.m3 + other.m3 + between * gap * (a - b) + 3 * gap * (a * other.m2 - b * self.m2),
            self.m4
            + other.m4
            + between * gap**2 * (a * a - a * b + b * b)
            + 6 * gap**2 * (a * a * other.m2 + b * b * self.m2)
            + 4 * gap * (a * other.m3 - b * self.m3),
        )

    @property
    def variance(self) -> float:
        """The unbiased sample variance; NaN for a single value."""
        return self.m2 / (self.count - 1) if self.count > 1 else float("nan")

    @property
    def standard_error(self) -> float:
        """That of the mean."""
        return float(np.sqrt(self.variance / self.count))

    def sd_estimate(self) -> Estimate:
        """Return the sd, with an interval from its kurtosis on a log scale (Bonett, 2006)."""
        count, sd = self.count, math.sqrt(self.variance)
        if not (self.m2**2):
            return Estimate(sd, 0.0, math.inf)
        excess = max(count * self.m4 / self.m2**2 - (count - 3) / count, 0)
        stretch = math.exp(student(count) * math.sqrt(excess / (count - 1)) / 2)
        return Estimate(sd, sd / stretch, sd * stretch)

    def mean_estimate(self) -> Estimate:
        """Return the mean with Student's interval."""
        return mean_estimate(self.mean, self.standard_error, self.count)


def bin_width(values: Floats) -> Floats:
    """Return how many whole numbers share the bin of each value."""
    return np.asarray(np.ldexp(1.0, np.maximum(np.frexp(values)[1] - BITS, 0)))


@dataclass(frozen=True, eq=False)
class Sample:
    """A histogram of costs, counted in cost steps, with their unrounded moments."""

    values: Floats  #: the lowest value of each occupied bin, rising
    counts: Ints
    moments: Moments
    is_binned: bool = False  #: whether large values share bins; until then each has its own

    @classmethod
    def of(cls, costs: Floats) -> "Sample":
        """Summarise whole, non-negative costs."""
        if costs.max() < 2**BITS:
            counts = np.bincount(costs.astype(np.intp))
            occupied = np.flatnonzero(counts)
            values, counts = occupied.astype(float), counts[occupied]
            return cls(values, counts, Moments.of(values, counts))
        return _bounded(*np.unique(costs, return_counts=True), Moments.of(costs), is_binned=False)

    @property
    def highest(self) -> Floats:
        """The highest value of each occupied bin."""
        return self.values + (bin_width(self.values) - 1) * self.is_binned

    def in_largest_step(self) -> tuple["Sample", int]:
        """Return the sample in the largest step that divides its values, and that step."""
        if self.is_binned or self.values[-1] >= 2**53:
            return self, 1
        step, moments = int(np.gcd.reduce(self.values.astype(np.int64))) or 1, self.moments
        sums = (moments.mean, moments.m2, moments.m3, moments.m4)
        rescaled = (total / float(step) ** power for power, total in enumerate(sums, start=1))
        return Sample(self.values / step, self.counts, Moments(moments.count, *rescaled)), step

    def __add__(self, other: "Sample") -> "Sample":
        values = np.union1d(self.values, other.values)
        counts = np.zeros(len(values), dtype=np.int64)
        for part in (self, other):
            counts[np.searchsorted(values, part.values)] += part.counts
        moments = self.moments + other.moments
        return _bounded(values, counts, moments, is_binned=self.is_binned or other.is_binned)


def _bounded(values: Floats, counts: Ints, moments: Moments, *, is_binned: bool) -> Sample:
    """Put large values in bins once there are too many to keep apart."""
    if values[-1] < 2**BITS or not (is_binned or len(values) > _MOST_UNBINNED):
        return Sample(values, counts, moments, is_binned)
    width = bin_width(values)
    lowest, first = np.unique(np.floor(values / width) * width, return_index=True)
    return Sample(lowest, np.add.reduceat(counts, first), moments, is_binned=True)
