"""The level of demand: how far back to trust it, where it stands, and how far it may drift.

A day's demand is the work that arrives on it. A *level* is a week's work as a share of the usual
work of its weekdays. Weeks differ by noise, which the recorded days already carry into a forecast,
and by real changes of level, which they do not. Only the second kind is extrapolated.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from ...common.arrays import Floats, Ints
from ..fitting.counts import ratio
from .history import WEEK, History

#: The shortest half-life of a day's weight. The effective sample is then 40 days, about the
#: fewest that can show a 95% day twice.
HALF_LIFE = 14
#: Days older than this many half-lives would hold 3% of the weight, and are not replayed.
_HALF_LIVES_KEPT = 5
#: A longer half-life is tried only on a log with this many of them, to test it on.
_HALF_LIVES_TO_TEST = 4
#: The weekly drift of a log that is too short to show its own: a tenth in four weeks. It counts
#: as one observed change.
_PRIOR_DRIFT = 0.05
#: A day is not rescaled to today's level by more than this factor, up or down. One so unlike today
#: says little about it.
MOST_RESCALING = 3.0
#: The fewest degrees of freedom with which Student's distribution has a variance.
_LEAST_FREEDOM = 3
#: A trend is sought in the last half year, and needs five weeks: fewer cannot reach p < 0.01.
_TREND_WEEKS, LEAST_TREND_WEEKS, _TREND_SIGNIFICANCE = 26, 5, 0.01
#: A trend is reported if it moves demand by this share of today's in a week, or 13% in a quarter.
_LEAST_TREND = 0.01


@dataclass(frozen=True, eq=False)
class Recent:
    """The days that a forecast draws on, and how the coming days may differ from them."""

    days_ahead: int
    days: Ints  #: positions in the log's days
    weight: Floats  #: the chance of drawing each
    half_life: int
    to_today: Floats  #: the factor that brings each to today's level
    to_highest: Floats  #: and to the highest recent level
    drift: Floats  #: the variance of ln(level ÷ today's estimate) in each coming week
    freedom: float  #: the degrees of freedom behind that variance
    bandwidth: float  #: the sd of a log-factor that smooths the recorded days into their neighbours
    toward_usual: Floats  #: the factor on each that takes out the variance which smoothing adds

    @property
    def effective_days(self) -> float:
        """Kish's effective sample size."""
        return float(1 / (self.weight @ self.weight))


