"""Price distributions known from a sample: of states that are too many to list, or of runs."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ...analytic.pricing.bills import PriceDistribution
from ...analytic.product_form.occupancy import occupancy
from ...common.arrays import Floats, Ints
from ...model.compiled import Model
from ...sim.start import walk_down
from ...stats.estimates import UNDEFINED, Estimate, clipped, mean_estimate, proportion
from ...stats.simulated_law import LEAST_TAIL_RUNS

#: The sample is cut into so many sections, whose scatter gives the intervals.
SECTIONS = 10
_FEWEST_STATES, _MOST_STATES = 2_000, 50_000
#: Within those bounds: states × classes to hold, and states × calls × sizes to draw.
_CELLS, _STEPS = 5e6, 3e8


def draw_states(
    model: Model, levels: Ints, chances: Floats, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """Draw occupancies with the given chances, and then their calls from the product form.

    Returns the (n, K) calls, and the position of each state's occupancy in `levels`.
    """
    load = model.admissible_load
    sizes, size_of = np.unique(model.size[:, 0], return_inverse=True)
    loads = np.bincount(size_of, load).astype(float)
    steps = min(load.sum(), levels[-1]) * len(sizes) * (len(sizes) > 1) + 1
    count = int(np.clip(min(_CELLS / len(load), _STEPS / steps), _FEWEST_STATES, _MOST_STATES))
    which = rng.choice(len(levels), count, p=chances)
    if len(sizes) == 1:
        by_size = levels[None, which] // max(sizes[0], 1)
    else:
        by_size = walk_down(levels[which], sizes, loads, occupancy(model).log_weight, rng)
    calls = np.zeros((count, len(load)), dtype=np.int64)
    for size in np.flatnonzero(loads):
        members = size_of == size
        calls[:, members] = rng.multinomial(by_size[size], load[members] / loads[size])
    return calls, which


class SampledDistribution:
    """The methods of `PriceDistribution`, each returning an `Estimate`.

    A figure comes from the whole sample, and its interval from how the figures of the sample's
    sections scatter about it. That of an amount is then widened by the estimated error of the fit.
    """

    def __init__(
        self,
        whole: PriceDistribution,
        sections: Sequence[PriceDistribution],
        states: int,
        error: float,
    ) -> None:
        """`states` is the size of the whole sample, and `error` the prices' relative error."""
        self.whole, self._sections, self._states = whole, sections, states
        self._error, self.resolution = error, whole.resolution

    @property
    def p_zero(self) -> Estimate:
        """The chance that every request is free."""
        return self._chance(lambda paid: paid.p_zero)

    def mean(self) -> Estimate:
        """Return the expected amount."""
        return self._amount(PriceDistribution.mean)

    def std(self) -> Estimate:
        """Return the standard deviation."""
        return clipped(self._amount(PriceDistribution.std), 0, math.inf)

    def sf(self, amount: float) -> Estimate:
        """Return P(paid > amount)."""
        return self._chance(lambda paid: paid.sf(amount))

    def cdf(self, amount: float) -> Estimate:
        """Return P(paid ≤ amount)."""
        return self._chance(lambda paid: paid.cdf(amount))

    def ppf(self, level: float) -> Estimate:
        """Return the least x with P(paid ≤ x) ≥ level."""
        return self._in_tail(self._amount(lambda paid: paid.ppf(level)), level)

    def shortfall(self, level: float) -> Estimate:
        """Return x + E[(paid − x)⁺] / (1 − level), where x is the quantile at that level."""
        return self._in_tail(self._amount(lambda paid: paid.shortfall(level)), level)

    def _estimate(self, figure: Callable[[PriceDistribution], float]) -> Estimate:
        value, count = figure(self.whole), len(self._sections)
        gaps = np.array([figure(section) for section in self._sections]) - value
        return mean_estimate(value, math.sqrt(gaps @ gaps / (count * (count - 1))), count)

    def _amount(self, figure: Callable[[PriceDistribution], float]) -> Estimate:
        estimate = self._estimate(figure)
        margin = self._error * abs(estimate.value)
        return Estimate(estimate.value, estimate.low - margin, estimate.high + margin)

    def _chance(self, figure: Callable[[PriceDistribution], float]) -> Estimate:
        """Widen the interval for events unseen in the third of the sample that follows π."""
        estimate, unseen = self._estimate(figure), proportion(0, self._states // 3).high
        low, high = (
            min(estimate.low, estimate.value - unseen),
            max(estimate.high, estimate.value + unseen),
        )
        return clipped(Estimate(estimate.value, low, high), 0, 1)

    def _in_tail(self, estimate: Estimate, level: float) -> Estimate:
        if self._states * (1 - level) >= LEAST_TAIL_RUNS:
            return estimate
        return Estimate(estimate.value, estimate.low, math.inf)

    def __repr__(self) -> str:
        return f"<sampled price distribution with mean {self.whole.mean():.4g}>"


class KnownMean:
    """The methods of `PriceDistribution` where only the mean is known. The rest are undefined."""

    resolution, p_zero = 0.0, UNDEFINED

    def __init__(self, mean: Estimate) -> None:
        self._mean = mean

    def mean(self) -> Estimate:
        """Return the expected amount."""
        return self._mean

    def _undefined(self, *_: float) -> Estimate:
        return UNDEFINED

    std = sf = cdf = ppf = shortfall = _undefined

    def __repr__(self) -> str:
        return f"<simulated price with mean {self._mean:.4g}>"
