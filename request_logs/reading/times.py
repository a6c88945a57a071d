"""Points in time as logs hold them: dates with a time of day and an offset, or plain numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...common.arrays import Bools, Floats, Ints
from ...common.errors import InputError, shown
from . import headings, zones
from .cells import (
    DAY,
    MISSING,
    NUMBER,
    SECOND,
    Arrow,
    Column,
    group,
    has_group,
    microseconds,
    numbers,
)
from .dates import ORDERS, parsed, read_dates, swap_day_and_month
from .durations import unit_length

TIME_OF_DAY = r"\d{1,2}[:h]\d\d(?:\D.*)?|\d{1,2}\.\d\d(?:\.\d\d)?"
#: The --date-format of a log whose day and month changed places wherever they could.
SWAPPED = "swapped"
_ZONE = r"(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?(?: [A-Z]{3,4})?|Z|[A-Z]{3,4}"
STAMP = (
    r"(?i)^(?P<date>.*?)(?:(?:^|[T_]|,?[\s\x{a0}]+(?:at )?)"
    r"(?P<hour>\d{1,2})[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?"
    rf"[\s\x{{a0}}\x{{202f}}]*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>{_ZONE})?)?$"
)
#: Other layouts, each with its rewriting as a `STAMP`.
_REWRITES = {
    r"^(.*\d[A-Z]?) ?[(\[][^\d][^()]*[)\]]$": r"\1",  # JavaScript and Java add the zone's name.
    r"^(.*\d) (\d\d?:\d\d:\d\d(?: [A-Z]{3,4})?) (\d{4})$": r"\1 \3 \2",  # C's ctime
    r"^\[?(\d\d/\w{3}/\d{4}):([^\]]*)\]?$": r"\1 \2",  # web servers' access logs
    r"^(\d\d?:\d\d(?::\d\d)?(?: [AP]M)?(?: [A-Z]{3,4})?),? (\d+[-/.]\d+[-/.]\d+)$": r"\2 \1",
}
_ISO = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?"
#: What may follow it, with its length.
_ISO_OFFSETS = {"": 0, "Z": 1, r"[-+]\d\d:\d\d": 6}
_MONTH_DAY = r"(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
COMPACT = rf"(?:19|20)\d\d{_MONTH_DAY}(?:T?\d{{4}}(?:\d\d)?Z?)?"
_EXCEL_1970 = 25_569
#: Seconds since 1970 that a log may plausibly hold: from 1989 to 2103.
_EPOCH_SECONDS = (6e8, 4.2e9)
#: Spreadsheet day numbers from 1987 to 2050.
_EXCEL_DAYS = (32_000, 55_000)
#: What programs write for "no time": the origins of Unix, spreadsheets and databases.
_NO_TIME = ("0001-01-01", "1753-01-01", "1899-12-30", "1900-01-01", "1970-01-01")
#: What they write for "not yet": the end of a century, or of their range of times.
_NOT_YET = ("2038-01-19", "2099-12-31", "2106-02-07", "2262-04-11", "2999-12-31", "4712-12-31")
_YEAR = 365 * DAY


@dataclass(frozen=True)
class Times:
    """Microseconds on the log's own clock, missing where blank."""

    clock: Ints
    offset: Ints | None  #: the clock's lead over UTC, where the log says
    dated: bool  #: whether 0 is 1970, rather than the log's own origin
    style: str  #: a --date-format that reads the same way
    how: str
    not_yet: Bools | None = None  #: which of the missing were written as a far future
    stated: bool = False  #: whether the style was given, rather than told from the cells

    @property
    def instant(self) -> Ints:
        """The times on a clock that never jumps."""
        if self.offset is None:
            return self.clock
        return np.where(self.clock == MISSING, MISSING, self.clock - self.offset)


