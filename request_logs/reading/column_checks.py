"""Checks of the columns that were not read. Each warning names the flag that settles it."""

import re
import shlex
from collections.abc import Collection, Sequence

import numpy as np

from ...common.errors import shown
from ...common.feedback import warn
from ..requests import RequestLog
from . import headings
from .cells import DAY, SECOND, Column
from .guessing import Content, content_of
from .lengths import resolution
from .rows import request_numbers
from .table import Table

_STATUS_HEADING = re.compile(r"status|state|disposition|result|outcome|cause|reason|response|code")
_REFUSAL = (
    r"congest(?:ed|ion)|reject(?:ed)?|refused|denied|blocked|busy|throttled|turned away|balked"
    r"|diverted|overloaded|no capacity|rate limit(?:ed)?|too many requests|resource exhausted"
)
#: HTTP's Too Many Requests and Service Unavailable.
_REFUSAL_CODES = ("429", "503")
_CANCELLED, _NO_SHOW = r"cancell?ed", r"no ?show"
_BOOKING_HEADING = re.compile(r"book|reserv(?:ation|ed)|check ?in|nights|appointment")
#: What marks a row in a column of flags, as `headings.words` gives it.
_TRUE = "1|1 0|true|yes|y"
_REQUEST_ID = re.compile(
    r"(?:.* )?(?:unique|linked|call|job|session|request|req|stay|visit|encounter|transaction"
    r"|booking|reservation|trip|ride|task|record) ?(?:id|uuid|no|number)|id|uuid|guid"
)
_POOL_HEADING = re.compile(r"(?:site|facility|cluster|hospital|hotel|garage|feature)(?: id| name)?")
_SIZE_HEADING = re.compile(
    r"size|(?:(?:n|num|number.of|req|requested|alloc|allocated).?)?"
    r"(?:gpus|cpus|cores|nodes|processors|seats|licen[cs]es)"
    r"|(?:n|num).?[gc]pu|(?:gpu|cpu|core|node).?(?:count|num)"
)
#: A column with more values than this is no status, and no list of sites.
_MOST_LABELS = 50
#: Fewer repeated ids than this share of the rows do not move an answer.
_FEW_REPEATS = 0.001
#: Rows that are alike by chance, as in a batch, seldom reach this share.
_MANY_ALIKE = 0.2


def _flag(name: str, value: str) -> str:
    return f"{name} {shlex.quote(value[:200])}"


def _is_labels(column: Column) -> bool:
    return column.is_plain and bool(column.codes().max() < _MOST_LABELS)


def check_refusals(table: Table, used: Collection[str]) -> None:
    """Warn if a column says that some rows were refused."""
    sample = table.sample()
    for heading in table.headings:
        if heading in used or not _is_labels(sampled := sample.column(heading)):
            continue
        words = headings.words(heading)
        is_status = bool(_STATUS_HEADING.search(words))
        is_mark = bool(re.fullmatch(rf"(?:is |was )?(?:{_REFUSAL})", words))
        pattern = rf".*\b(?:{_REFUSAL})\b.*|(?:{'|'.join(_REFUSAL_CODES)})(?: .*)?"
        pattern = _TRUE if is_mark else pattern if is_status else _REFUSAL
        # Refusals may be too rare for the sample, so a status is read in full.
        if not (is_status or is_mark or _matching(sampled, pattern)):
            continue
        column = table.column(heading)
        if refusals := _matching(column, pattern):
            flag = _flag("--refused", f"{heading}={_listed(refusals)}")
            warn(
                f"Column {shown(heading)} says that {_count(column, refusals)} were refused. "
                f"Their durations are not what they would have held; pass {flag} to count them as "
                "demand, or --refused none."
            )


