"""The tail of a sum of many nearly independent terms, from a few samples of each.

The sum's cumulant generating function is K(θ) = Σ_i ln E[exp(θ X_i)] + θ² Σ_i Cov(X_i, X_i+1).
At the tilt θ the sum has mean x = K′(θ), and P(sum > x) ≈ 1 − Φ(w + ln(u / w) / w), where
w = ±√(2 (θx − K)) and u = θ √K″ (Barndorff-Nielsen, 1986). An error δ in K moves the curve
sideways by δ / θ, which gives the intervals.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..common.arrays import Floats
from .estimates import Estimate, student

#: The tilts, in units of 1 / sd. They avoid 0, where the formula is 0 / 0, and reach about 1e-300.
_TILTS = np.concatenate([np.arange(-5.125, 8, 0.25), np.geomspace(8.5, 40, 20)])
#: A tilt is used only while at least this many samples, in effect, make up its variance.
_LEAST_EFFECTIVE = 25
#: Nor may the tilt times their typical deviation pass this. Beyond it the tail is made by a few
#: terms of a size that samples seldom show, rather than by many ordinary ones.
_MOST_EXPONENT = 2.0
_SHORTFALL_POINTS = 2000


class _Point(NamedTuple):
    """A point of the curve: `x` is exceeded as often as a standard normal variable exceeds `z`."""

    x: float
    z: float
    error: float  #: the standard error of `x`


class SumTail:
    """The distribution of a whole-numbered sum, as far into the tail as the samples support."""

    def __init__(self, terms: Floats) -> None:
        """`terms` has a row for each independent sample of the sum, and at least two rows."""
        self.samples = count = len(terms)
        self.mean = float(terms.sum() / count)
        # Deviations from a sample's own mean are too small by this factor.
        self._deviations = (terms - terms.mean(axis=0)) * math.sqrt(count / (count - 1))
        self._neighbours = (self._deviations[:, 1:] * self._deviations[:, :-1]).sum(axis=1)
        self.sd = math.sqrt((self._deviations**2).sum() / count)
        points: list[_Point] = []
        for tilt in _TILTS / self.sd if self.sd else ():
            point = self._point(tilt)
            if point and (not points or point.z > points[-1].z):
                points.append(point)
            elif tilt > 0:
                break
        self._x, self._z, errors = np.reshape(points, (-1, len(_Point._fields))).T
        self._margin = student(count) * errors

    @property
    def has_tail(self) -> bool:
        """Whether the samples support any of the curve above the mean."""
        return len(self._x) > 1 and self._x[-1] > self.mean

    def _point(self, tilt: float) -> _Point | None:
        """Return the point at a tilt; None if the samples do not support it."""
        deviations, covariance = self._deviations, float(self._neighbours.mean())
        exponents = tilt * deviations
        weights = np.exp(exponents - (largest := exponents.max(axis=0)))
        totals = weights.sum(axis=0)
        weights /= totals
        means = (weights * deviations).sum(axis=0)
        squares = weights * (deviations - means) ** 2
        cumulant = (largest + np.log(totals / self.samples)).sum() + tilt**2 * covariance
        excess, variance = means.sum() + 2 * tilt * covariance, squares.sum() + 2 * covariance
        if (
            min(variance, tilt * excess - cumulant) <= 0
            or squares.sum() ** 2 < _LEAST_EFFECTIVE * (squares**2).sum()
            or (squares * np.abs(exponents)).sum() > _MOST_EXPONENT * squares.sum()
        ):
            return None
        w = math.copysign(math.sqrt(2 * (tilt * excess - cumulant)), tilt)
        influence = self.samples * weights.sum(axis=1) + tilt**2 * self._neighbours
        return _Point(
            x=self.mean + excess,
            z=w + math.log(tilt * math.sqrt(variance) / w) / w,
            error=influence.std(ddof=1) / math.sqrt(self.samples) / abs(tilt),
        )

    def sf(self, whole: float) -> Estimate:
        """Return P(sum > whole). Past the curve's ends it is known only to lie beyond them."""
        x = whole + 0.5

        def chance(xs: Floats, left: float | None, right: float | None) -> float:
            z = np.interp(x, np.maximum.accumulate(xs), self._z, left, right)
            return float(special.ndtr(-z))

        return Estimate(
            chance(self._x, -math.inf, math.inf),
            chance(self._x - self._margin, None, math.inf),
            chance(self._x + self._margin, -math.inf, None),
        )

    def isf(self, chance: float) -> Estimate:
        """Return the whole number exceeded with this chance; not a number past the curve's ends."""
        z = -special.ndtri(chance)
        ends = (
            np.interp(z, self._z, self._x, math.nan, math.nan),
            np.interp(z, self._z, self._x - self._margin, left=0.0),
            np.interp(z, self._z, self._x + self._margin, right=math.inf),
        )
        return Estimate(*np.maximum(np.round(ends), 0).tolist())

    def shortfall(self, chance: float) -> Estimate:
        """Return the mean of the quantiles beyond this chance, extending the curve by its slope."""
        shares = (np.arange(_SHORTFALL_POINTS) + 0.5) / _SHORTFALL_POINTS
        wanted, known = -np.log(chance * shares), -special.log_ndtr(-self._z)
        if not known[0] <= -math.log(chance) <= known[-1]:
            return self.isf(chance)
        slope = (self._x[-1] - self._x[-2]) / (known[-1] - known[-2])
        beyond = slope * np.maximum(wanted - known[-1], 0)
        value = float((np.interp(wanted, known, self._x) + beyond).mean())
        margin = float(np.interp(wanted, known, self._margin).mean())
        return Estimate(value, max(value - margin, 0), value + margin)
