"""The simplest holding-time distribution that fits a class's durations."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import stats

from ...common.arrays import Floats, Ints
from ...model.traffic import Holding
from ..reading.cells import DAY, HOUR, SECOND

#: A fit is good if its distribution function is this near the data's, or within chance of it.
_NEAR = 0.015
#: Kolmogorov's distance times √n that chance exceeds about once in a thousand fits.
_CHANCE = 1.55
_MOST_VALUES = 200


@dataclass(frozen=True)
class HoldingFit:
    """A fitted distribution, and the figures that led to it."""

    mean: float  #: microseconds
    median: float
    cv: float
    law: Holding | None  #: None for the exponential distribution
    reason: str
    shortened_by: int = 0  #: what the scenario takes off every duration

    @property
    def name(self) -> str:
        """The name of the distribution."""
        return self.law.law if self.law else "exponential"


def rounded(value: float, digits: int = 4) -> float:
    """Round to significant digits, so that a scenario file stays readable."""
    return float(f"{value:.{digits}g}")


def time_text(microseconds: float, digits: int = 5) -> str:
    """Write a time in the unit that a person would choose."""
    scales = [("d", 24 * HOUR), ("h", HOUR), ("min", 60 * SECOND), ("s", SECOND), ("ms", 1000)]
    unit, length = next((pair for pair in scales if microseconds >= 2 * pair[1]), ("us", 1))
    return f"{rounded(microseconds / length, digits):g} {unit}"


def fit_holding(durations: Ints) -> HoldingFit:
    """Try deterministic and exponential times, then gamma and lognormal, then the data."""
    mean, count = float(durations.mean(dtype=float)), len(durations)
    values = np.sort(durations) / mean
    cv = float(values.std())

    def chosen(law: Holding | None, reason: str) -> HoldingFit:
        return HoldingFit(mean, float(np.median(values)) * mean, cv, law, reason)

    if count < 5:
        return chosen(None, "too few durations to tell their distribution")
    if cv < 0.01:
        return chosen(Holding(law="deterministic"), "all durations are alike")
    # Durations that were rounded, say to the minute, are judged only as finely as they were kept.
    grain = min(float(np.gcd.reduce(durations)) / mean, 0.1)
    tolerance = max(_NEAR, _CHANCE / math.sqrt(count))
    distance = _distance(values, stats.expon(), grain)
    if distance <= tolerance and abs(cv - 1) <= max(0.05, 4 / math.sqrt(count)):
        return chosen(None, f"it fits, with a greatest gap of {distance:.1%}")
    sigma = min(float(np.log(values).std()), 3.0)
    candidates = [
        (stats.gamma(cv**-2, scale=cv**2), "gamma", cv),
        (stats.lognorm(sigma, scale=math.exp(-(sigma**2) / 2)), "lognormal", _lognormal_cv(sigma)),
    ]
    # A curve can pass through the bulk of the data and still have a far heavier tail.
    gap, name, law_cv = min(
        (_distance(values, law, grain), name, law_cv)
        for law, name, law_cv in candidates
        if 1 / 1.5 <= law_cv / cv <= 1.5
    )
    rejected = f"the exponential distribution misses by {distance:.1%}"
    if gap <= tolerance and law_cv <= 100:
        return chosen(Holding(law=name, cv=rounded(law_cv, 3)), f"{rejected}, this by {gap:.1%}")
    law = Holding(law="empirical", values=tuple(rounded(value, 3) for value in _shares(values)))
    return chosen(law, f"{rejected}, the {name} by {gap:.1%}")


def fit_whole_days(durations: Ints) -> HoldingFit:
    """Keep the stays of a log that has only dates as whole days, less an hour.

    The scenario spreads a day's arrivals over its first hour. Were the stays not shortened, those
    arrivals would meet the same day's departures, which in the log have already left.
    """
    days = np.sort(durations) / DAY
    # Rounding the running total, and not each value, keeps the mean.
    whole = np.diff(np.append(0, np.cumsum(_shares(days))).round())
    held = np.sort(np.maximum(whole, 1)) * DAY - HOUR
    law = Holding(law="empirical", values=tuple(rounded(value / HOUR, 6) for value in held))
    reason = "stays are whole days, less an hour so that a day's departures precede its arrivals"
    mean, cv = float(durations.mean(dtype=float)), float(days.std() / days.mean())
    return HoldingFit(mean, float(np.median(durations)), cv, law, reason, round(mean - held.mean()))


def _shares(values: Floats) -> Floats:
    """Return the mean of each equal share of sorted values, which keeps the longest's weight."""
    count, shares = len(values), min(len(values), _MOST_VALUES)
    area = np.interp(
        np.linspace(0, count, shares + 1), np.arange(count + 1), np.append(0, np.cumsum(values))
    )
    return np.asarray(np.maximum(np.diff(area) * shares / count, values[0]))


def _lognormal_cv(sigma: float) -> float:
    return math.sqrt(math.expm1(sigma**2))


def _distance(values: Floats, law: "stats.rv_continuous", grain: float) -> float:
    """Return Kolmogorov's distance from sorted `values`, each known to within `grain`."""
    rank = np.unique(np.linspace(0, len(values) - 1, 2000).astype(int))
    below = (rank + 1) / len(values) - law.cdf(values[rank] + grain)
    above = law.cdf(values[rank] - grain) - rank / len(values)
    return float(max(below.max(), above.max(), 0))
