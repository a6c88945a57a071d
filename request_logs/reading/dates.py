"""Calendar dates in text. One format must read a whole column, and no other may read it too."""

import re

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ...common.arrays import Ints
from ...common.errors import InputError, shown
from .cells import MISSING, Arrow, Column

_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_MONTH = re.compile(r"\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*")
_FORMATS = (
    *("%Y %m %d", "%Y%m%d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d"),
    *("%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y"),
)
#: Words that --date-format takes in place of a full format.
ORDERS = {"day-first": "%d", "month-first": "%m", "year-first": "%y"}


class AmbiguousDates(InputError):
    """A column's dates can be read in more than one order."""


def _plain(date: str) -> str:
    """Reduce a date to its three fields with a space between them."""
    date = _MONTH.sub(r" \1 ", _WEEKDAY.sub("", date.lower()))
    return " ".join(re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|[-/.,年月日]", " ", date).split())


def parsed(texts: list[str], date_format: str) -> Ints:
    """Return microseconds since 1970 under a strptime format; missing where it does not fit."""
    try:
        times = pd.to_datetime(texts, format=date_format, errors="coerce")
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
        column.refuse(
            min(unread.values(), key=np.count_nonzero),
            f"is not a date that fits --date-format {wanted}; correct one of them"
            if wanted
            else "is not a date like the others; correct or remove it, or pass --date-format, "
            'as in "%d/%m/%Y %H:%M"',
        )
    best = _likeliest(fitting, readings)
    for other in best[1:]:
        column.refuse(
            np.append(readings[other] != readings[best[0]], False)[which],
            "reads as more than one date, and no row settles which; "
            "pass --date-format day-first or --date-format month-first"
            + (" (or year-first)" if "%y %m %d" in best else ""),
            AmbiguousDates,
        )
    order = {"d": "day", "m": "month", "b": "month"}.get(best[0][1], "year")
    return np.append(readings[best[0]], MISSING)[which], f"{order}-first"


def _reading(texts: list[str], date_format: str) -> Ints:
    days = parsed(texts, date_format)
    # strptime would take 202434 for 4 March.
    too_short = [date_format == "%Y%m%d" and len(text) != 8 for text in texts]
    return np.where(too_short, MISSING, days) if texts else days


def _likeliest(fitting: list[str], readings: dict[str, Ints]) -> list[str]:
    """Drop the year-first reading of two-digit dates where it scatters the days over years."""
    if len(fitting) > 1 and "%y %m %d" in fitting and len(readings[fitting[0]]):
        spans = {key: int(np.ptp(readings[key])) for key in fitting}
        if spans["%y %m %d"] > 10 * min(spans.values()):
            return [key for key in fitting if key != "%y %m %d"]
    return fitting
