"""The law of one call's price, and of a bill for several calls made at independent times."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft

from ...common import checks
from ...common.arrays import Floats

#: Calls in one bill. Up to here, the grid adds less than 1% to a typical bill's variance.
MOST_CALLS = 1_000_000
_LEAST_POINTS, _POINTS_PER_ROOT_CALL = 2**15, 2**9
#: The chance that a bill lies outside its grid, where it would wrap round.
_OUTSIDE = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class PriceLaw:
    """The law of an amount of money, which may be negative. Methods follow SciPy's names.

    Attributes
    ----------
    resolution
        The step of the grid to which each call's price was rounded, up or down so as to keep its
        mean; 0 if none was. `mean`, `std` and `p_zero` never depend on it.
    p_zero
        The chance that every call is free.
    """

    _amounts: Floats  # rising
    _mass: Floats
    _mean: float
    _variance: float
    p_zero: float
    resolution: float = 0.0

    @classmethod
    def _of(cls, amounts: Floats, weights: Floats) -> Self:
        distinct, which = np.unique(amounts[weights > 0], return_inverse=True)
        mass = np.bincount(which, weights[weights > 0]) / weights.sum()
        mean = float(mass @ distinct)
        variance = float(mass @ (distinct - mean) ** 2)
        return cls(distinct, mass, mean, variance, float(mass[distinct == 0].sum()))

    def mean(self) -> float:
        """Return the expected amount."""
        return self._mean

    def std(self) -> float:
        """Return the standard deviation."""
        return math.sqrt(self._variance)

    def sf(self, amount: float) -> float:
        """Return P(paid > amount)."""
        with checks.at("amount"):
            return min(float(self._mass[self._amounts > checks.finite(amount)].sum()), 1.0)

    def cdf(self, amount: float) -> float:
        """Return P(paid ≤ amount)."""
        with checks.at("amount"):
            return min(float(self._mass[self._amounts <= checks.finite(amount)].sum()), 1.0)

    def ppf(self, level: float) -> float:
        """Return the least x with P(paid ≤ x) ≥ level."""
        with checks.at("level"):
            place = np.searchsorted(self._cumulative, checks.fraction(level) * (1 - 1e-13))
        return float(self._amounts[min(int(place), len(self._amounts) - 1)])

    def shortfall(self, level: float) -> float:
        """Return x + E[(paid − x)⁺] / (1 − level), where x is the quantile at that level."""
        quantile = self.ppf(level)
        return quantile + float(self._mass @ np.maximum(self._amounts - quantile, 0)) / (1 - level)

    @cached_property
    def _cumulative(self) -> Floats:
        return np.cumsum(self._mass)

    def __repr__(self) -> str:
        return f"<price law with mean {self.mean():.6g} and sd {self.std():.6g}>"


def price_law(prices: Floats, weights: Floats) -> PriceLaw | None:
    """Return the law of prices with these weights, NaN being a refusal; None if none is paid."""
    weights = np.where(np.isnan(prices), 0.0, weights)
    return PriceLaw._of(prices, weights) if weights.any() else None


def bill_law(items: Sequence[tuple[PriceLaw, int]]) -> PriceLaw:
    """Return the law of the sum of independent prices, given how many follow each law.

    Prices share no lattice, so they are put on a grid, where the sum is a product of Fourier
    transforms. Probabilities are good to about 1e-10, not to their own size.
    """
    items = [(law, count) for law, count in items if count]
    if len(items) == 1 and items[0][1] == 1:
        return items[0][0]
    mean = math.fsum(count * law.mean() for law, count in items)
    variance = math.fsum(count * law._variance for law, count in items)
    p_zero = math.prod(law.p_zero**count for law, count in items)
    calls = sum(count for _, count in items)
    low, high = _likely_range(items, mean, variance)
    if high - low <= 1e-12 * abs(mean):
        return PriceLaw(np.array([mean]), np.ones(1), mean, variance, p_zero)

    wanted = max(_LEAST_POINTS, _POINTS_PER_ROOT_CALL * math.sqrt(calls))
    step = _round_step((high - low) / wanted)
    # Rounding moves each price by less than a step, which Hoeffding's bound allows for.
    margin = math.ceil(math.sqrt(-calls * math.log(_OUTSIDE) / 2)) + 1
    first = math.floor(low / step) - margin
    points = fft.next_fast_len(math.ceil(high / step) + margin - first, real=True)
    transform = np.ones(points // 2 + 1, dtype=complex)
    for law, count in items:
        below, share = np.divmod(law._amounts / step, 1)
        place = (below % points).astype(np.intp)
        grid = np.bincount(place, law._mass * (1 - share), points)
        grid += np.bincount((place + 1) % points, law._mass * share, points)
        transform *= fft.rfft(grid / grid.sum()) ** count
    mass = np.roll(fft.irfft(transform, points), -first % points)
    (kept,) = np.nonzero(mass > 4 * max(-mass.min(), 1e-17))
    return PriceLaw((first + kept.astype(float)) * step, mass[kept], mean, variance, p_zero, step)


def _likely_range(
    items: Sequence[tuple[PriceLaw, int]], mean: float, variance: float
) -> tuple[float, float]:
    """Bound the bill by Bernstein's inequality, leaving out prices too rare to occur in it."""
    low = high = reach = 0.0
    for law, count in items:
        likely = law._amounts[law._mass > _OUTSIDE / (count * len(law._mass))]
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
