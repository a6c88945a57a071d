"""An exact cost distribution, which knows the numerical error of each figure that it gives."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, Literal, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from ..common import checks, limits
from ..common.arrays import Floats
from ..common.errors import OutOfReach
from ..common.feedback import warn
from ..common.lattice import as_fraction, steps_within
from .estimates import Estimate, clipped, in_cost, scaled

#: A figure whose relative error is above this is computed again, with the method focused on it.
WANTED_ERROR = 1e-7
#: A figure whose relative error stays above this is not given.
_USABLE = 1e-3
#: The least absolute error that is ever claimed; products of smaller numbers lose digits.
SMALLEST_ERROR = 1e-305
#: The relative error of a mean.
_MEAN_ERROR = 1e-9
#: Probabilities this close are equal but for rounding.
_TIE = 1 + 1e-14
#: A quantile is sought in at most so many windows.
_MOST_WINDOWS = 12


@dataclass(frozen=True, eq=False)
class Window:
    """A distribution over the cost steps from `first` up, with a bound on each entry's error."""

    first: int
    mass: Floats  #: P(cost = k)
    mass_error: Floats
    above: Floats  #: P(cost > k)
    above_error: Floats
    excess_beyond: float  #: a bound on the sum of P(cost > k) past the last k
    method: str

    @classmethod
    def of_masses(
        cls,
        first: int,
        mass: Floats,
        relative: float,
        absolute: float,
        method: str,
        beyond: float = 0.0,
        reach: float = 0.0,
    ) -> Self:
        """Build one from masses with a relative error, of which `absolute` in all is missing.

        The mass `beyond` lies past the last, on average by no more than `reach` steps.
        """
        above = np.minimum(np.append(np.cumsum(mass[:0:-1])[::-1], 0) + beyond, 1.0)
        errors = (relative * mass + absolute, relative * above + absolute)
        return cls(first, mass, errors[0], above, errors[1], (beyond + absolute) * reach, method)

    def widened(self, relative: float, absolute: float, reach: float) -> Self:
        """Return this with a further relative error, and a missing mass within `reach` steps."""
        return replace(
            self,
            mass_error=self.mass_error + relative * self.mass + absolute,
            above_error=self.above_error + relative * self.above + absolute,
            excess_beyond=self.excess_beyond + absolute * reach,
        )

    def tail(self, k: int) -> tuple[float, float]:
        """Return P(cost > k) and its error, for any k."""
        place = min(max(k - self.first, 0), len(self.mass) - 1)
        value, error = float(self.above[place]), float(self.above_error[place])
        if k < self.first:
            return 1.0, max(abs(1 - value - self.mass[0]), error + self.mass_error[0])
        return (value, error) if k == self.first + place else (0.0, value + error)


class Source(Protocol):
    """A way of computing one distribution. Any part may raise `OutOfReach`."""

    def window(self, focus: int | None, *, alone: bool = False) -> Window:
        """Return the whole distribution, or a part with relative accuracy in P(cost > `focus`).

        If that probability is wanted `alone`, its neighbours may be rough.
        """

    def moments(self) -> tuple[float, float]:
        """Return the mean and variance, in units of cost."""

    def chance_of_zero(self) -> float:
        """Return P(cost = 0), with relative accuracy."""


