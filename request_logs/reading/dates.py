"""Calendar dates in text. One format must read a whole column, and no other may read it too."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...common.arrays import Ints
from ...common.errors import InputError, shown
from .cells import DAY, MISSING, Arrow, Column

_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_MONTH = re.compile(r"\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*")
_FORMATS = (
    *("%Y %m %d", "%Y%m%d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d"),
    *("%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y"),
    *("%y%m%d", "%d%m%y", "%m%d%y"),
)
#: The digits in a date with no separators; strptime would take 202434 for 4 March 2024.
_DIGITS = {"%Y%m%d": 8, "%y%m%d": 6, "%d%m%y": 6, "%m%d%y": 6}
#: Of two readings, one that spreads the days over this many times as long is not the one meant.
_SCATTERED = 10
#: Words that --date-format takes in place of a full format.
ORDERS = {"day-first": "%d", "month-first": "%m", "year-first": "%y"}


class AmbiguousDates(InputError):
    """A column's dates can be read in more than one order."""


def _plain(date: str) -> str:
    """Reduce a date to its three fields with a space between them."""
    date = _MONTH.sub(r" \1 ", _WEEKDAY.sub("", date.lower()))
    return " ".join(re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|[-/.,年月日]", " ", date).split())


def parsed(texts: Arrow, date_format: str) -> Ints:
    """Return microseconds since 1970 under a strptime format; missing where it does not fit."""
    # pandas reads these words as the present time, whatever the format.
    texts = pc.if_else(pc.is_in(texts, pa.array(["now", "today"])), None, texts)
    try:
        times = pd.to_datetime(texts.to_pandas().array, format=date_format, errors="coerce")
    except (ValueError, re.error) as error:
        raise InputError(
            f"--date-format {shown(date_format)}: {error}; write one such as %d/%m/%Y"
        ) from None
    return np.asarray(times.as_unit("us").asi8)


def read_dates(column: Column, dates: Arrow, wanted: str | None) -> tuple[Ints, str]:
    """Return the midnight of each of a column's `dates`, and the order of their fields.

    `wanted` is one of `ORDERS`, a strptime format of the date alone, or None to find out.
    """
    encoded = pc.dictionary_encode(dates)
    distinct = encoded.dictionary.to_pylist()
    which = np.asarray(encoded.indices.fill_null(len(distinct)))
    if wanted and wanted not in ORDERS:
        formats = [" ".join(re.sub(r"%[aA]|[-/.,年月日]", " ", wanted.replace("%B", "%b")).split())]
    else:
        # A year that comes first in four digits is beyond doubt, whatever order was asked for.
        starts = ("%Y", "%b", "%d %b", ORDERS[wanted]) if wanted else "%"
        formats = [candidate for candidate in _FORMATS if candidate.startswith(starts)]
    texts = [_plain(date) for date in distinct]
    readings = {candidate: _reading(texts, candidate) for candidate in formats}
    unread = {key: np.append(days == MISSING, False)[which] for key, days in readings.items()}
    fitting = [key for key in formats if not unread[key].any()]
    if not fitting:
        bad = min(unread.values(), key=np.count_nonzero)
        column.reject(bad, _why_unread(wanted, 2 * bad.sum() <= column.filled.sum()))
    best = _likeliest(fitting, readings)
    for other in best[1:]:
        column.refuse(
            np.append(readings[other] != readings[best[0]], False)[which],
            "reads as more than one date, and no row settles which; "
            "pass --date-format day-first or --date-format month-first"
            + (" (or year-first)" if any(key.startswith("%y") for key in best) else ""),
            AmbiguousDates,
        )
    order = {"d": "day", "m": "month", "b": "month"}.get(best[0][1], "year")
    return np.append(readings[best[0]], MISSING)[which], f"{order}-first"


def _why_unread(wanted: str | None, others_are_read: bool) -> str:
    if wanted:
        return f"is not a date that fits --date-format {wanted}; correct one of them"
    remedy = 'pass --date-format, as in "%d/%m/%Y %H:%M"'
    if others_are_read:
        return f"is not a date like the others; correct or remove it, or {remedy}"
    return f"is not a date in any format that is known; check the column, or {remedy}"


def _reading(texts: list[str], date_format: str) -> Ints:
    days = parsed(pa.array(texts, pa.string()), date_format)
    misfit = [len(text) != _DIGITS.get(date_format, len(text)) for text in texts]
    return np.where(misfit, MISSING, days) if texts else days


def _likeliest(fitting: list[str], readings: dict[str, Ints]) -> list[str]:
    """Drop readings that take a day for a two-digit year, and so scatter the dates over years."""
    if len(fitting) == 1 or not len(readings[fitting[0]]):
        return fitting
    spans = {key: int(np.ptp(readings[key])) for key in fitting}
    doubtful = ("%y %m %d", *_DIGITS)
    longest = _SCATTERED * min(spans.values())
    return [key for key in fitting if key not in doubtful or spans[key] <= longest]


def swap_day_and_month(clock: Ints) -> Ints:
    """Exchange the day and the month of every time whose day is at most 12."""
    known = clock != MISSING
    days = (np.where(known, clock, 0) // DAY).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    # Both count from 0.
    day, month = (days - months).astype(np.int64), months.astype(np.int64) % 12
    swapped = (months + (day - month)).astype("datetime64[D]") + month
    return np.where(known & (day < 12), clock + (swapped - days).astype(np.int64) * DAY, clock)
