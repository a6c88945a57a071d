"""Figures with 95% intervals, and the formulas that give the intervals."""

import math
from dataclasses import dataclass
from fractions import Fraction

# SciPy is imported where it is used, so that an exact answer need not wait for it.

#: The chance of falling beyond each end of an interval.
SIDE = 0.025
#: An error in that chance which moves the end by under a millionth of a standard error.
_LEVEL_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Estimate:
    """A figure with its 95% interval; for an exact figure, with its numerical error bounds.

    An undefined value is NaN and an unbounded end is infinite. JSON shows both as null.
    """

    value: float
    low: float
    high: float

    def __post_init__(self) -> None:
        # NumPy's scalars would print with their type's name.
        for name, end in vars(self).items():
            if type(end) is not float:
                object.__setattr__(self, name, float(end))

    def __float__(self) -> float:
        return float(self.value)

    def __format__(self, style: str) -> str:
        return (
            f"{self.value:{style}} ({self.low:{style}} to {self.high:{style}})"
            if style
            else str(self)
        )

    def covers(self, truth: float) -> bool:
        """Say whether `truth` lies within the interval."""
        return bool(self.low <= truth <= self.high)


UNDEFINED = Estimate(math.nan, math.nan, math.nan)


def scaled(estimate: Estimate, factor: float) -> Estimate:
    """Return the estimate of the same figure times a positive `factor`."""
    return Estimate(estimate.value * factor, estimate.low * factor, estimate.high * factor)


def in_cost(steps: Estimate, step: Fraction) -> Estimate:
    """Convert whole cost steps to cost, so that 3 steps of 0.1 are 0.3 to the last digit."""
    ends = (steps.value, steps.low, steps.high)
    return Estimate(*(float(int(end) * step) if math.isfinite(end) else end for end in ends))


def clipped(estimate: Estimate, low: float, high: float) -> Estimate:
    """Confine an estimate to the range in which its figure must lie."""
    ends = (estimate.value, estimate.low, estimate.high)
    return Estimate(*(min(max(end, low), high) for end in ends))


def student(count: float) -> float:
    """Return the multiple of a standard error that gives an interval from `count` observations."""
    from scipy import special

    return float(special.stdtrit(count - 1, 1 - SIDE)) if count > 1 else math.inf


def mean_estimate(mean: float, standard_error: float, count: float) -> Estimate:
    """Return Student's interval for a mean of `count` independent observations."""
    half_width = student(count) * standard_error if count > 1 else math.inf
    return Estimate(mean, mean - half_width, mean + half_width)


def positive_mean_estimate(
    mean: float, standard_error: float, count: float, heaviest: float = 0.0
) -> Estimate:
    """Return an interval for a positive mean that holds up when a few events make most of it.

    The mean is treated as a weighted sum of Poisson counts, whose interval comes from two gamma
    distributions, the upper with one more event than was seen (Fay and Feuer, 1997). That event
    adds `heaviest` to the mean, or a typical weight if that is more. With many events the interval
    tends to Student's.
    """
    from scipy import special

    if count < 2:
        return Estimate(mean, 0.0, math.inf)
    error = standard_error * student(count) / float(special.ndtri(1 - SIDE))
    if error < 1e-3 * mean:
        return mean_estimate(mean, standard_error, count)
    events = (mean / error) ** 2
    extra = max(1 / events, heaviest / mean)  # as a share of the mean
    events_above = (1 + extra) ** 2 / (1 / events + extra**2)
    low, high = special.gammaincinv([events, events_above], [SIDE, 1 - SIDE])
    return Estimate(
        mean, float(mean * low / events), float(mean * (1 + extra) * high / events_above)
    )


def proportion(events: int, trials: int) -> Estimate:
    """Return the Clopper–Pearson interval, which has width even when no event was seen."""
    low = beta_quantile(events, trials - events + 1, SIDE) if events else 0.0
    high = beta_quantile(events + 1, trials - events, 1 - SIDE) if events < trials else 1.0
    return Estimate(events / trials, low, high)


def beta_quantile(a: float, b: float, level: float) -> float:
    """Return a quantile of the beta distribution.

    SciPy's is far off at some large `a` and `b`, which differ between its versions. So its answer
    is checked against the distribution function, and failing that the quantile is bisected for.
    """
    from scipy import special

    quantile = float(special.betaincinv(a, b, level))
    if abs(special.betainc(a, b, quantile) - level) <= _LEVEL_TOLERANCE:
        return quantile
    low, high = 0.0, 1.0
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if special.betainc(a, b, middle) < level else (low, middle)
    return middle