class ExactCost:
    """The exact distribution of a cost. Each part is computed when it is first asked for."""

    def __init__(self, source: Source, step: Fraction) -> None:
        self._source, self.step = source, step
        self.windows: dict[int | Literal["first tail"] | None, Window] = {}

    def mean(self) -> float:
        """Return the expected cost."""
        return self.moments[0]

    def var(self) -> float:
        """Return the variance."""
        return self.moments[1]

    def std(self) -> float:
        """Return the standard deviation."""
        return math.sqrt(self.var())

    def sf(self, cost: ArrayLike) -> Any:
        """Return P(cost > x); 0 if that is below 1e-300, and NaN if it cannot be resolved."""
        return _each(self._sf, cost)

    def cdf(self, cost: ArrayLike) -> Any:
        """Return P(cost ≤ x)."""
        return _each(self._cdf, cost)

    def pmf(self, cost: ArrayLike) -> Any:
        """Return P(cost = x)."""
        return _each(self._pmf, cost)

    def ppf(self, level: ArrayLike) -> Any:
        """Return the least x with P(cost ≤ x) ≥ level."""
        return _each(lambda each: self.quantile(beyond_level(each))[0].value, level)

    def isf(self, chance: ArrayLike) -> Any:
        """Return the least x with P(cost > x) ≤ chance."""
        with checks.at("chance"):
            return _each(lambda each: self.quantile(checks.fraction(each))[0].value, chance)

    def shortfall(self, level: ArrayLike) -> Any:
        """Return x + E[(cost − x)⁺] / (1 − level), where x is the quantile at that level."""
        return _each(lambda each: self.quantile(beyond_level(each))[1].value, level)

    def rvs(self, size: int, *, rng: Any = None) -> Floats:
        """Draw independent costs."""
        costs, mass = self.masses()
        return np.random.default_rng(rng).choice(
            costs, checks.named("size", checks.whole, size), p=mass / mass.sum()
        )

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and variance."""
        return self._source.moments()

    def window(self, focus: int | None = None) -> Window:
        """Return the whole distribution, or a part with relative accuracy in P(cost > `focus`)."""
        if focus not in self.windows:
            self.windows[focus] = self._source.window(focus)
        return self.windows[focus]

    def masses(self) -> tuple[Floats, Floats]:
        """The costs whose probability stands clear of rounding error, and those probabilities."""
        whole = self.window()
        (clear,) = np.nonzero(whole.mass > 2 * whole.mass_error)
        return self._costs(whole.first + clear), whole.mass[clear]

    def _costs(self, steps: Any) -> Any:
        return np.asarray(steps, dtype=float) * self.step.numerator / self.step.denominator

    def steps(self, cost: float) -> int:
        """Return the most whole steps within a cost."""
        with checks.at("cost"):
            return steps_within(checks.finite(cost), self.step)

    def _best_tail(self, k: int) -> tuple[float, float]:
        known = [window.tail(k) for window in self.windows.values()]
        return min(known, key=lambda tail: tail[1], default=(0.0, 1.0))

    def tail(self, cost: float, accuracy: float = WANTED_ERROR) -> Estimate:
        """P(cost > x) with its error bounds; the value is NaN if the bounds are far apart."""
        if (k := self.steps(cost)) < 0:
            return Estimate(1.0, 1.0, 1.0)
        value, error = self._best_tail(k)
        if error > max(accuracy * value, limits.TINY / 10):
            try:
                if self.windows:
                    self.window(k)
                else:  # Often nothing else is asked for, and one probability is quicker.
                    self.windows["first tail"] = self._source.window(k, alone=True)
            except OutOfReach:
                if not self.windows:
                    raise
            value, error = self._best_tail(k)
        if value + error < limits.TINY:
            return Estimate(0.0, 0.0, limits.TINY if error else 0.0)
        return clipped(
            Estimate(
                value if error < max(_USABLE, accuracy) * value else math.nan,
                value - error,
                value + error,
            ),
            0,
            1,
        )

    def _sf(self, cost: float) -> float:
        tail = self.tail(cost)
        if math.isnan(tail.value):
            warn(
                f"P(cost > {cost:g}) is at most {tail.high:.2g}; the exact method cannot"
                " resolve it."
            )
        return tail.value

    def _cdf(self, cost: float) -> float:
        if (k := self.steps(cost)) <= 0:
            return self._source.chance_of_zero() if k == 0 else 0.0
        costs, mass = self.masses()
        below = float(mass[costs <= self._costs(k)].sum())
        return below if below < 1e-3 else 1 - self.window().tail(k)[0]

    def _pmf(self, cost: float) -> float:
        k = self.steps(cost)
        if k < 0 or k * self.step != as_fraction(cost):
            return 0.0
        if k == 0:
            return self._source.chance_of_zero()
        if self.window().tail(k)[0] < 0.5:
            self.tail(cost)
        inside = [(w, k - w.first) for w in self.windows.values() if 0 <= k - w.first < len(w.mass)]
        error, value = min(((w.mass_error[i], w.mass[i]) for w, i in inside), default=(0, 0))
        return float(value) if value > 2 * error else 0.0

    def quantile(self, chance: float) -> tuple[Estimate, Estimate]:
        """The cost exceeded with this chance, and the shortfall there, with error bounds."""
        window = self.window()
        for _ in range(_MOST_WINDOWS):
            above, error = window.above, window.above_error
            # From the right, because a tilted window is unreliable on its left.
            low = _after_last(above - error > chance * _TIE)
            at = min(_after_last(above > chance * _TIE), len(above) - 1)
            before = max(at - 1, 0)
            if above[at] <= 2 * chance and error[before] <= WANTED_ERROR * max(
                chance, above[before]
            ):
                excess, slack = self._excess(window, at, chance)
                if slack <= WANTED_ERROR * (chance * (window.first + at) + excess) + limits.TINY:
                    break
            focus = window.first + (low if above[at] <= chance else 2 * at + 1)
            if focus in self.windows:  # That was tried, so look further out.
                focus += max((len(above) - low) // 5, 1)
            window = self.window(focus)
        else:
            raise OutOfReach(f"the exact method cannot resolve the tail at a chance of {chance:g}")
        high = at + int(np.argmax(np.append(above[at:] + error[at:] <= chance, True)))
        quantile = Estimate(*(window.first + steps for steps in (at, low, high)))
        shortfall, slack = quantile.value + excess / chance, slack / chance
        bounded = Estimate(shortfall, max(shortfall - slack, 0), shortfall + slack)
        return in_cost(quantile, self.step), scaled(bounded, float(self.step))

    def _excess(self, window: Window, at: int, chance: float) -> tuple[float, float]:
        """E[(cost − k)⁺] in steps, for the window's entry `at`, and its error."""
        above, error = window.above, window.above_error
        excess, slack = above[at:].sum(), error[at:].sum() + window.excess_beyond
        # Where cost is rare the tail drowns in rounding, but it is also the mean less the rest.
        if window.first == 0 and slack > WANTED_ERROR * (chance * at + excess):
            with suppress(OutOfReach):
                mean = self.mean() / float(self.step)
                if (by_mean := error[:at].sum() + _MEAN_ERROR * mean) < slack:
                    excess, slack = max(mean - above[:at].sum(), 0.0), by_mean
        return float(excess), float(slack)

    def __repr__(self) -> str:
        return f"<exact cost distribution with mean {self.mean():.6g} and sd {self.std():.6g}>"


def _after_last(marks: Any) -> int:
    return int(np.flatnonzero(marks).max(initial=-1)) + 1


def beyond_level(level: float) -> float:
    """Return 1 − level as it was meant: 1e-6, not 1.00000000003e-6."""
    with checks.at("level"):
        return float(1 - Fraction(repr(checks.fraction(level))))


def _each(function: Any, argument: ArrayLike) -> Any:
    if np.ndim(argument) == 0:
        return function(argument.item() if isinstance(argument, np.ndarray) else argument)
    return np.reshape([function(each) for each in np.ravel(argument).tolist()], np.shape(argument))
