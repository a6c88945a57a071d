"""The days of a log that can stand for days to come, and those that cannot."""

from dataclasses import dataclass, replace

import numpy as np

from ...common.arrays import Bools, Floats, Ints
from ...common.errors import InputError
from .. import admission
from ..fitting.diagnostics import active_days
from ..reading.cells import DAY
from ..requests import RequestLog
from .ceiling import ceiling_of

WEEK = 7
#: A first or last day is partial if it lacks this share of a usual day's requests, and at least
#: this many. A Poisson count with a mean of 3 is zero 5% of the time.
_PARTIAL_SHARE, _PARTIAL_REQUESTS = 0.05, 3
#: Empty days are a gap in the recording if, besides one holiday, so many requests are missing.
_GAP_REQUESTS = 10
#: A replay has filled up once the requests from before the log would be this share of the load.
UNSEEN_LOAD = 0.02


@dataclass(frozen=True, eq=False)
class History:
    """A log by day. Arrays of days are indexed by position in ``log.days``."""

    log: RequestLog
    usable: Ints  #: the positions of the days that a forecast may draw on, in order
    complete: Bools  #: the days that were recorded in full, whether usable or not
    left_out: dict[str, Ints]  #: the positions of the other days, by reason
    requests: Floats  #: on each day
    work: Floats  #: size × days of the requests that start on each day
    peak: Floats  #: the most units in use at an arrival on each day, were none refused
    ceiling: float | None  #: the real capacity that seems to have bounded the log
    fill_days: int  #: how long an empty system takes to fill up
    has_whole_day: bool  #: if not, the whole log is moved into one day
    per_day: float  #: 1, or else the factor from that log's span to 24 hours

    def weekday_of(self, positions: Ints) -> Ints:
        """Return the weekdays of some days."""
        return np.asarray((self.log.weekday(self.log.days.start) + positions) % WEEK)


def history_of(log: RequestLog) -> History:
    """Sort a log's days into those that a forecast may use and those left out."""
    if np.ptp(log.clock) == 0:
        raise InputError(
            f"{log.source}: every request starts at the same instant, so there is nothing to "
            "forecast from; check --start, or use a longer log"
        )
    days, active = np.array(log.days), active_days(log)
    quiet = (days < active.start) | (days >= active.stop)
    gaps = _gaps(log.per_day()) & ~quiet
    flaws = {"quiet": quiet, "partial": _partial_ends(log, active), "gap": gaps}
    complete = ~np.any(list(flaws.values()), axis=0)
    has_whole_day, per_day = bool(complete.any()), 1.0
    if not has_whole_day:
        log, per_day = _as_one_day(log)
        flaws, complete = {}, np.ones(1, bool)
    fill_days = _fill_days(log)
    # A short log of long stays never fills up. It still keeps its later half.
    middle = np.flatnonzero(complete)[complete.sum() // 2]
    flaws["filling"] = complete & (np.arange(len(complete)) < min(fill_days, middle))
    in_use = admission.shared(log, None).in_use
    peak = np.zeros(len(complete))
    np.maximum.at(peak, log.day_of, in_use)
    return History(
        log=log,
        usable=np.flatnonzero(complete & ~flaws["filling"]),
        complete=complete,
        left_out={why: np.flatnonzero(flawed) for why, flawed in flaws.items() if flawed.any()},
        requests=log.per_day(),
        # Levels are compared week by week, so a stay counts for a week at most.
        work=log.per_day(log.size * np.minimum(log.duration / DAY, WEEK)),
        peak=peak,
        ceiling=ceiling_of(log, in_use, peak),
        fill_days=fill_days,
        has_whole_day=has_whole_day,
        per_day=per_day,
    )


def _partial_ends(log: RequestLog, active: range) -> Bools:
    """Mark the first and last days if the recording began late or ended early on them.

    A day that is short every week, as a Friday may be, is not partial.
    """
    partial = np.zeros(len(log.days), bool)
    clock = log.during(active).clock
    day_of, time_of_day = np.divmod(clock, DAY)
    first, last = clock.min() % DAY, clock.max() % DAY
    for day, missing, hours in [
        (active[0], time_of_day < first, first),
        (active[-1], time_of_day > last, DAY - last),
    ]:
        if len(active) <= 2:  # No other day shows what the missing hours would have held.
            is_partial = not log.dates_only and hours > _PARTIAL_SHARE * DAY
        else:
            is_partial = _lacks_much(missing, len(active))
            if (alike := ((day_of - day) % WEEK == 0) & (day_of != day)).any():
                is_partial &= _lacks_much(missing[alike], len(np.unique(day_of[alike])))
        partial[day - log.days.start] |= is_partial
    return partial


def _lacks_much(missing: Bools, days: int) -> bool:
    """Say whether many of some days' requests came in the hours that another day is `missing`."""
    return bool(missing.mean() > _PARTIAL_SHARE and missing.sum() > _PARTIAL_REQUESTS * days)


def _gaps(counts: Floats) -> Bools:
    """Mark runs of empty days whose weekdays are busy in the fortnights on either side."""
    gap = np.zeros(len(counts), bool)
    edges = np.flatnonzero(np.diff(counts == 0, prepend=False, append=False))
    for first, stop in edges.reshape(-1, 2):
        near = np.r_[max(first - 2 * WEEK, 0) : first, stop : min(stop + 2 * WEEK, len(counts))]
        seen = np.maximum(np.bincount(near % WEEK, minlength=WEEK), 1)
        usual = np.bincount(near % WEEK, counts[near], WEEK) / seen
        missing = usual[np.arange(first, stop) % WEEK]
        gap[first:stop] = missing.sum() - missing.max() >= _GAP_REQUESTS
    return gap


def _as_one_day(log: RequestLog) -> tuple[RequestLog, float]:
    """Put a log with no whole day into its first day, and give the factor to 24 hours."""
    midnight, elapsed = log.days.start * DAY, log.start - log.start[0]
    span = elapsed[-1] * len(log) / (len(log) - 1)
    # The time of day is kept for the heat map; only `start` decides what is lost.
    return replace(log, clock=midnight + log.clock % DAY), float(DAY / max(span, 1))


def _fill_days(log: RequestLog) -> int:
    """Return the first day on which a replay from empty lacks under `UNSEEN_LOAD` of the load.

    After a time t it lacks E[size × (duration − t)⁺] / E[size × duration] of it. A day is judged
    at its noon.
    """
    days = log.duration / DAY
    total, longer = log.size @ days, days > 0.5
    size, days = log.size[longer], days[longer]
    low, high = 0, int(days.max(initial=0)) + 1
    while low < high:
        middle = (low + high) // 2
        if size @ np.maximum(days - middle - 0.5, 0) <= UNSEEN_LOAD * total:
            high = middle
        else:
            low = middle + 1
    return low
