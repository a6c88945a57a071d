"""Which columns hold the start, the end and the duration, from their headings and their cells."""

from collections.abc import Collection, Sequence
from enum import Enum, auto
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...common.arrays import Bools
from ...common.errors import InputError, shown
from ...common.feedback import warn
from . import headings, times
from .cells import NUMBER, Column, has_group
from .headings import DATE_PARTS
from .table import Table

_DATE = r"(?i)\d+[-/. ]+\w+[-/. ]+\d+|[a-z]{3}\.? \d+\w*,? \d\d|\d年"
#: The first date of a spreadsheet, on which it puts a bare time of day.
_DAY_ZERO = r"(?:1899-12-3[01]|1900-01-01)[T ].*"


class Content(Enum):
    """What most of a column's cells are."""

    STAMP = auto()  #: a date with a time of day
    EPOCH = auto()  #: a number of the size of a time since 1970
    DATE = auto()
    TIME = auto()  #: a time of day, or a duration in hours and minutes
    NUMBER = auto()
    OTHER = auto()


def content_of(column: Column) -> Content:
    """Say what a column holds."""

    def most(cells: Bools) -> bool:
        return bool(2 * cells.sum() > column.filled.sum())

    if not column.is_plain:
        return Content.OTHER
    if most(column.matches(times.COMPACT)) or times.is_short_date(column):
        return Content.DATE if most(column.matches(r"\d{6,8}")) else Content.STAMP
    if most(column.matches(NUMBER)):
        plain = column.text.filter(column.matches(r"\d+(?:\.\d*)?(?:[eE]\+?\d+)?"))
        is_epoch = times.epoch_unit(np.asarray(plain.cast(pa.float64())))
        return Content.EPOCH if is_epoch else Content.NUMBER
    parts = times.stamp_parts(column)
    dates = pc.match_substring_regex(pc.struct_field(parts, "date"), _DATE).fill_null(False)
    if most(np.asarray(dates) & ~column.matches(_DAY_ZERO)):
        has_time = has_group(parts, "hour") & ~column.matches(r".*[T ]0?0:00(?::00(?:\.0+)?)?")
        return Content.STAMP if has_time.any() else Content.DATE
    is_time = most(column.matches(f"{times.TIME_OF_DAY}|{_DAY_ZERO}"))
    return Content.TIME if is_time else Content.OTHER