def read_times(
    columns: Sequence[Column], style: str | None, unit: str, zone: ZoneInfo | None = None
) -> Times:
    """Read times from one column, or from a date's several, on the clock of `zone` if given.

    `style` is that of --date-format, or None to tell from the cells. `unit` is that of numbers
    too small to count from 1970.
    """
    column = joined(columns)
    times = _as_written(column, None if style == SWAPPED else style, unit, zone)
    times = replace(times, stated=style is not None)
    if times.dated:
        times = _without_placeholders(times)
    if style == SWAPPED:
        if not times.dated:
            raise InputError(f"--date-format {SWAPPED} needs dates, and this log has none")
        how = f"{times.how}, with day and month exchanged where the day is at most 12"
        times = replace(times, clock=swap_day_and_month(times.clock), style=SWAPPED, how=how)
    return times if zone is None else _in_zone(times, zone)


def joined(columns: Sequence[Column]) -> Column:
    """Return as one column a date and a time of day, either of which may be in parts."""
    if len(columns) == 1:
        return columns[0]
    first = columns[0]
    if len(columns) > 2 and not first.matches(r".*\d[-/ ].*|\d+\.\d+\.\d+|\d{6,8}").any():
        by_part = {headings.date_part(column.name): column for column in columns[:3]}
        named = all(part in by_part for part in headings.DATE_PARTS[:3])
        fields = [by_part[part] for part in headings.DATE_PARTS[:3]] if named else columns[:3]
        text = pc.binary_join_element_wise(*map(_whole_text, fields), "-")
        rest = columns[3:]
    else:
        text = pc.replace_substring_regex(first.text, r"[T ]0?0:00(?::00(?:\.0+)?)?$", "")
        rest = columns[1:]
    if rest:
        text = pc.binary_join_element_wise(text, _time_of_day(rest), " ")
    return replace(first, name=",".join(column.name for column in columns), cells=text)


def _whole_text(column: Column) -> Arrow:
    return pc.replace_substring_regex(column.text, r"\.0+$", "")


def _time_of_day(columns: Sequence[Column]) -> Arrow:
    first = columns[0]
    by_hour = headings.date_part(first.name) == "hour" and not first.matches(".*:.*").any()
    if len(columns) > 1 or by_hour:
        fields = [pc.replace_substring_regex(_whole_text(c), r"^(\d)\b", r"0\1") for c in columns]
        text = pc.binary_join_element_wise(*fields, *["00"] * (3 - len(fields)), ":")
    else:
        # Spreadsheets put a bare time of day on their first date.
        text = pc.replace_substring_regex(first.text, r"^(?:1899-12-3[01]|1900-01-01)[T ]", "")
    first.reject(
        np.asarray(text.is_valid()) & ~replace(first, cells=text).matches(r"\d{1,2}[:.h]\d\d.*"),
        "is not a time of day; name the date column first, then one with times such as 14:05",
    )
    return text


def is_short_date(column: Column) -> bool:
    """Say whether a column holds dates such as 990101, which only a heading tells from numbers."""
    return headings.says_date(column.name) and _most(column, rf"\d\d{_MONTH_DAY}")


def _most(column: Column, pattern: str) -> bool:
    return bool(2 * column.matches(pattern).sum() > column.filled.sum())


def _as_written(column: Column, style: str | None, unit: str, zone: ZoneInfo | None) -> Times:
    if pa.types.is_timestamp(column.cells.type):
        return _from_timestamps(column.cells)
    by_format = style is not None and ("%" in style or style in ORDERS)
    if style and "%" in style and re.search("%[HIXTs]", style):
        return _by_format(column, style, zone)
    filled = np.count_nonzero(column.filled)
    if filled and (times := _from_iso(column, zone)):
        return times
    # A few bad cells must not turn dates into numbers, but seconds since 1970 that happen to
    # look like dates are never this many.
    if filled and (by_format or not style) and column.matches(COMPACT).sum() > 0.98 * filled:
        spaced = pc.replace_substring_regex(column.text, r"^(\d{8})T?(\d\d)(\d\d)", r"\1 \2:\3")
        spaced = pc.replace_substring_regex(spaced, r":(\d\d)(\d\d)", r":\1:\2")
        return _from_text(replace(column, cells=spaced), None, zone)
    if not by_format and _most(column, NUMBER) and (style or not is_short_date(column)):
        return _from_numbers(column, style, unit)
    if style and not by_format and filled:
        column.refuse(
            column.filled & ~column.matches(NUMBER),
            f"is not a number, as --date-format {style} needs; for dates pass day-first, "
            'month-first or a format such as "%d/%m/%Y %H:%M"',
        )
    return _from_text(column, style if by_format else None, zone)


