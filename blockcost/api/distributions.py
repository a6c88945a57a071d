"""The public faces of the cost distributions. Their methods have SciPy's names."""

from typing import Any

from numpy.typing import ArrayLike

from ..common.arrays import Floats
from ..stats.cost_law import ExactCost
from ..stats.estimates import Estimate
from ..stats.simulated_law import SimulatedCost


class ExactDistribution:
    """The exact distribution of the cost over the horizon. Methods take numbers or arrays.

    A figure far in the upper tail is computed when it is first asked for, so as to keep its
    relative accuracy. In the lower tail, a probability smaller than its error bound (1e-11 or so
    at long horizons) is given as 0.
    """

    def __init__(self, law: ExactCost) -> None:
        self._law = law

    def mean(self) -> float:
        """Return the expected cost."""
        return self._law.mean()

    def var(self) -> float:
        """Return the variance."""
        return self._law.var()

    def std(self) -> float:
        """Return the standard deviation."""
        return self._law.std()

    def sf(self, cost: ArrayLike) -> Any:
        """Return P(cost > x); 0 if that is below 1e-300, and NaN if it cannot be resolved."""
        return self._law.sf(cost)

    def cdf(self, cost: ArrayLike) -> Any:
        """Return P(cost ≤ x)."""
        return self._law.cdf(cost)

    def pmf(self, cost: ArrayLike) -> Any:
        """Return P(cost = x)."""
        return self._law.pmf(cost)

    def ppf(self, level: ArrayLike) -> Any:
        """Return the least x with P(cost ≤ x) ≥ level."""
        return self._law.ppf(level)

    def isf(self, chance: ArrayLike) -> Any:
        """Return the least x with P(cost > x) ≤ chance."""
        return self._law.isf(chance)

    def shortfall(self, level: ArrayLike) -> Any:
        """Return x + E[(cost − x)⁺] / (1 − level), where x is the quantile at that level."""
        return self._law.shortfall(level)

    def rvs(self, size: int, *, rng: Any = None) -> Floats:
        """Draw independent costs."""
        return self._law.rvs(size, rng=rng)

    def __repr__(self) -> str:
        return repr(self._law)


class SimulatedDistribution:
    """The simulated distribution of the cost over the horizon. Each method gives an `Estimate`."""

    def __init__(self, law: SimulatedCost) -> None:
        self._law = law

    def mean(self) -> Estimate:
        """Return the expected cost."""
        return self._law.mean()

    def var(self) -> Estimate:
        """Return the variance."""
        return self._law.var()

    def std(self) -> Estimate:
        """Return the standard deviation."""
        return self._law.std()

    def sf(self, cost: float) -> Estimate:
        """Return P(cost > x)."""
        return self._law.sf(cost)

    def cdf(self, cost: float) -> Estimate:
        """Return P(cost ≤ x)."""
        return self._law.cdf(cost)

    def pmf(self, cost: float) -> Estimate:
        """Return P(cost = x)."""
        return self._law.pmf(cost)

    def ppf(self, level: float) -> Estimate:
        """Return the least x with P(cost ≤ x) ≥ level."""
        return self._law.ppf(level)

    def isf(self, chance: float) -> Estimate:
        """Return the least x with P(cost > x) ≤ chance."""
        return self._law.isf(chance)

    def shortfall(self, level: float) -> Estimate:
        """Return x + E[(cost − x)⁺] / (1 − level), where x is the quantile at that level."""
        return self._law.shortfall(level)

    def __repr__(self) -> str:
        return repr(self._law)
