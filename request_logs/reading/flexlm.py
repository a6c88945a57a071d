"""FlexLM's debug log, whose lines are events, as a table with a row for each attempt.

A line has only a time of day. The date comes from TIMESTAMP and start-up lines, and moves on when
the time goes back at midnight. See "Informational Messages" in Revenera's FlexNet Publisher
License Administration Guide.
"""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import astuple, dataclass, fields, replace

import numpy as np

from .delimited import HEAD_BYTES
from .table import Table, transposed

_LINE = re.compile(r"\s*(\d\d?):(\d\d):(\d\d) \(([^)]+)\) (.*)")
#: The event, the feature, and user@host; a Windows user's name may have spaces.
_EVENT = re.compile(
    r'(OUT|IN|DENIED|QUEUED|DEQUEUED): "?([^"\s]+)"? +(?:\([^)]*\) +)?([^@(\[]*@\S+|\S+)(.*)'
)
_SIGNATURE = re.compile(
    rb"(?m)^\s*\d\d?:\d\d:\d\d \((?:lmgrd\) |[^)\n]+\) (?:OUT:|IN:|TIMESTAMP) )"
)
_DATES = {
    re.compile(r"(?:TIMESTAMP |started on .*\()(\d\d?/\d\d?/\d{4})"): "%m/%d/%Y",
    re.compile(r"(?:Date and Time|@\) Time): \w{3} (\w{3} \d\d \d{4})"): "%b %d %Y",
}
_RESTART = re.compile(r"EXITING DUE TO SIGNAL|Server started on")
_COUNT = re.compile(r"\((\d+) licen[sc]es?\)")
#: A denial's error code. Those not listed below, such as an expired licence, are not for want of
#: capacity: all in use, others queued, past the options file's MAX, and reserved for others.
_ERROR_CODE = re.compile(r"\((-\d+),")
_NO_CAPACITY = ("-4", "-24", "-87", "-101")
#: Programs ask again every few seconds or minutes; after a longer pause it is a new request.
_RETRY_SECONDS = 600
#: The time goes back by an hour when summer time ends; any more is the next day.
_LONGEST_STEP_BACK = 2 * 3600
_DAY = 86_400


@dataclass
class _Attempt:
    """A row of the table. Times are seconds from the start of day 1 of the calendar."""

    out: int
    back_in: int | None
    feature: str
    user: str
    licenses: str
    event: str
    request: str  #: shared by a user's repeated denials and the checkout that ends them


HEADINGS = ["out", "in", *(field.name for field in fields(_Attempt)[2:])]


def to_table(data: bytes) -> Table | None:
    """Pair each OUT with its IN; return None if the text is not a debug log."""
    if not _SIGNATURE.search(data[:HEAD_BYTES]):
        return None
    lines, dated = _timed_lines(data.decode(errors="replace"))
    attempts = dict(_attempts(lines))

    def time_text(seconds: int | None) -> str:
        if seconds is None or not dated:
            return "" if seconds is None else str(seconds)
        return str(dt.datetime.min + dt.timedelta(seconds=seconds - _DAY))

    records = (
        (time_text(attempt.out), time_text(attempt.back_in), *astuple(attempt)[2:])
        for attempt in attempts.values()
    )
    rows = np.array(list(attempts), np.int64)
    table = Table.of_arrays(HEADINGS, transposed(records, len(HEADINGS)), rows)
    undated = "No line has a date, so days are counted by the midnights between lines."
    return replace(table, notes=() if dated else (undated,))


def _timed_lines(text: str) -> tuple[list[tuple[int, int, str, str]], bool]:
    """Return each line's number, time, daemon and message, and whether any line has a date."""
    lines: list[tuple[int, int, str, str]] = []
    day, before, dated = 0, 0, False
    for number, line in enumerate(text.splitlines(), start=1):
        if not (parts := _LINE.match(line)):
            continue
        second = 3600 * int(parts[1]) + 60 * int(parts[2]) + int(parts[3])
        day += second < before - _LONGEST_STEP_BACK
        before = second
        if stated := _date_in(parts[5]):
            if not dated:
                shift = (stated - day) * _DAY
                lines = [(n, time + shift, daemon, said) for n, time, daemon, said in lines]
            day, dated = stated, True
        lines.append((number, day * _DAY + second, parts[4], parts[5]))
    return lines, dated


def _date_in(message: str) -> int | None:
    for pattern, layout in _DATES.items():
        if date := pattern.search(message):
            with suppress(ValueError):
                return dt.datetime.strptime(date[1], layout).toordinal()
    return None


def _attempts(lines: list[tuple[int, int, str, str]]) -> Iterator[tuple[int, _Attempt]]:
    """Yield each checkout and denial with its line; a checkout's end is filled in later."""
    held: dict[tuple[str, str, str], list[_Attempt]] = defaultdict(list)
    # For each user and feature, the request that is still unmet and when it lapses.
    unmet: dict[tuple[str, str, str], tuple[str, float]] = {}
    for number, now, daemon, message in lines:
        if not (parts := _EVENT.match(message)):
            if _RESTART.search(message):
                for key in [key for key in held if daemon in (key[0], "lmgrd")]:
                    for attempt in held.pop(key):
                        attempt.back_in = now
            continue
        event, feature, user, rest = parts.groups()
        key = (daemon, feature, user)
        count = match[1] if (match := _COUNT.search(rest)) else "1"
        if event == "IN":
            if checkouts := held[key]:
                same = [i for i, attempt in enumerate(checkouts) if attempt.licenses == count]
                checkouts.pop(same[0] if same else 0).back_in = now
            continue
        if event == "DENIED" and (code := _ERROR_CODE.search(rest)) and code[1] not in _NO_CAPACITY:
            continue
        request, lapses = unmet.pop(key, ("", -1))
        if now > lapses:
            request = f"{feature} {user} {now} {number}"
        if event != "OUT":
            unmet[key] = (request, np.inf if event == "QUEUED" else now + _RETRY_SECONDS)
        if event != "DEQUEUED":
            yield number, (attempt := _Attempt(now, None, feature, user, count, event, request))
            if event == "OUT":
                held[key].append(attempt)