def _from_iso(column: Column, zone: ZoneInfo | None) -> Times | None:
    """Read regular ISO 8601 times, several times as fast as `_from_text`; None for any others."""
    for suffix, length in _ISO_OFFSETS.items():
        if np.array_equal(column.matches(_ISO + suffix), column.filled):
            text = pc.utf8_slice_codeunits(column.text, 0, -length) if length else column.text
            try:
                times = _from_timestamps(text.cast(pa.timestamp("us")))
            except pa.ArrowInvalid:
                return None  # The slower reader names the row.
            if not length:
                return times
            marks = replace(column, cells=pc.utf8_slice_codeunits(column.text, -length))
            offset = zones.stated_offsets(marks, times.clock, zone)
            return replace(times, offset=offset, how=f"{times.how} with offsets")
    return None


def _from_timestamps(cells: Arrow) -> Times:
    def counted(stamps: Arrow) -> Ints:
        exact = stamps.cast(pa.timestamp("us", stamps.type.tz), safe=False)
        return np.asarray(exact.cast(pa.int64()).fill_null(MISSING))

    instant, name = counted(cells), cells.type.tz
    if name is None:
        return Times(instant, None, True, "year-first", "as dates and times")
    if name.startswith(("+", "-")):
        offset = counted(pc.local_timestamp(cells)) - instant
    else:
        offset = zones.offsets_at_instants(instant, zones.zone_named(name))
    clock = np.where(instant == MISSING, MISSING, instant + offset)
    return Times(clock, offset, True, "year-first", f"in {name} time")


def _by_format(column: Column, style: str, zone: ZoneInfo | None) -> Times:
    text, parts = column.text, None
    if "%z" in style.lower():
        marks = r"Z|[-+]\d\d(?::?\d\d)?|[A-Z]{3,4}"
        parts = pc.extract_regex(text, rf"^(?P<rest>.*?)\s*(?P<zone>{marks})?$")
        text = pc.struct_field(parts, "rest")
    clock = parsed(text, re.sub(r"\s*%[zZ]", "", style))
    column.reject(
        column.filled & (clock == MISSING),
        f"does not fit --date-format {style}; correct one of them",
    )
    dated = bool(re.search("%[yY]", style))
    if not dated:
        # strptime puts a time that has no year in 1900.
        clock = np.where(clock == MISSING, MISSING, clock + (_EXCEL_1970 - 2) * DAY)
    offset = None if parts is None else _offsets(column, parts, clock, zone)
    return Times(clock, offset, dated, style, f"as {style}")


def stamp_parts(column: Column) -> Arrow:
    """Split each cell into the groups of `STAMP`."""
    text = column.text
    for layout, rewriting in _REWRITES.items():
        if column.matches(layout).any():
            text = pc.replace_substring_regex(text, layout, rewriting)
    return pc.extract_regex(text, STAMP)


def _from_text(column: Column, style: str | None, zone: ZoneInfo | None) -> Times:
    parts = stamp_parts(column)
    column.reject(
        column.filled & ~has_group(parts, "date"),
        "has no date; name a date and a time column, as in --start DATE,TIME, "
        "or pass --date-format %H:%M:%S if the log covers one day",
    )
    days, order = read_dates(column, pc.struct_field(parts, "date"), style)
    hour, minute, second = (group(parts, name) for name in ("hour", "minute", "second"))
    twelve_hour = has_group(parts, "half")
    latest_minute = np.where(twelve_hour, 12 * 60 + 59, 24 * 60)
    column.reject(
        (minute > 59) | (second >= 61) | (60 * hour + minute > latest_minute),
        "has no such time of day; correct it",
    )
    afternoon = pc.equal(pc.ascii_lower(pc.struct_field(parts, "half")), "p").fill_null(False)
    hour = np.where(twelve_hour, hour % 12 + 12 * np.asarray(afternoon), hour)
    clock = days + np.rint((3600 * hour + 60 * minute + second) * SECOND).astype(np.int64)
    offset = _offsets(column, parts, clock, zone)
    how = f"as {order} dates" + ("" if offset is None else " with offsets")
    return Times(clock, offset, True, style or order, how)


