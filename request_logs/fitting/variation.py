"""How days differ from the pattern, beyond what Poisson arrivals would show anyway.

A count N with mean m f, for a factor f with mean 1 and variance v, has variance m + v m². So N/m
is noisier than f, and a simulation that took it for a rate would add the Poisson noise twice.
Multiplying N/m − 1 by √(v / (v + 1/m)) leaves exactly the variance v.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special, stats

from ...common.arrays import Floats, Ints
from ...stats.estimates import student
from ..reading.cells import DAY, HOUR
from ..requests import RequestLog
from .counts import SLOTS, coarse, fine, ratio
from .pattern import UNTESTED, Evidence, matched

#: The fewest days from which variation between days is estimated.
_LEAST_DAYS = 3
#: Slots a day, from the whole day down.
_LADDER = (1, 6, 24, SLOTS)


@dataclass(frozen=True, eq=False)
class Variation:
    """The variation of demand about its pattern, between days and within them."""

    daily: Evidence
    within: Evidence
    #: (D, slots) each day's factors; None if they are constant or a gamma factor fits.
    factors: Floats | None = None
    overruled: bool = False  #: the counts vary, but the load does not, so nothing is modelled

    @property
    def cv(self) -> float | None:
        """The sd of a gamma factor for each day, if that is the model."""
        is_gamma = self.daily and self.factors is None and not self.overruled
        return self.daily.effect if is_gamma else None


def load_is_smooth(log: RequestLog, profile_days: int) -> bool:
    """Say whether the units in use clearly vary no more than Poisson arrivals would make them.

    Counts can vary when the load does not: failed attempts are repeated, or a few regular users
    cannot return while they are being served. Under Poisson arrivals, the variance of an hour's
    load is the mean sum of the squares of each request's part in it (Campbell's theorem).
    """
    cycle, blocks = 24 * profile_days, 12
    cycles = (len(log.days) - 2) // profile_days
    if cycles < 4 or cycles * profile_days < blocks:
        return False
    hours = 24 * len(log.days)
    # The blocks must be nearly independent, so no request may last for more than half of one.
    begin = (log.clock - log.days.start * DAY) / HOUR
    end = np.minimum(begin + np.minimum(log.duration / HOUR, hours / blocks / 2), hours)
    first, last = begin.astype(int), end.astype(int)
    head, tail = np.minimum(end, first + 1) - begin, np.where(last > first, end - last, 0)

    def by_hour(power: int) -> Floats:
        def added(hour: Ints, part: Floats | float) -> Floats:
            return np.bincount(hour, (log.size * part) ** power, hours + 2).astype(float)

        whole = np.cumsum(added(first + 1, 1) - added(np.maximum(last, first + 1), 1))
        total = whole + added(first, head) + added(last, tail)
        return total[24 : 24 + cycles * cycle].reshape(cycles, cycle)

    load = by_hour(1)
    beyond = (load - load.mean(axis=0)) ** 2 * cycles / (cycles - 1) - by_hour(2)
    means = np.array([block.mean() for block in np.array_split(beyond.ravel(), blocks)])
    return bool(means.mean() + student(blocks) * stats.sem(means) < 0)


def excess(residual: Floats, mean: Floats, absorbed: float) -> tuple[Evidence, float]:
    """Test for variance beyond Poisson's, which is `mean`; also return the ratio of the two.

    `absorbed` is the share of the variance that fitting the pattern took out of the residuals.
    Plain squares, unlike Pearson's, weigh busy cells most, as losses do.
    """
    if absorbed >= 1 or mean.sum() < 1:
        return UNTESTED, np.nan
    squares = (residual**2).sum() / (1 - absorbed)
    dispersion = float(squares / mean.sum())
    # A chi-squared variable with the mean and variance that `squares` has under Poisson arrivals.
    freedom = 2 * mean.sum() ** 2 / (2 * mean**2 + mean).sum() * (1 - absorbed)
    variance = max(squares - mean.sum(), 0) / (mean**2).sum()
    p_value = special.chdtrc(freedom, dispersion * freedom)
    return Evidence(float(p_value), float(np.sqrt(variance))), dispersion


def between_days(seen: Floats, expected: Floats, profile_days: int) -> tuple[Evidence, float]:
    """Apply `excess` to days' totals, about a pattern that is `profile_days` long."""
    if len(seen) < _LEAST_DAYS:
        return UNTESTED, np.nan
    totals, mean = seen.sum(axis=1), expected.sum(axis=1)
    return excess(totals - mean, mean, profile_days / len(seen))


