"""Recorded days with more or less demand than they had.

Less demand drops requests at random. More adds requests recorded on other days of the same weekday,
with their own durations, sizes and classes. Copies of the day's own requests would not do: they
would double its chance clusters along with its real bursts. So a day, and an hour within it,
attracts additions in proportion to its count shrunk toward the usual one, by the credibility
weight v m / (v m + 1) of a Poisson count with mean m whose rate has relative variance v.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...common.arrays import Bools, Floats, Ints
from ..fitting.counts import ratio
from ..reading.cells import DAY, HOUR
from ..requests import RequestLog
from .history import WEEK, History

#: Requests are borrowed from so many of the nearest days: a month on either side, by weekday.
_DONOR_DAYS = 8
#: A request added to a burst is like one of this many that came at that time on another day.
_NEIGHBOURS = 20


@dataclass(frozen=True, eq=False)
class Scalable:
    """Requests of which any level of demand is a subset."""

    log: RequestLog
    day: Ints  #: each request's position among the days of the original log
    threshold: Floats  #: the factor on its day's demand above which a request is present

    def present(self, factor: Floats) -> Bools:
        """Mark the requests that arrive if each day's demand is multiplied by its `factor`."""
        return np.asarray(self.threshold < factor[self.day])


def scalable(history: History, days: range, most: Floats, rng: np.random.Generator) -> Scalable:
    """Prepare some days, and the time that fills the system before them, to be rescaled.

    `most` is the largest factor that each of the log's days will be given.
    """
    log, day = history.log, history.log.day_of
    first = max(days.start - history.fill_days - 1, 0)
    in_progress = log.clock + log.duration > (log.days.start + days.start) * DAY
    own = np.flatnonzero(((day >= first) | in_progress) & (day < days.stop))
    rows, clock, threshold = [own], [log.clock[own]], [rng.random(len(own))]
    # Days that are themselves filling up or partial are added to as well, if they hold anything.
    growing = [d for d in range(first, days.stop) if most[d] > 1]
    growing = [d for d in growing if history.complete[d] or history.requests[d]]
    if growing:
        donors = _Donors(history, np.array(growing))
        for position, d in enumerate(growing):
            borrowed, time_of_day = donors.draw(position, most[d] - 1, rng)
            rows.append(borrowed)
            clock.append((log.days.start + d) * DAY + time_of_day)
            threshold.append(rng.uniform(1, most[d], len(borrowed)))
    clocks = np.concatenate(clock)
    start = np.concatenate([log.start[own], _instants(history, clocks[len(own) :])])
    order = np.argsort(start, kind="stable")
    merged = log.at(np.concatenate(rows)[order])
    merged = replace(merged, start=start[order], clock=clocks[order])
    day = (merged.clock // DAY - log.days.start).astype(np.int32)
    return Scalable(merged, day, np.concatenate(threshold)[order])


def _instants(history: History, clock: Ints) -> Ints:
    """Convert times on the log's clock by the offset of the nearest earlier request."""
    log = history.log
    offset = log.start - log.clock
    if np.ptp(offset) == 0:
        return np.asarray(clock + offset[0])
    order = np.argsort(log.clock, kind="stable")
    nearest = np.maximum(np.searchsorted(log.clock[order], clock, side="right") - 1, 0)
    return np.asarray(clock + offset[order[nearest]])


class _Donors:
    """For each of some days, the other days from which it borrows requests."""

    def __init__(self, history: History, days: Ints) -> None:
        log = self._log = history.log
        self._days, count = days, len(log.days)
        self._by_clock = np.argsort(log.clock, kind="stable")
        self._clock = log.clock[self._by_clock] - log.days.start * DAY
        self._edges = np.searchsorted(self._clock, np.arange(count + 1) * DAY)
        self._grain = int(np.gcd.reduce(self._clock % DAY, initial=DAY))
        self._span = (self._clock % DAY).min(), (self._clock % DAY).max()
        hourly = np.diff(np.searchsorted(self._clock, np.arange(24 * count + 1) * HOUR))
        hourly = hourly.reshape(count, 24).astype(float)
        self._donors = [_nearest(history.complete, day) for day in days]
        self._own = hourly[days]
        usual = np.array([hourly[donors].mean(axis=0) for donors in self._donors])
        # The usual count is itself a mean of a few noisy days.
        noise = 1 + 1 / np.array([[len(donors)] for donors in self._donors])
        seen, mean = self._own.sum(axis=1, keepdims=True), usual.sum(axis=1, keepdims=True)
        credible = np.where(history.complete[days, None] & (mean > 0), 0.0, 1.0)
        credible = np.maximum(credible, _credibility(seen, mean, noise))
        self._expected = (mean + credible * (seen - mean))[:, 0]
        self._bursts = _credibility(self._own, usual * ratio(seen, mean), noise)

    def draw(self, position: int, share: float, rng: np.random.Generator) -> tuple[Ints, Ints]:
        """Return the rows and times of day of requests that add a `share` to a day's demand."""
        day, own = self._days[position], self._own[position]
        count = rng.poisson(share * self._expected[position])
        donors = self._donors[position]
        donors = donors[self._edges[donors + 1] > self._edges[donors]]
        in_bursts = self._bursts[position] * ratio(own, own.sum(keepdims=True))
        lengths = self._edges[donors + 1] - self._edges[donors]
        if not len(donors) or day in donors:
            # With no other day to borrow from, every addition follows this day's own hours.
            donors, lengths, in_bursts = np.array([day]), np.zeros(1, int), own / max(own.sum(), 1)
        bursting = rng.binomial(count, min(in_bursts.sum(), 1)) if lengths.any() else count
        plain = rng.choice(lengths.sum(), min(count - bursting, lengths.sum()), replace=False)
        which = np.searchsorted(np.cumsum(lengths), plain, side="right")
        plain = self._edges[donors + 1][which] - np.cumsum(lengths)[which] + plain
        # Where the donors run out, the rest are spread over their hours rather than repeated.
        hours = np.append(
            rng.choice(24, bursting, p=in_bursts / in_bursts.sum()) if bursting else plain[:0],
            rng.choice(self._clock[plain] % DAY // HOUR, count - bursting - len(plain)),
        )
        times = self._times_within(hours, rng)
        like = self._near(rng.choice(donors, len(times)), times, rng)
        rows = self._by_clock[np.append(plain, like)]
        return rows, np.append(self._clock[plain] % DAY, times)

    def _times_within(self, hours: Ints, rng: np.random.Generator) -> Ints:
        """Draw a time in each hour, rounded as the log's own times are."""
        earliest = np.maximum(hours * HOUR, self._span[0])
        times = rng.integers(earliest, np.minimum((hours + 1) * HOUR, self._span[1] + 1))
        return np.sort(times // self._grain * self._grain)

    def _near(self, days: Ints, times: Ints, rng: np.random.Generator) -> Ints:
        """Pick, for each day and time of day, a request that came about then."""
        first, stop = (
            np.searchsorted(self._clock, days * DAY + times, side) for side in ("left", "right")
        )
        first = np.maximum(first - _NEIGHBOURS // 2, self._edges[days])
        return rng.integers(first, np.minimum(stop + _NEIGHBOURS // 2, self._edges[days + 1]))


def _nearest(complete: Bools, day: int) -> Ints:
    """Return the nearest other complete days: of the same weekday, if there are any."""
    others = np.flatnonzero(complete)
    others = others[others != day]
    if not len(others):
        return np.array([day])
    if (alike := (others - day) % WEEK == 0).any():
        others = others[alike]
    return np.asarray(others[np.argsort(np.abs(others - day), kind="stable")[:_DONOR_DAYS]])


def _credibility(seen: Floats, mean: Floats, noise: Floats) -> Floats:
    """Return the weight that each count deserves against its `mean`."""
    excess = np.maximum(((seen - mean) ** 2 - noise * mean).sum(), 0)
    variance = ratio(excess, (noise * mean**2).sum())
    # A burst in an hour that is usually empty has no mean to go by but its own count.
    scale = variance * np.maximum(mean, seen - 1)
    return np.asarray(scale / (scale + 1))