def _offsets(column: Column, parts: Arrow, clock: Ints, zone: ZoneInfo | None) -> Ints | None:
    if not (stated := has_group(parts, "zone")).any():
        return None
    column.reject(column.filled & ~stated, "has no UTC offset, unlike other rows; add it")
    return zones.stated_offsets(replace(column, cells=pc.struct_field(parts, "zone")), clock, zone)


def _from_numbers(column: Column, style: str | None, unit: str) -> Times:
    values = numbers(column)
    style = style or _number_style(column, values, unit)
    if style == "excel":
        # A day number holds a time to about a microsecond, and often to fewer digits.
        clock = microseconds(column, np.round((values - _EXCEL_1970) * 86_400, 2), SECOND)
        return Times(clock, None, True, style, "as spreadsheet day numbers")
    name = style.removeprefix("epoch-")
    try:
        length = unit_length(name)
    except InputError as error:
        if "unknown unit" not in str(error):
            raise
        raise InputError(
            f"unknown --date-format {shown(style)} for numbers; use a unit such as s or ms, "
            "epoch-s, epoch-ms, or excel"
        ) from None
    clock = microseconds(column, values, length)
    if name == style:
        return Times(clock, None, False, style, f"in {name} from time 0")
    return Times(clock, np.zeros_like(clock), True, style, f"in {name} since 1970 UTC")


def epoch_unit(values: Floats) -> str | None:
    """Return the unit in which most numbers are plausible times since 1970, if there is one."""
    # 0 and -1 stand for "never".
    if not (times := values[values > 0]).size:
        return None
    low, high = np.quantile(times, [0.1, 0.9], method="nearest")
    for name, per_second in [("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)]:
        if _EPOCH_SECONDS[0] <= low / per_second and high / per_second <= _EPOCH_SECONDS[1]:
            return name
    return None


def _number_style(column: Column, values: Floats, unit: str) -> str:
    if name := epoch_unit(values):
        return f"epoch-{name}"
    low, high = np.nanquantile(values, [0.1, 0.9], method="nearest")
    column.refuse(
        ~np.isnan(values) & (low >= _EXCEL_DAYS[0]) & (high <= _EXCEL_DAYS[1]),
        f"could be a spreadsheet's day number; pass --date-format excel if so, or else {unit}",
    )
    return unit


def _without_placeholders(times: Times) -> Times:
    """Blank the dates that stand for "never" or "not yet", unless other times lie near them."""
    clock = times.clock
    known = clock != MISSING
    if not known.any():
        return times
    first, last = clock[known].min(), clock.max()

    def standing_for(dates: Sequence[str]) -> Bools:
        marked = np.zeros(len(clock), bool)
        for moment in np.array(dates, "datetime64[us]").astype(np.int64):
            # A zone's offset moves a placeholder by up to a day.
            if first - 2 * DAY < moment < last + 2 * DAY:
                distance = np.where(known, np.abs(clock - moment), _YEAR)
                near = distance < 2 * DAY
                if (known & ~near).any() and distance[~near].min() >= _YEAR:
                    marked |= near
        return marked

    not_yet = standing_for(_NOT_YET) | (clock >= np.datetime64("9000", "us").astype(np.int64))
    blank = standing_for(_NO_TIME) | not_yet
    return replace(times, clock=np.where(blank, MISSING, clock), not_yet=not_yet)


def _in_zone(times: Times, zone: ZoneInfo) -> Times:
    """Put times on the clock of a zone; those with no offset are taken to be on it."""
    if not times.dated:
        raise InputError("--timezone needs dates, and this log has none; leave it out")
    if times.offset is None:
        times = replace(times, offset=zones.offsets_on_clock(times.clock, zone))
    instant = times.instant
    offset = zones.offsets_at_instants(instant, zone)
    clock = np.where(instant == MISSING, MISSING, instant + offset)
    return replace(times, clock=clock, offset=offset, how=f"{times.how}, in {zone.key} time")
