"""The cumulant function K(θ) = ln E[exp(θ × cost in steps)], and the Chernoff bounds from it.

Any θ ≥ 0 gives ln P(cost ≥ x) ≤ K(θ) − θx, and the best one *tilts* the distribution so that its
mean is x. K is tabulated at few tilts, since every sixteen take a pass over the chain.
"""

import numpy as np

from ...common.arrays import Floats
from ..bounds import tilt_for_growth
from ..chains.chain import Chain
from ..chains.uniformization import LOG_UNDERFLOW
from .ceiling import CostCeiling
from .generating_function import GeneratingFunction
from .tilted_generator import REAL_LANES, Numbers

#: The tilted distribution's mass outside its span, on each side, is below e to this power.
LOG_OUTSIDE = -28.0
#: The table holds upper bounds on K that are this close to it.
_TOLERANCE = 0.1
#: A tilt is lowered while its bound is within this of the best. The tilted distribution is then
#: narrower, which needs fewer frequencies, and only about one digit is lost.
_SPARE_LOG = 3.0
#: Tilts are added round the best one until its neighbours' bounds are within this of its own.
_NEIGHBOURING_LOG, _MOST_REFINEMENTS = 12, 12
#: A tilt makes a pass slower in proportion to the growth rate that it causes. The first tilts go up
#: to half the tick rate. Each extension multiplies that, unless it takes so many seconds.
_FIRST_GROWTH, _MORE_GROWTH, _MOST_SECONDS = 0.5, 6, 5
#: Negative tilts, which bound the span from below, pay only once the mean is this share of its end.
_LEAST_MEAN_SHARE = 0.45
#: A tilt starts to matter when it multiplies the whole range of the cost to about this.
_LEAST_EFFECT = 3
#: Negative tilts go up to this many times the least. For a normal shape the best is about 20 times.
_NEGATIVE_RANGE = 300


def factors_at(part: GeneratingFunction, exponents: Numbers) -> Numbers:
    """Return z^cost − 1 for z = exp(exponent), by lane and charge."""
    return np.asarray(np.expm1(np.multiply.outer(exponents, part.steps)))


class Cumulants:
    """K of the total cost of independent chains, at the tilts tried so far."""

    def __init__(self, chains: list[Chain]) -> None:
        self.parts = [GeneratingFunction(chain) for chain in chains]
        self.ceiling = ceiling = CostCeiling.of(chains)
        self._known = {0.0: 0.0}
        self._growth = _FIRST_GROWTH * ceiling.tick_rate
        self._has_negative = False
        offered = ceiling.rates @ ceiling.steps * ceiling.horizon + ceiling.steps.max()
        highest = tilt_for_growth(ceiling.rates, ceiling.steps, self._growth)
        lowest = min(_LEAST_EFFECT / offered, highest / (2 * REAL_LANES))
        self._add(np.geomspace(lowest, highest, REAL_LANES))

    def tilt_towards(self, steps: float) -> tuple[float, float]:
        """Return a tilt that centres the cost near `steps`, and a bound on ln P(cost ≥ steps)."""
        for _ in range(_MOST_REFINEMENTS):
            tilts, values = self.table()
            bounds = np.where(tilts >= 0, values - tilts * steps, np.inf)
            best = int(np.argmin(bounds))
            below = best - 1 if tilts[best] > 0 else best
            if bounds[best] < LOG_UNDERFLOW:
                break
            if best == len(tilts) - 1:
                if not self._extend():
                    break
            elif np.ptp(bounds[below : best + 2]) > _NEIGHBOURING_LOG:
                self._add(np.linspace(tilts[below], tilts[best + 1], REAL_LANES + 2)[1:-1])
            else:
                break
        return float(tilts[np.argmax(bounds <= bounds[best] + _SPARE_LOG)]), float(bounds[best])

    def span(self, tilt: float) -> tuple[int, float]:
        """Return the steps beyond each of which the tilted mass is less than e**LOG_OUTSIDE."""
        while True:
            tilts, values = self.table()
            others = tilts != tilt
            log_ratios = values[others] - self._known[tilt] + 2 * _TOLERANCE
            ends = (log_ratios - LOG_OUTSIDE) / (tilts[others] - tilt)
            above = tilts[others] > tilt
            high, low = ends[above].min(initial=np.inf), ends[~above].max(initial=0)
            # The highest tilt tried gives a loose end if a much higher one would be best.
            is_loose = not above.any() or (
                ends[-1] == high and high * (tilts[-1] - tilt) < -2 * LOG_OUTSIDE
            )
            if is_loose and self._extend():
                continue
            least = tilts[tilts > 0][0]
            mean = self._known[least] / least
            if self._has_negative or mean < _LEAST_MEAN_SHARE * high:
                return int(max(low, 0)), float(high)
            self._has_negative = True
            gentlest = -_LEAST_EFFECT / max(high - mean, 1)
            self._add(gentlest * np.geomspace(1, _NEGATIVE_RANGE, REAL_LANES))

    def _add(self, tilts: Floats) -> None:
        values = [part.at_real(factors_at(part, tilts), _TOLERANCE) for part in self.parts]
        bounds = np.sum([each.log + each.error for each in values], axis=0)
        self._known |= dict(zip(tilts.tolist(), bounds.tolist(), strict=True))

    def table(self) -> tuple[Floats, Floats]:
        """Return the tilts tried so far, in order, and an upper bound on K at each."""
        tilts = sorted(self._known)
        return np.array(tilts), np.array([self._known[tilt] for tilt in tilts])

    def _extend(self) -> bool:
        """Try higher tilts, unless they would take long."""
        ceiling, growth = self.ceiling, _MORE_GROWTH * self._growth
        seconds = growth / ceiling.tick_rate * sum(p.seconds(chebyshev=False) for p in self.parts)
        tried, highest = max(self._known), tilt_for_growth(ceiling.rates, ceiling.steps, growth)
        if seconds > _MOST_SECONDS or highest <= tried:
            return False
        self._growth = growth
        self._add(np.linspace(tried, highest, REAL_LANES + 1)[1:])
        return True
