"""What in a log could make any fitted model mislead."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from ...common.arrays import Floats
from ...common.feedback import warn
from ..reading.cells import DAY
from ..requests import RequestLog

#: A stretch at either end is no part of the traffic if it is this long, and this much quieter.
_QUIET_DAYS, _QUIET_RATIO = 7, 0.02


def active_days(log: RequestLog) -> range:
    """Return a log's days without any long, nearly empty stretch at either end.

    Logs often begin with the few old requests that were still in progress when recording began.
    """
    counts = log.per_day()
    first = _quiet_lead(counts)
    last = _quiet_lead(counts[first:][::-1])
    return range(log.days.start + first, log.days.stop - last)


def _quiet_lead(counts: Floats) -> int:
    """Return the likeliest day of a step up in rate, if the days before it are nearly empty."""
    lead, before = np.arange(1, len(counts)), np.cumsum(counts)[:-1]
    after = counts.sum() - before
    early, late = before / lead, after / lead[::-1]
    quiet = (early < _QUIET_RATIO * late) & (before < 0.05 * after)
    if not quiet.any():
        return 0
    # The first day of the traffic itself is one that stands out from the quiet days.
    best = int(
        lead[np.where(quiet, before * np.log(early) + after * np.log(late), -np.inf).argmax()]
    )
    while best > 1 and counts[best - 1] > max(5 * early[best - 2], 0.05 * late[best - 1]):
        best -= 1
    return best if best >= _QUIET_DAYS else 0


@dataclass(frozen=True)
class Drift:
    """How the days follow one another. Figures are NaN with under a week of whole days."""

    trend: float  #: the change in demand from the first day to the last, as a share of its mean
    p_value: float
    persistence: float  #: the correlation of each day's demand with the next day's

    @property
    def has_trend(self) -> bool:
        """Whether the trend is both large and beyond chance."""
        return abs(self.trend) > 0.2 and self.p_value < 0.01


def drift(arrivals: Floats, expected: Floats) -> Drift:
    """Measure trend and persistence in whole days' `arrivals`, relative to the `expected`."""
    (day,) = np.nonzero(expected)
    level = arrivals[day] / expected[day]
    if len(level) < 7:
        return Drift(np.nan, np.nan, np.nan)
    if np.ptp(level) < 1e-9:
        return Drift(0.0, 1.0, 0.0)
    line, gap = stats.linregress(day, level), level - level.mean()
    persistence = gap[1:] @ gap[:-1] / (gap @ gap)
    return Drift(float(line.slope * np.ptp(day)), float(line.pvalue), float(persistence))


def warn_of_durations(log: RequestLog) -> None:
    """Warn of durations cut off by the end of the log, and of a few that make most of the load."""
    end = log.start + log.duration
    cut = end == end.max()
    # Rounded times tie everywhere, so the last tie must stand out.
    if len(np.unique(log.start[cut])) >= 3 and (
        cut.sum() > 2 * np.unique(end[~cut], return_counts=True)[1].max(initial=1)
    ):
        warn(
            f"{cut.sum():,} requests end at the log's very last instant, as if cut off there; "
            "their true durations are longer, so the load is understated."
        )
    work, few = log.size * log.duration, len(log) // 100
    if few and np.partition(work, -few)[-few:].sum() > work.sum() / 2:
        warn(
            f"The largest 1% of the requests make over half of the load (the longest lasts "
            f"{log.duration.max() / DAY:,.3g} days), so a few rows decide the forecast."
        )


def warn_of_coarse_starts(log: RequestLog) -> None:
    """Warn if requests come in batches, which no Poisson stream does."""
    gaps = np.diff(log.start)
    grain = int(np.gcd.reduce(gaps))
    if (gaps == 0).mean() > 0.2 and grain > 0.2 * log.duration.mean(dtype=float):
        warn(
            f"{(gaps == 0).mean():.0%} of the requests share their start with another, so the "
            "times are coarsely rounded or requests come in batches; the model spreads them out."
        )


def warn_of_full_log(peak: float, capacity: float, remedy: str) -> None:
    """Warn if a log looks as though this capacity had already turned requests away from it."""
    if peak == capacity:
        warn(
            f"The log's peak is exactly the capacity, {capacity:g}, so it may hold only the "
            f"requests that were admitted. If so, {remedy}."
        )