def check_cancellations(table: Table, used: Collection[str]) -> None:
    """Warn if a column says that some bookings were never taken up.

    A job that was cancelled has held its units until then, so that word alone counts only in a
    table of bookings.
    """
    is_bookings = any(_BOOKING_HEADING.search(headings.words(each)) for each in table.headings)
    for heading in table.headings:
        words = headings.words(heading)
        if re.fullmatch(rf"(?:is |was )?(?:{_CANCELLED}|{_NO_SHOW})", words):
            pattern = _TRUE
        elif _STATUS_HEADING.search(words):
            pattern = rf".*\b(?:{_NO_SHOW}{f'|{_CANCELLED}' if is_bookings else ''})\b.*"
        else:
            continue
        if heading in used or not _is_labels(column := table.column(heading)):
            continue
        if values := _matching(column, pattern):
            warn(
                f"Column {shown(heading)} says that {_count(column, values)} were cancelled or "
                "never came, and each is counted as a request; to leave them out, pass "
                f"{_flag('--where', f'{heading}!={_listed(values)}')}, or list all to confirm."
            )
            return


def _count(column: Column, values: Sequence[str]) -> str:
    """Say in words how many of a column's rows hold one of some values."""
    distinct, which = column.distinct()
    count = np.isin(which, [distinct.index(value) for value in values]).sum()
    return f"{count:,} of {len(which):,} rows"


def _listed(values: Sequence[str]) -> str:
    return ",".join(values[:5])


def _matching(column: Column, pattern: str) -> list[str]:
    values = column.distinct()[0][: 20 * _MOST_LABELS]
    return [value for value in values if re.fullmatch(pattern, headings.words(value[:100]))]


def check_pools(table: Table, used: Collection[str]) -> None:
    """Warn if the rows come from several places that each have a capacity of their own."""
    for heading in table.headings:
        if heading not in used and _POOL_HEADING.fullmatch(headings.words(heading)):
            column = table.column(heading)
            if _is_labels(column) and len(values := list(filter(None, column.distinct()[0]))) > 1:
                warn(
                    f"Column {shown(heading)} has {len(values)} values, whose requests are all "
                    f"taken to share one capacity; to keep one, pass "
                    f"{_flag('--where', f'{heading}={values[0]}')}, or list all to confirm."
                )


def check_size(table: Table, used: Collection[str]) -> None:
    """Warn if there is a column of sizes that was not read."""
    unread = (heading for heading in table.headings if heading not in used)
    if sizes := [heading for heading in unread if _SIZE_HEADING.fullmatch(heading.lower())]:
        choices = " or ".join(_flag("--size", heading) for heading in sizes[:3])
        warn(
            f"Every request is taken to hold 1 unit; to count what it held, pass {choices}, and "
            "otherwise --size none."
        )


def check_repeats(table: Table, log: RequestLog) -> None:
    """Warn if several of a table's rows, each read as a request, look like one request."""
    for heading in table.headings:
        if _REQUEST_ID.fullmatch(headings.words(heading)):
            column = table.column(heading)
            if not column.is_plain:
                continue
            repeats = len(log) - np.count_nonzero(np.bincount(request_numbers([column])))
            # An id that most rows share is that of something else, such as a station.
            if _FEW_REPEATS * len(log) < repeats < 0.9 * len(log):
                warn(
                    f"{repeats:,} of {len(log):,} rows repeat an earlier {shown(heading)}, and "
                    "each is counted as a request; if they are not, pass "
                    f"{_flag('--id', heading)}, and otherwise --id none."
                )
                return
    # Times to the minute or the day are often alike by chance.
    alike = np.count_nonzero((np.diff(log.start) == 0) & (np.diff(log.duration) == 0))
    if alike < _MANY_ALIKE * len(log) or (
        resolution(log.clock) > SECOND and len(table.headings) < 4
    ):
        return
    columns = [c for c in table.columns(table.headings) if c.is_plain]
    copies = len(log) - np.count_nonzero(np.bincount(request_numbers(columns)))
    if copies >= _MANY_ALIKE * len(log):
        every_column = ",".join(str(i + 1) for i in range(len(table.headings)))
        warn(
            f"{copies:,} of {len(log):,} rows are exact copies of others; to count each once, pass "
            f"--id {every_column}, and otherwise --id none."
        )


def check_midnights(log: RequestLog, table: Table, used: Collection[str]) -> None:
    """Warn if starts that are only dates look as though they should have times."""
    sample = table.sample()
    unread = (sample.column(heading) for heading in table.headings if heading not in used)
    if np.median(log.duration) < DAY or Content.TIME in map(content_of, unread):
        warn(
            f"Column {shown(log.columns['start'])} has no time of day, so every time is midnight; "
            "if another column has the time, name both, as in --start DATE,TIME."
        )
