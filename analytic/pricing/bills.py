"""The distribution of one request's price, and of a bill for several made at independent times."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft

from ...common import checks
from ...common.arrays import Floats

#: Requests in one bill. Up to here, the grid adds less than 1% to a typical bill's variance.
MOST_REQUESTS = 1_000_000
#: The grid has at least so many points, and so many times the square root of the requests.
_LEAST_POINTS, _POINTS_PER_ROOT_REQUEST = 2**15, 2**9
#: The chance that a bill lies outside its grid, where it would wrap round.
_OUTSIDE = 1e-12
#: The binary digits that tell prices apart in `condensed`.
_KEPT_BITS = 13
#: Amounts that differ by less than this share differ by rounding alone.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class PriceDistribution:
    """The distribution of an amount of money, which may be negative. Methods follow SciPy's names.

    Attributes
    ----------
    resolution
        The step of the grid to which each request's price was rounded, up or down so as to keep its
        mean; 0 if none was. `mean`, `std` and `p_zero` never depend on it.
    p_zero
        The chance that every request is free.
    """

    amounts: Floats  #: rising
    mass: Floats  #: the probability of each amount
    expected: float
    variance: float
    p_zero: float
    resolution: float = 0.0

    @classmethod
    def of(cls, amounts: Floats, weights: Floats) -> Self:
        """Return the distribution that gives each amount its weight."""
        distinct, which = np.unique(amounts[weights > 0], return_inverse=True)
        mass = np.bincount(which, weights[weights > 0]) / weights.sum()
        mean = float(mass @ distinct)
        variance = float(mass @ (distinct - mean) ** 2)
        return cls(distinct, mass, mean, variance, float(mass[distinct == 0].sum()))

    def mean(self) -> float:
        """Return the expected amount."""
        return self.expected

    def std(self) -> float:
        """Return the standard deviation."""
        return math.sqrt(self.variance)

    def sf(self, amount: float) -> float:
        """Return P(paid > amount)."""
        with checks.at("amount"):
            return min(float(self.mass[self.amounts > checks.finite(amount)].sum()), 1.0)

    def cdf(self, amount: float) -> float:
        """Return P(paid ≤ amount)."""
        with checks.at("amount"):
            return min(float(self.mass[self.amounts <= checks.finite(amount)].sum()), 1.0)

    def ppf(self, level: float) -> float:
        """Return the least x with P(paid ≤ x) ≥ level."""
        with checks.at("level"):
            place = np.searchsorted(self.cumulative, checks.fraction(level) * (1 - 1e-13))
        return float(self.amounts[min(int(place), len(self.amounts) - 1)])

    def shortfall(self, level: float) -> float:
        """Return x + E[(paid − x)⁺] / (1 − level), where x is the quantile at that level."""
        quantile = self.ppf(level)
        return quantile + float(self.mass @ np.maximum(self.amounts - quantile, 0)) / (1 - level)

    def scaled(self, factor: float) -> "PriceDistribution":
        """Return the distribution of the amount times `factor`."""
        return PriceDistribution.of(factor * self.amounts, self.mass)

    @cached_property
    def cumulative(self) -> Floats:
        """P(paid ≤ amount) at each of `amounts`."""
        return np.cumsum(self.mass)

    def __repr__(self) -> str:
        return f"<price distribution with mean {self.mean():.6g} and sd {self.std():.6g}>"


def price_distribution(prices: Floats, weights: Floats) -> PriceDistribution | None:
    """Return the distribution of weighted prices, NaN being a refusal; None if none is paid."""
    weights = np.where(np.isnan(prices), 0.0, weights)
    return PriceDistribution.of(prices, weights) if weights.any() else None


def condensed(prices: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Merge the prices that agree to about four digits into their weighted mean.

    This keeps the mean, and all but about 1e-8 of the mean square.
    """
    fraction, exponent = np.frexp(prices)
    rounded = np.ldexp(np.round(fraction * 2**_KEPT_BITS), exponent)
    which = np.unique(rounded, return_inverse=True)[1]
    total = np.bincount(which, weights).astype(float)
    return np.bincount(which, weights * prices) / total, total


def bill_distribution(items: Sequence[tuple[PriceDistribution, int]]) -> PriceDistribution:
    """Return the distribution of a sum of independent prices, given how many of each there are.

    Prices share no lattice, so they are put on a grid, where the sum is a product of Fourier
    transforms. Probabilities are good to about 1e-10, not to their own size.
    """
    items = [(paid, count) for paid, count in items if count]
    if len(items) == 1 and items[0][1] == 1:
        return items[0][0]
    mean = math.fsum(count * paid.mean() for paid, count in items)
    variance = math.fsum(count * paid.variance for paid, count in items)
    p_zero = math.prod(paid.p_zero**count for paid, count in items)
    requests = sum(count for _, count in items)
    low, high = _likely_range(items, mean, variance)
    if high - low <= _ROUNDING * abs(mean):
        return PriceDistribution(np.array([mean]), np.ones(1), mean, variance, p_zero)

    wanted = max(_LEAST_POINTS, _POINTS_PER_ROOT_REQUEST * math.sqrt(requests))
    step = _round_step((high - low) / wanted)
    # Rounding moves each price by less than a step, which Hoeffding's bound allows for.
    margin = math.ceil(math.sqrt(-requests * math.log(_OUTSIDE) / 2)) + 1
    first = math.floor(low / step) - margin
    points = fft.next_fast_len(math.ceil(high / step) + margin - first, real=True)
    transform = np.ones(points // 2 + 1, dtype=complex)
    for paid, count in items:
        below, share = np.divmod(paid.amounts / step, 1)
        place = (below % points).astype(np.intp)
        grid = np.bincount(place, paid.mass * (1 - share), points)
        grid += np.bincount((place + 1) % points, paid.mass * share, points)
        transform *= fft.rfft(grid / grid.sum()) ** count
    mass = np.roll(fft.irfft(transform, points), -first % points)
    noise = max(-mass.min(), 1e-17)  # No true mass is negative, so this is the transform's error.
    (kept,) = np.nonzero(mass > 4 * noise)
    return PriceDistribution(
        (first + kept.astype(float)) * step, mass[kept], mean, variance, p_zero, step
    )


def _likely_range(
    items: Sequence[tuple[PriceDistribution, int]], mean: float, variance: float
) -> tuple[float, float]:
    """Bound the bill by Bernstein's inequality, leaving out prices too rare to occur in it."""
    low = high = reach = 0.0
    for paid, count in items:
        likely = paid.amounts[paid.mass > _OUTSIDE / (count * len(paid.mass))]
        low, high = low + count * likely[0], high + count * likely[-1]
        reach = max(reach, likely[-1] - likely[0])
    exponent = -math.log(_OUTSIDE)
    spread = math.sqrt(2 * exponent * variance) + 2 / 3 * exponent * reach
    return max(low, mean - spread), min(high, mean + spread)


def _round_step(most: float) -> float:
    """Return the largest of ..., 0.1, 0.2, 0.5, 1, 2, ... that is at most `most`."""
    power = math.floor(math.log10(most))
    steps = [float(f"{digit}e{power}") for digit in (1, 2, 5)]
    return max((step for step in steps if step <= most), default=steps[0])
