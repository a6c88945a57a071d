"""Arrivals counted by quarter of an hour, beside the time for which they could be seen.

Every fit is a ratio of the two. A partial day, or a spell in which a full system kept requests
out of the log, lessens that time, the *exposure*, and so biases no rate.
"""

from dataclasses import dataclass

import numpy as np

from ...common.arrays import Floats, Ints
from ..reading.cells import DAY, HOUR
from ..requests import RequestLog

SLOTS = 96
SLOT = DAY // SLOTS


@dataclass(frozen=True, eq=False)
class Counts:
    """D days of `SLOTS` slots."""

    arrivals: Floats  #: (D, SLOTS)
    exposure: Floats  #: (D, SLOTS) hours
    weekday: Ints  #: (D,)

    def pooled(self, slots: int, *, weekly: bool) -> tuple[Floats, Floats]:
        """Return arrivals and exposure in so many slots a day, added over days that are alike."""
        member = (
            (self.weekday == np.arange(7)[:, None]) if weekly else np.ones((1, len(self.weekday)))
        )
        return member @ coarse(self.arrivals, slots), member @ coarse(self.exposure, slots)


def coarse(cells: Floats, slots: int) -> Floats:
    """Add each row's cells into `slots` equal runs."""
    return np.asarray(cells.reshape(len(cells), slots, -1).sum(axis=2))


def fine(cells: Floats, slots: int = SLOTS) -> Floats:
    """Repeat each row's cells to fill `slots`."""
    return np.repeat(cells, slots // cells.shape[1], axis=1)


def ratio(top: Floats, bottom: Floats, otherwise: float = 0.0) -> Floats:
    """Divide where the bottom is positive."""
    top, bottom = np.broadcast_arrays(top, bottom)
    return np.asarray(np.divide(top, bottom, out=np.full(top.shape, otherwise), where=bottom > 0))


def arrivals_in(clock: Ints, days: range) -> Floats:
    """Count the starts in each slot of some days."""
    slot = clock // SLOT - days.start * SLOTS
    return np.bincount(slot, minlength=len(days) * SLOTS).reshape(-1, SLOTS).astype(float)


def _edges(log: RequestLog) -> Ints:
    edges = np.arange(log.days.start * SLOTS, log.days.stop * SLOTS + 1) * SLOT
    return np.asarray(np.clip(edges, log.clock.min(), log.clock.max()))


def recorded(log: RequestLog) -> Floats:
    """Return the hours of each slot that lie between the log's first and last starts."""
    hours = np.diff(_edges(log)) / HOUR
    # The last start may fall on the very edge of its slot, which then needs some time too.
    last = log.clock.max() // SLOT - log.days.start * SLOTS
    hours[last] = max(hours[last], min(np.ptp(log.clock) / len(log), SLOT) / HOUR)
    return hours.reshape(-1, SLOTS)


def with_room(log: RequestLog, size: Ints, ceilings: Ints) -> list[Floats]:
    """Return the `recorded` hours of each slot with at most each of `ceilings` steps in use."""
    times = np.concatenate([log.start + log.duration, log.start])
    order = np.argsort(times, kind="stable")
    times, in_use = times[order] - log.start[0], np.cumsum(np.concatenate([-size, size])[order])
    edges = _edges(log)
    latest = np.searchsorted(np.maximum.accumulate(log.clock), edges, side="right") - 1
    instants = np.maximum.accumulate(edges - (log.clock - log.start)[np.maximum(latest, 0)])
    lengths, hours, rooms = np.diff(instants).astype(float), recorded(log), []
    for ceiling in ceilings:
        so_far = np.append(0, np.cumsum(np.diff(times) * (in_use[:-1] <= ceiling)))
        open_time = np.diff(np.interp(instants - log.start[0], times, so_far))
        rooms.append(hours * ratio(open_time, lengths, 1.0).reshape(-1, SLOTS))
    return rooms
