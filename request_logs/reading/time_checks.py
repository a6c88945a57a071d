"""Checks that a log's times make sense. Each warning names the flag that settles it."""

import re

import numpy as np

from ...common.arrays import Ints
from ...common.errors import shown
from ...common.feedback import warn
from ...common.formatting import counted, number, percent
from ..requests import RequestLog
from . import headings
from .cells import DAY, MISSING, SECOND
from .dates import swap_day_and_month
from .durations import unit_length
from .ledger import Ledger
from .lengths import resolution

_STAY_HEADING = re.compile(r"\b(los|stay|nights)\b")
#: No stay in a bed or a room is typically shorter than this.
_SHORTEST_STAY = 600 * SECOND
#: Skipping more than this share of the rows earns a warning.
_NOTABLE_SHARE = 0.01
#: So many requests show a log's load; fewer may be an excerpt.
_ENOUGH_REQUESTS = 30
#: Nobody plans capacity for less than this many requests in progress on average, and minutes
#: read as seconds fall below it for pools of up to 30.
_LOW_LOAD, _NO_LOAD = 0.5, 0.001
#: A few rows stand apart if they are this many times as long as any other.
_APART = 10


def check_skipped(log: RequestLog, ledger: Ledger) -> None:
    """Warn if the rows that were skipped could move the answer, and say how to count them."""
    total = len(log) + log.skipped_count
    remedies = {
        "no start": "check --start if they are requests",
        "no duration": (
            "that leaves out any still in progress at the export, which --open-until last counts"
        ),
        "zero duration": (
            "that leaves out stays within one day, which --min-duration 1d counts"
            if log.dates_only
            else "that leaves out any that were refused, which --refused counts, or were too short "
            "to measure, which --min-duration 1s counts"
        ),
        "negative duration": "check that the right columns were read",
    }
    for reason, remedy in remedies.items():
        count = ledger.count(reason)
        # Those with no end are few in a long log, but they are all of the load at its close.
        is_open = reason == "no duration" and "end" in log.columns
        if count > (0 if is_open else _NOTABLE_SHARE * total):
            fault = "no end" if is_open else reason
            warn(f"Skipped {counted(count, 'row')} of {total:,} with {fault}; {remedy}.")


def check_start_unit(start_unit: str, duration_unit: str | None) -> None:
    """Warn of starts in plain numbers of no stated unit, if the durations are not in seconds."""
    if duration_unit and unit_length(duration_unit) != SECOND:
        warn(
            f"The starts are plain numbers, read in {start_unit}; if they are in another unit, "
            "name it, as in --date-format ms."
        )


def check_unit(log: RequestLog) -> None:
    """Warn if durations that were taken to be seconds are too short to be."""
    heading, typical = log.columns["duration"], float(np.median(log.duration))
    span = int(np.max(log.start + log.duration) - log.start[0])
    load = log.duration.sum(dtype=float) / span
    enough = len(log) >= _ENOUGH_REQUESTS
    if (
        load < (_LOW_LOAD if enough else _NO_LOAD)
        or (enough and log.dated and typical < resolution(log.clock) > SECOND)
        or (_STAY_HEADING.search(headings.words(heading)) and typical < _SHORTEST_STAY)
    ):
        warn(
            f"Column {shown(heading)} names no unit and is read in seconds, so a typical request "
            f"lasts {number(typical / SECOND, 3)} s and {number(load, 2)} are in progress on "
            "average; pass --duration-unit min, h or d if that is too little, or s to confirm."
        )


def check_long_rows(log: RequestLog) -> None:
    """Warn if one row, or a few far longer than the rest, make much of the load."""
    if len(log) < 5:
        return
    few = max(len(log) // 100, 1)
    longest = np.argpartition(-log.duration, few)[: few + 1]
    longest = longest[np.argsort(-log.duration[longest])]
    lengths = log.duration[longest]
    gaps = np.flatnonzero(lengths[:-1] >= _APART * lengths[1:])
    count = gaps[-1] + 1 if len(gaps) else 1
    load = log.duration * (log.size if log.size.any() else 1.0)
    share = load[longest[:count]].sum() / load.sum()
    alone = share > 0.5 and lengths[0] >= _APART * np.median(log.duration)
    if alone or (len(gaps) and share > 0.25):
        others = f", with {count - 1:,} others as long," if count > 1 else ""
        warn(
            f"The request in {log.row_name(longest[0])} lasts "
            f"{_length_text(lengths[0])} and{others} makes {percent(share, 2)} of the load; if "
            "that is a fault, correct it or pass --max-duration."
        )


def _length_text(length: int) -> str:
    for unit, seconds in [("days", 86_400), ("hours", 3600), ("minutes", 60)]:
        if length >= 2 * seconds * SECOND:
            return f"{number(length / (seconds * SECOND), 3)} {unit}"
    return f"{number(length / SECOND, 3)} s"


def check_day_order(clock: Ints, until_end: Ints | None) -> bool:
    """Warn, and return True, if dates make more sense with day and month exchanged.

    `clock` holds the starts in file order, and `until_end` any lengths that were read from ends.
    """
    day = clock // DAY
    changes = np.flatnonzero(np.diff(day, prepend=day[0] - 1))
    written = day[changes]
    swapped = swap_day_and_month(written * DAY) // DAY
    if len(np.unique(written[written != swapped])) < 3:
        return False
    distinct = len(np.unique(written))
    empty, empty_after = (int(np.ptp(days)) + 1 - distinct for days in (written, swapped))
    back, back_after = (
        min(np.count_nonzero(np.diff(days) < 0), np.count_nonzero(np.diff(days) > 0))
        for days in (written, swapped)
    )
    signs = {
        f"{empty:,} days have no request": empty - empty_after >= max(30, empty / 2),
        f"the dates run backward {back:,} times": back >= 5 and 4 * back_after <= back,
    }
    if until_end is not None:
        known = until_end != MISSING
        starts, lengths = clock[known], until_end[known]
        negative = np.count_nonzero(lengths < 0)
        after = negative and np.count_nonzero(
            swap_day_and_month(starts + lengths) < swap_day_and_month(starts)
        )
        signs[f"{negative:,} requests end before they start"] = (
            negative >= 3 and 4 * after <= negative
        )
    if seen := [sign for sign, is_seen in signs.items() if is_seen]:
        warn(
            f"Day and month look exchanged wherever the day is at most 12: as written, {seen[0]}. "
            "To put them back, pass --date-format swapped."
        )
    return bool(seen)


def check_stray_starts(log: RequestLog) -> None:
    """Warn if a few starts lie so far from the rest that most of the log's days are empty."""
    if len(log) < _ENOUGH_REQUESTS:
        return
    gaps = np.diff(log.start)
    before = int(gaps.argmax()) + 1
    strays = min(before, len(log) - before)
    if gaps.max() > max(30 * DAY, gaps.sum() / 2) and strays <= max(len(log) // 100, 1):
        row, flag = (before - 1, "--from") if strays == before else (before, "--to")
        warn(
            f"The start in {log.row_name(row)}, {log.time_name(log.clock[row])}, lies "
            f"{gaps.max() // DAY:,} days from the body of the log; if that is a fault, pass {flag}."
        )
