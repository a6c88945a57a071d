"""A request log as arrays: the one form that replay and fitting read."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from .reading.cells import DAY, SECOND, row_name


@dataclass(frozen=True, eq=False)
class RequestLog:
    """n requests in order of arrival, equal starts in file order. Times are microseconds."""

    source: str  #: the file's name, for messages
    start: Ints  #: on a clock that never jumps
    clock: Ints  #: the start on the log's own clock, which decides the day and the hour
    duration: Ints
    size: Floats
    class_of: Ints  #: positions in `class_names`
    class_names: tuple[str, ...]
    dated: bool  #: whether the clock counts from 1970, rather than from the log's own origin
    skipped: dict[str, Ints]  #: row numbers, by reason
    columns: dict[str, str]  #: the heading used for each purpose
    how: str  #: how they were read, as a sentence
    notes: tuple[str, ...] = ()  #: sentences on rows that were filtered, merged or filled in
    dates_only: bool = False  #: whether every start is a date with no time of day
    #: Where in the file each request is, as in `Table.rows`; None once requests are selected.
    places: Ints | None = None
    parts: tuple[str, ...] = ()  #: the log's files or sheets, if it has several
    unit: str | None = None  #: of the starts, if they are numbers counted from the log's own origin

    def __len__(self) -> int:
        return len(self.start)

    @property
    def days(self) -> range:
        """Every calendar day from the first to the last, counted from the clock's origin."""
        return range(int(self.clock.min()) // DAY, int(self.clock.max()) // DAY + 1)

    @property
    def day_of(self) -> Ints:
        """The position in `days` of each request's start."""
        return self.clock // DAY - self.days.start

    @property
    def skipped_count(self) -> int:
        """The number of rows set aside."""
        return sum(map(len, self.skipped.values()))

    def per_day(self, weights: Floats | Bools | None = None) -> Floats:
        """Count the requests of each of `days`, or add up their `weights`."""
        return np.bincount(self.day_of, weights).astype(float)

    def at(self, rows: Ints | Bools) -> Self:
        """Return some of the requests."""
        arrays = ("start", "clock", "duration", "size", "class_of")
        return replace(self, places=None, **{name: getattr(self, name)[rows] for name in arrays})

    def during(self, days: range) -> Self:
        """Return the requests that start on some days."""
        keep = (self.clock >= days.start * DAY) & (self.clock < days.stop * DAY)
        return self if keep.all() else self.at(keep)

    def by_size(self) -> tuple[Self, Floats, Ints]:
        """Split each class whose sizes vary into one for each size, as a scenario needs.

        Returns the new log, and the size and former class of each of its classes.
        """
        sizes = np.unique(self.size)
        pairs = self.class_of * len(sizes) + np.searchsorted(sizes, self.size)
        kinds = np.unique(pairs)
        former, size = kinds // len(sizes), sizes[kinds % len(sizes)]
        varies = np.bincount(former) > 1
        names = tuple(
            self.class_names[j] + (f" (size {units:.15g})" if varies[j] else "")
            for j, units in zip(former, size, strict=True)
        )
        return (
            replace(self, class_of=np.searchsorted(kinds, pairs), class_names=names),
            size,
            former,
        )

    def weekday(self, day: int) -> int:
        """Return 0 for a Monday; in a log with no dates, for every seventh day from day 0."""
        return (day + 3 * self.dated) % 7

    def day_name(self, day: int) -> str:
        """Name a day, as ``2024-03-04`` or ``day 12``."""
        return str(np.datetime64(int(day), "D")) if self.dated else f"day {day}"

    def time_name(self, clock: int) -> str:
        """Name a time to the minute, as ``2024-03-04 09:00`` or ``day 12 09:00``."""
        hour, minute = divmod(clock % DAY // (60 * SECOND), 60)
        return f"{self.day_name(clock // DAY)} {hour:02}:{minute:02}"

    def row_name(self, request: int) -> str:
        """Name the row of a request, as ``row 12``."""
        if self.places is None:
            return f"request {request + 1}"
        return row_name(self.places[request], self.parts)

    def bound_name(self, day: int) -> str:
        """Write a day's first instant as --from and --to take it."""
        return self.day_name(day) if self.dated else f"{day}d"


def members_of(class_of: Ints, classes: int) -> list[Ints]:
    """Return the positions of each class's requests."""
    order = np.argsort(class_of.astype(np.min_scalar_type(classes)), kind="stable")
    return np.split(order, np.cumsum(np.bincount(class_of, minlength=classes))[:-1])