def _within(seen: Floats, mean: Floats, given: int, absorbed: float) -> Evidence:
    """Test the spread within `given` longer slots a day, whose totals `mean` already matches."""
    totals = fine(coarse(seen, given), seen.shape[1])
    return excess(seen - mean, mean * (1 - ratio(mean, totals)), absorbed)[0]


def _shrunk(seen: Floats, mean: Floats, sd: float) -> Floats:
    weight = np.sqrt(sd**2 * mean / (sd**2 * mean + 1))
    return np.asarray(1 + weight * (ratio(seen, mean, 1.0) - 1))


def _is_gamma(totals: Floats, mean: Floats, cv: float) -> bool:
    """Say whether daily counts could be Poisson with a gamma factor, or are too noisy to tell."""
    totals, mean = totals[mean > 0], mean[mean > 0]
    if len(totals) < 8 or cv**2 * np.median(mean) < 1:
        return True
    law = stats.nbinom(cv**-2, 1 / (1 + cv**2 * mean))
    scores = special.ndtri(np.clip(law.cdf(totals) - law.pmf(totals) / 2, 1e-12, 1 - 1e-12))
    return bool(np.ptp(scores) == 0 or stats.shapiro(scores[:5000]).pvalue > 0.005)


def fit_variation(
    seen: Floats, expected: Floats, profile_days: int, shapes: int, holding: float
) -> Variation:
    """Fit the variation of days' counts about their `expected` values.

    Parameters
    ----------
    profile_days, shapes
        The days in the pattern, and the different shapes of day that were fitted for it.
    holding
        A typical holding time in microseconds. The system smooths away any faster variation.
    """
    daily, _ = between_days(seen, expected, profile_days)
    if len(seen) < _LEAST_DAYS:
        return Variation(daily, UNTESTED)
    totals, mean = coarse(seen, 1), coarse(expected, 1)
    factors = _shrunk(totals, mean, daily.effect if daily else 0.0)
    found, given = UNTESTED, 1
    for slots in (n for n in _LADDER[1:] if DAY / n >= holding):
        counts, pattern = coarse(seen, slots), coarse(expected, slots)
        mean_given = matched(pattern, counts, given)
        within = _within(counts, mean_given, given, shapes / len(seen))
        found = found or within
        if within:
            change = _shrunk(counts, mean_given, within.effect)
            # Detail moves demand about within the longer slot, and must not add to it.
            kept = ratio(coarse(pattern, given), coarse(pattern * change, given), 1.0)
            factors, given = fine(factors * kept, slots) * change, slots
    if found or (daily and not _is_gamma(totals[:, 0], mean[:, 0], daily.effect)):
        return Variation(daily, found, factors)
    return Variation(daily, found)


def with_stays(variation: Variation, seen: Floats, expected: Floats, stays: Floats) -> Variation:
    """Give each recorded day more or less demand, by a factor for the length of its `stays`."""
    factors = variation.factors
    if factors is None:
        factors = _shrunk(coarse(seen, 1), coarse(expected, 1), variation.cv or 0.0)
    # The number of requests must stay as it was.
    requests = (coarse(expected, factors.shape[1]) * factors).sum(axis=1)
    return replace(
        variation, factors=factors * stays[:, None] * requests.sum() / (requests @ stays)
    )