def recent_days(history: History, days_ahead: int) -> Recent:
    """Weigh a log's days for a forecast of the next `days_ahead`."""
    work, weekdays = history.work[history.usable], history.weekday_of(history.usable)
    half_life = _half_life(work, days_ahead)
    kept = slice(-_HALF_LIVES_KEPT * half_life, None)
    weight = 0.5 ** (np.arange(len(work))[::-1] / half_life)[kept]
    weight = _by_weekday(weight, weekdays[kept], _coming_weekdays(history, days_ahead))
    level, noise = _levels(work[kept], weekdays[kept], weight)
    # Each level is shrunk toward the mean by the share of their variance that is noise.
    mean = weight @ level
    variance = weight @ (level - mean) ** 2 / mean**2 if mean else 0.0
    real = max(1 - noise / variance, 0.0) if variance else 0.0
    level = mean + real * (level - mean)
    factors = ratio(np.array([[level[-1]], [level.max()]]), level, 1.0)
    to_today, to_highest = np.clip(factors, 1 / MOST_RESCALING, MOST_RESCALING)
    effective = float(1 / (weight @ weight))
    drift, changes = _drift(work, weekdays, -(-days_ahead // WEEK), len(weight))
    error_today = noise * (real + (1 - real) * WEEK / effective)
    toward_usual, bandwidth = _smoothing(
        history.peak[history.usable][kept], weekdays[kept], effective
    )
    return Recent(
        days_ahead=days_ahead,
        days=history.usable[kept],
        weight=weight,
        half_life=half_life,
        to_today=to_today,
        toward_usual=toward_usual,
        to_highest=to_highest,
        drift=drift + error_today,
        freedom=max(changes + 1, _LEAST_FREEDOM),
        bandwidth=bandwidth,
    )


def _smoothing(peaks: Floats, weekdays: Ints, sample_size: float) -> tuple[Floats, float]:
    """Return a factor on each day, and a bandwidth, that smooth the distribution of daily peaks.

    The bandwidth is Silverman's rule. A kernel adds its variance to the days' own, which would
    overstate the mean loss, so both are shrunk until the total is what the log shows.
    """
    level, noise = _levels(peaks, weekdays)
    relative_bandwidth = sample_size**-0.2
    shrink = (1 + relative_bandwidth**2) ** -0.5
    unusual = ratio(peaks, level * _weekday_means(peaks, weekdays), 1.0)
    factor = np.clip(unusual, 1 / MOST_RESCALING, MOST_RESCALING) ** (shrink - 1)
    return factor, float(shrink * relative_bandwidth * np.sqrt(WEEK * noise))


def _half_life(work: Floats, days_ahead: int) -> int:
    """Look as far back as the average coming day lies ahead, or further if the log favours that.

    The half-life is doubled for as long as that would have predicted the log's own work better.
    """
    best = max(HALF_LIFE, days_ahead // 2)
    if len(work) < _HALF_LIVES_TO_TEST * 2 * best:
        return best
    ahead = max(min(days_ahead, len(work) // _HALF_LIVES_TO_TEST), WEEK)
    origins = np.arange(2 * HALF_LIFE, len(work) - ahead)
    so_far = np.cumsum(work)
    coming = (so_far[origins + ahead] - so_far[origins]) / ahead

    def error(half_life: int) -> float:
        predicted = pd.Series(work).ewm(halflife=half_life).mean().to_numpy()
        return float(np.abs(predicted[origins] - coming).sum())

    while _HALF_LIVES_TO_TEST * 2 * best <= len(work) and error(2 * best) < error(best):
        best *= 2
    return best


def _coming_weekdays(history: History, days_ahead: int) -> Floats:
    """Count each weekday among the coming days, or evenly if the log's weekdays are alike."""
    work, weekdays = history.work[history.usable], history.weekday_of(history.usable)
    groups = [work[weekdays == day] for day in range(WEEK)]
    if min(map(len, groups)) < 2 or np.ptp(work) == 0 or stats.kruskal(*groups).pvalue > 0.05:
        return np.ones(WEEK)
    coming = history.log.weekday(history.log.days.stop) + np.arange(days_ahead)
    return np.bincount(coming % WEEK, minlength=WEEK).astype(float)


def _by_weekday(weight: Floats, weekdays: Ints, wanted: Floats) -> Floats:
    """Rescale weights so that each weekday has its `wanted` share of a total of 1."""
    weight = weight * wanted[weekdays] / np.bincount(weekdays, weight)[weekdays]
    return np.asarray(weight / weight.sum())


def _weekly_sums(values: Floats) -> Floats:
    """Add up the week around each day; near either end, the first or last week."""
    if len(values) <= WEEK:
        return np.full(len(values), values.sum())
    return np.pad(np.convolve(values, np.ones(WEEK), "valid"), WEEK // 2, "edge")


def _weekday_means(values: Floats, weekdays: Ints) -> Floats:
    """Return the mean of each day's weekday, or of all days if they are too few to tell apart."""
    if len(values) < 2 * WEEK:
        return np.full(len(values), values.mean())
    return np.asarray(np.bincount(weekdays, values)[weekdays] / np.bincount(weekdays)[weekdays])


def _levels(values: Floats, weekdays: Ints, weight: Floats | None = None) -> tuple[Floats, float]:
    """Return the level around each day, and the relative variance that noise gives a level."""
    usual = _weekday_means(values, weekdays)
    level = ratio(_weekly_sums(values), _weekly_sums(usual), 1.0)
    weight = np.ones(len(values)) if weight is None else weight
    # The weekday means and the levels were fitted to these values, and absorb part of their noise.
    means = len(set(weekdays)) if len(values) >= 2 * WEEK else 1
    free = 1 - (means - 1 + max(len(values) / WEEK, 1)) / len(values)
    size = (weight @ (level * usual)) ** 2 / weight.sum()
    if free <= 0 or size == 0:
        return level, 0.0
    return level, float(weight @ (values - level * usual) ** 2 / size / free / WEEK)


def _drift(work: Floats, weekdays: Ints, weeks: int, recent: int) -> tuple[Floats, float]:
    """Return the variance of the level's change over 1 to `weeks` weeks, and the changes seen.

    It is the log's own variogram, less the noise, as far as half the log reaches. Beyond that the
    level is taken to be a random walk.
    """
    kept = slice(-max(recent, _TREND_WEEKS * WEEK, 2 * weeks * WEEK), None)
    level, noise = _levels(work[kept], weekdays[kept])
    level = level[WEEK // 2 : -(WEEK // 2)]
    changes = max(len(level) - 1, 0) / WEEK
    ahead = np.arange(1, weeks + 1)
    seen = np.zeros(weeks)
    reach = min(max(int(changes + 1) // 2, int(changes >= 1)), weeks)
    for lag in range(1, reach + 1):
        before, after = level[: -lag * WEEK], level[lag * WEEK :]
        change = ratio(((after - before) ** 2).sum(), (((after + before) / 2) ** 2).sum())
        seen[lag - 1] = max(float(change) - 2 * noise, 0)
    if not reach:
        return _PRIOR_DRIFT**2 * ahead.astype(float), 0.0
    seen[reach:] = seen[reach - 1] * ahead[reach:] / reach
    drift = (changes * seen + _PRIOR_DRIFT**2 * ahead) / (changes + 1)
    return np.maximum.accumulate(drift), changes


@dataclass(frozen=True, eq=False)
class Trend:
    """A straight line through the work of the last weeks."""

    per_week: float  #: its slope, as a share of its height today
    today: float  #: that height, in size × days per day
    weeks: int

    def work_on(self, days_from_today: Floats | float) -> Floats:
        """Return the line's height on some days."""
        return np.maximum(self.today * (1 + self.per_week * days_from_today / WEEK), 0)


def trend_of(history: History) -> Trend | None:
    """Return the trend, if it is large and beyond chance by the Mann–Kendall test.

    The line is Theil and Sen's, which a holiday week does not tilt.
    """
    weeks = min(len(history.usable) // WEEK, _TREND_WEEKS)
    if weeks < LEAST_TREND_WEEKS:
        return None
    days = history.usable[-weeks * WEEK :].reshape(weeks, WEEK)
    when, work = days.mean(axis=1) - len(history.work), history.work[days].mean(axis=1)
    if np.ptp(work) == 0:
        return None
    line = stats.theilslopes(work, when, method="joint")
    direction = "greater" if line.slope > 0 else "less"
    chance = stats.kendalltau(when, work, alternative=direction).pvalue
    if chance >= _TREND_SIGNIFICANCE or line.intercept <= 0:
        return None
    trend = Trend(float(WEEK * line.slope / line.intercept), float(line.intercept), weeks)
    return trend if abs(trend.per_week) >= _LEAST_TREND else None
