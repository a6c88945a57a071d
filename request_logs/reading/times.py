"""Points in time as logs hold them: dates with a time of day and an offset, or plain numbers."""

import re
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...common.arrays import Floats, Ints
from ...common.errors import InputError, shown
from ...common.feedback import warn
from .cells import (
    DAY,
    HOUR,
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
from .dates import ORDERS, parsed, read_dates
from .durations import unit_length

TIME_OF_DAY = r"\d{1,2}[:h]\d\d(?:\D.*)?|\d{1,2}\.\d\d(?:\.\d\d)?"
_STAMP = (
    r"(?i)^(?P<date>.*?)(?:(?:^|[T_]|,?[\s\x{a0}]+(?:at )?)"
    r"(?P<hour>\d{1,2})[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?"
    r"[\s\x{a0}\x{202f}]*(?:(?P<half>[ap])\.?m\.?)?\s*"
    r"(?P<zone>(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?(?: [A-Z]{3,4})?|Z|[A-Z]{3,4})?)?$"
)
_ISO = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,6})?"
_COMPACT = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:T?\d{4}(?:\d\d)?Z?)?"
_ZONE_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2},
    **{"EEST": 3, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "EST": -5, "EDT": -4},
    **{"CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
_EXCEL_1970 = 25_569


@dataclass(frozen=True)
class Times:
    """Microseconds on the log's own clock, missing where blank."""

    clock: Ints
    offset: Ints | None  #: the clock's lead over UTC, where the log says
    dated: bool  #: whether 0 is 1970, rather than the log's own origin
    style: str  #: a --date-format that reads the same way
    how: str

    @property
    def instant(self) -> Ints:
        """The times on a clock that never jumps."""
        if self.offset is None:
            return self.clock
        return np.where(self.clock == MISSING, MISSING, self.clock - self.offset)


def joined(date: Column, time: Column) -> Column:
    """Return the one column that a date and a time of day make."""
    day = pc.replace_substring_regex(date.text, r"[T ]0?0:00(?::00(?:\.0+)?)?$", "")
    # Spreadsheets put a bare time of day on their first date.
    hour = pc.replace_substring_regex(time.text, r"^(?:1899-12-3[01]|1900-01-01)[T ]", "")
    time.refuse(
        time.filled & ~replace(time, cells=hour).matches(r"\d{1,2}[:.h]\d\d.*"),
        "is not a time of day; name the date column first, then one with times such as 14:05",
    )
    both = pc.binary_join_element_wise(day, hour, " ")
    return Column(f"{date.name},{time.name}", both, date.rows)


def read_times(column: Column, style: str | None, unit: str) -> Times:
    """Read a column of times in the `style` of --date-format, or as its cells show.

    `unit` is that of numbers too small to count from 1970.
    """
    if pa.types.is_timestamp(column.cells.type):
        return _from_timestamps(column.cells)
    by_format = style is not None and ("%" in style or style in ORDERS)
    if style and "%" in style and re.search("%[HIXTs]", style):
        return _by_format(column, style)
    filled = np.count_nonzero(column.filled)
    if filled and column.matches(_ISO).sum() == filled:
        try:
            return _from_timestamps(column.text.cast(pa.timestamp("us")))
        except pa.ArrowInvalid:
            pass  # The slower reader below names the row.
    if filled and (by_format or not style) and column.matches(_COMPACT).sum() == filled:
        spaced = pc.replace_substring_regex(column.text, r"^(\d{8})T?(\d\d)(\d\d)", r"\1 \2:\3")
        spaced = pc.replace_substring_regex(spaced, r":(\d\d)(\d\d)", r":\1:\2")
        return _from_text(replace(column, cells=spaced), None)
    if not by_format and 2 * column.matches(NUMBER).sum() > filled:
        return _from_numbers(column, style, unit)
    if style and not by_format and filled:
        column.refuse(
            column.filled & ~column.matches(NUMBER),
            f"is not a number, as --date-format {style} needs; for dates pass day-first, "
            'month-first or a format such as "%d/%m/%Y %H:%M"',
        )
    return _from_text(column, style if by_format else None)


def _from_timestamps(cells: Arrow) -> Times:
    def counted(stamps: Arrow) -> Ints:
        exact = stamps.cast(pa.timestamp("us", stamps.type.tz), safe=False)
        return np.asarray(exact.cast(pa.int64()).fill_null(MISSING))

    if cells.type.tz is None:
        return Times(counted(cells), None, True, "year-first", "as dates and times")
    clock = counted(pc.local_timestamp(cells))
    return Times(clock, clock - counted(cells), True, "year-first", f"in {cells.type.tz} time")


def _by_format(column: Column, style: str) -> Times:
    text, offset = column.text, None
    if "%z" in style.lower():
        zone = r"Z|[-+]\d\d(?::?\d\d)?|[A-Z]{3,4}"
        parts = pc.extract_regex(text, rf"^(?P<rest>.*?)\s*(?P<zone>{zone})?$")
        text, offset = pc.struct_field(parts, "rest"), _offsets(column, parts)
    clock = parsed(text.to_pandas().array, re.sub(r"\s*%[zZ]", "", style))
    column.refuse(
        column.filled & (clock == MISSING),
        f"does not fit --date-format {style}; correct one of them",
    )
    dated = bool(re.search("%[yY]", style))
    if not dated:
        # strptime puts a time that has no year in 1900.
        clock = np.where(clock == MISSING, MISSING, clock + (_EXCEL_1970 - 2) * DAY)
    return Times(clock, offset, dated, style, f"as {style}")


def _from_text(column: Column, style: str | None) -> Times:
    parts = pc.extract_regex(column.text, _STAMP)
    column.refuse(
        column.filled & ~has_group(parts, "date"),
        "has no date; name a date and a time column, as in --start DATE,TIME, "
        "or pass --date-format %H:%M:%S if the log covers one day",
    )
    days, order = read_dates(column, pc.struct_field(parts, "date"), style)
    hour, minute, second = (group(parts, name) for name in ("hour", "minute", "second"))
    twelve_hour = has_group(parts, "half")
    column.refuse(
        (minute > 59) | (second >= 61) | (60 * hour + minute > np.where(twelve_hour, 779, 1440)),
        "has no such time of day; correct it",
    )
    afternoon = pc.equal(pc.ascii_lower(pc.struct_field(parts, "half")), "p").fill_null(False)
    hour = np.where(twelve_hour, hour % 12 + 12 * np.asarray(afternoon), hour)
    since_midnight = np.rint((3600 * hour + 60 * minute + second) * SECOND).astype(np.int64)
    offset = _offsets(column, parts)
    how = f"as {order} dates" + ("" if offset is None else " with offsets")
    if column.filled.any() and not has_group(parts, "hour").any():
        warn(
            f"Column {shown(column.name)} has no time of day, so every time is midnight; if "
            "another column has the time, name both, as in --start DATE,TIME."
        )
    return Times(days + since_midnight, offset, True, style or order, how)


def _offsets(column: Column, parts: Arrow) -> Ints | None:
    if not (stated := has_group(parts, "zone")).any():
        return None
    column.refuse(column.filled & ~stated, "has no UTC offset, unlike other rows; add it")
    encoded = pc.dictionary_encode(pc.ascii_upper(pc.struct_field(parts, "zone")))
    zones, which = encoded.dictionary.to_pylist(), np.asarray(encoded.indices.fill_null(0))
    hours = np.array([_zone_hours(zone) for zone in zones])
    if len(zones) == 1 and np.isnan(hours[0]):
        return None
    column.refuse(
        stated & np.isnan(hours)[which], "has an unknown time zone; write an offset such as +02:00"
    )
    return np.asarray(np.rint(hours * HOUR).astype(np.int64)[which])


def _zone_hours(zone: str) -> float:
    if match := re.search(r"([-+])(\d\d?):?(\d\d)?\b", zone):
        return float(f"{match[1]}1") * (int(match[2]) + int(match[3] or 0) / 60)
    return _ZONE_HOURS.get(zone, np.nan)


def _from_numbers(column: Column, style: str | None, unit: str) -> Times:
    values = numbers(column)
    style = style or _number_style(column, values, unit)
    if style == "excel":
        # A day number holds a time to about a microsecond, and often to fewer digits.
        clock = microseconds(column, np.round((values - _EXCEL_1970) * 86_400, 2), SECOND)
        return Times(clock, None, True, style, "as spreadsheet day numbers")
    name = style.removeprefix("epoch-")
    try:
        clock = microseconds(column, values, unit_length(name))
    except InputError as error:
        if "unknown unit" not in str(error):
            raise
        raise InputError(
            f"unknown --date-format {shown(style)} for numbers; use a unit such as s or ms, "
            "epoch-s, epoch-ms, or excel"
        ) from None
    if name == style:
        return Times(clock, None, False, style, f"in {name} from time 0")
    return Times(clock, np.zeros_like(clock), True, style, f"in {name} since 1970 UTC")


def _number_style(column: Column, values: Floats, unit: str) -> str:
    low, high = np.nanquantile(values, [0.1, 0.9], method="nearest")
    for name, per_second in [("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)]:
        # From 1989 to 2103.
        if low >= 6e8 * per_second and high <= 4.2e9 * per_second:
            return f"epoch-{name}"
    column.refuse(
        ~np.isnan(values) & (low >= 32_000) & (high <= 55_000),
        f"could be a spreadsheet's day number; pass --date-format excel if so, or else {unit}",
    )
    return unit


def in_zone(times: Times, name: str) -> Times:
    """Put times on the clock of a named zone; those with no offset are taken to be on it."""
    try:
        zone = ZoneInfo(name)
    except (KeyError, ValueError, OSError, TypeError):
        raise InputError(
            f"unknown --timezone {shown(name)}; use a name such as Europe/Paris or UTC"
        ) from None
    if not times.dated:
        raise InputError("--timezone needs dates, and this log has none; leave it out")
    stamps = pd.DatetimeIndex(times.instant.view("datetime64[us]"))
    if times.offset is None:
        first, second = (
            stamps.tz_localize(zone, np.full(len(stamps), summer), nonexistent="shift_forward")
            for summer in (True, False)
        )
        if doubtful := np.count_nonzero(first.asi8 != second.asi8):
            warn(f"{doubtful:,} times lie in an hour that the clocks repeat; the first is assumed.")
    else:
        first = stamps.tz_localize("UTC").tz_convert(zone)
    clock = first.tz_localize(None).asi8
    return replace(
        times, clock=clock, offset=clock - first.asi8, how=f"{times.how}, in {name} time"
    )