class Guesser:
    """Guesses among the columns that are not yet taken. A guess is made only if it is the one."""

    def __init__(self, table: Table, taken: Collection[str]) -> None:
        self.sample = table.sample()
        self.free = [heading for heading in table.headings if heading not in taken]
        self.content = cache(lambda heading: content_of(self.sample.column(heading)))

    def take(self, names: Collection[str]) -> None:
        """Rule some columns out of later guesses."""
        self.free = [heading for heading in self.free if heading not in names]

    def with_role(self, *roles: str) -> list[str]:
        """Return the free columns whose headings suggest one of some roles."""
        matching = [heading for heading in self.free if headings.role(heading) in roles]
        return [heading for heading in matching if not headings.is_foreseen(heading)] or matching

    def holding(self, names: Sequence[str], *contents: Content) -> list[str]:
        """Return those of some columns that hold one of some contents."""
        return [name for name in names if self.content(name) in contents]

    def starts(self) -> list[tuple[str, ...]]:
        """Return the likeliest columns for the start, or for its date and time."""
        starts, moments = self.with_role("start"), self.with_role("moment")
        entries = self.holding(self.with_role("entry"), *_DATED, Content.TIME)
        in_parts = self._in_parts([h for h in self.free if headings.role(h) not in ("end", "exit")])
        return (
            self._full_times(starts, moments)
            or _each(self.holding(starts, Content.DATE))
            or (self._in_parts(starts) or _each(self.holding(starts, Content.NUMBER)))
            or self._full_times(moments, [])
            or self._full_times(entries, moments)
            or in_parts
            or _each(self.holding(entries, Content.DATE))
            or _each(starts or moments)
            or _each(entries or self._unnamed_stamps()[:1])
        )

    def ends(self, start: Sequence[str]) -> list[tuple[str, ...]]:
        """Return the likeliest columns for the end."""
        ends = self.actual_ends()
        exits = self.with_role("exit")
        if self.content(start[0]) is Content.NUMBER and len(start) == 1:
            return _each(
                self.holding(ends, Content.NUMBER) or ends or self.holding(exits, Content.NUMBER)
            )
        unnamed = [] if self.durations() else self._unnamed_stamps()
        return (
            self._full_times(ends, [])
            or self._in_parts(ends)
            or self._full_times(exits, [])
            or _each(self.holding(ends, Content.DATE, Content.TIME))
            or _each(self.holding(exits, Content.DATE, Content.TIME))
            or _each(unnamed or ends)
        )

    def actual_ends(self) -> list[str]:
        """Return the columns whose headings suggest when requests did end."""
        return [heading for heading in self.with_role("end") if not headings.is_foreseen(heading)]

    def durations(self) -> list[str]:
        """Return the likeliest columns for the duration."""

        def undated(names: Sequence[str]) -> list[str]:
            return [name for name in names if self.content(name) not in _CALENDAR]

        return undated(self.with_role("duration")) or undated(self.with_role("amount"))

    def only(self, options: Sequence[tuple[str, ...]], what: str, flag: str) -> tuple[str, ...]:
        """Return the one option, or refuse to choose."""
        if len(options) == 1:
            if not headings.role(options[0][0]) and self.content(options[0][0]) is Content.STAMP:
                warn(
                    f"Column {shown(options[0][0])} is taken as {what} only because it holds "
                    f"times; pass {flag} to confirm or change that."
                )
            return options[0]
        if options:
            either = " or ".join(shown(",".join(option)) for option in options[:8])
            raise InputError(f"{what} could be column {either}; name one with {flag}")
        shared = " that all its parts share" if len(self.sample.parts) > 1 else ""
        raise InputError(
            f"no heading suggests {what}; name it with {flag} "
            f"(the columns{shared} are {headings.listed(self.sample.headings)})"
        )

    def _full_times(self, names: Sequence[str], moments: Sequence[str]) -> list[tuple[str, ...]]:
        """Return the ways to a date with a time of day, one of which may come from `moments`."""
        if stamps := self.holding(names, Content.STAMP, Content.EPOCH):
            return _each(stamps)
        dates, hours = self.holding(names, Content.DATE), self.holding(names, Content.TIME)
        if not dates and not hours:
            return []
        dates = dates or self.holding(moments, Content.DATE)
        hours = hours or self.holding(moments, Content.TIME)
        if dates and not hours:
            return [(*dates, *rest) for rest in self._in_parts(self.free, 3) if len(dates) == 1]
        return [(date, hour) for date in dates for hour in hours]

    def _in_parts(self, names: Sequence[str], first: int = 0) -> list[tuple[str, ...]]:
        """Return the columns of the year, month, day and so on, from `DATE_PARTS[first]`."""
        parts: list[str] = []
        for part in DATE_PARTS[first:]:
            matching = [name for name in names if headings.date_part(name) == part]
            matching = [name for name in matching if headings.role(name) != "duration"]
            if len(matching) != 1:
                break
            parts += matching
        return [tuple(parts)] if parts and first + len(parts) >= 3 else []

    def _unnamed_stamps(self) -> list[str]:
        """Return one or two columns of times whose headings say nothing, as in another language."""
        unnamed = [heading for heading in self.free if headings.role(heading) is None]
        stamps = self.holding(unnamed, Content.STAMP)
        return stamps if len(stamps) <= 2 and self.sample.has_header else []


_CALENDAR = (Content.STAMP, Content.DATE)
_DATED = (*_CALENDAR, Content.EPOCH)


def _each(names: Sequence[str]) -> list[tuple[str, ...]]:
    return [(name,) for name in names]
