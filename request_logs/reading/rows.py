"""From the rows of a log to its requests: open ends, merged rows, skipped rows and refusals."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from ...common.arrays import Bools, Floats, Ints
from ...common.errors import InputError, shown
from ...common.feedback import warn
from ...common.formatting import counted
from .cells import MISSING, SECOND, Column
from .ledger import Ledger

#: Rows that share an id are not one request if that makes them this many times as long in all.
_FAR_APART = 2


@dataclass(frozen=True)
class Rows:
    """What is known of some rows of a table. Times are microseconds, missing where unknown."""

    position: Ints  #: in the table
    start: Ints  #: on a clock that never jumps
    clock: Ints  #: the start on the log's own clock
    duration: Ints
    refused: Bools

    def __len__(self) -> int:
        return len(self.position)

    def at(self, which: Bools | Ints) -> Self:
        """Return some of the rows."""
        if which.dtype == bool and which.all():
            return self
        return type(self)(*(getattr(self, field.name)[which] for field in fields(self)))

    @property
    def last_time(self) -> int:
        """The latest start or end."""
        return int(np.max(self.start + np.maximum(self.duration, 0)))


def held_open(rows: Rows, is_open: Bools, until: int) -> Rows:
    """Let requests that had not ended last until a time, and at least a second."""
    duration = np.where(is_open, np.maximum(until - rows.start, SECOND), rows.duration)
    return replace(rows, duration=duration)


def request_numbers(columns: Sequence[Column]) -> Ints:
    """Number the rows so that those alike in every column share a number; blanks share none."""
    key = np.zeros(len(columns[0].rows), np.int64)
    for column in columns:
        codes = column.codes()
        key = (
            codes
            if column is columns[0]
            else np.unique(key * len(key) + codes, return_inverse=True)[1]
        )
    blank = ~np.any([column.filled for column in columns], axis=0)
    return np.where(blank, len(key) + np.arange(len(key)), key)


def merged(rows: Rows, request: Ints, name: str, ledger: Ledger) -> Rows:
    """Make one request of the rows that share a number.

    It arrives with the first of them, and lasts from the first start to the last end of those that
    were served. It takes the class and size of the longest, and was refused if none was served
    and any was refused.
    """
    if np.bincount(request).max() == 1:
        return rows
    served = ~rows.refused & (rows.duration > 0)
    # Each request's rows together, the longest served first.
    order = np.lexsort((-np.where(served, rows.duration, 0), request))
    rows, served = rows.at(order), served[order]
    firsts = np.flatnonzero(np.diff(request[order], prepend=-1))
    result, was_served = rows.at(firsts), served[firsts]
    arrival: Ints = np.minimum.reduceat(rows.start, firsts)
    begins = np.minimum.reduceat(np.where(served, rows.start, rows.start.max()), firsts)
    ends = np.maximum.reduceat(np.where(served, rows.start + rows.duration, MISSING), firsts)
    duration = np.where(was_served, ends - begins, result.duration)
    ledger.notes.append(
        f"{len(rows):,} rows make {counted(len(firsts), 'request')} by {shown(name)}."
    )
    if duration[was_served].sum(dtype=float) > _FAR_APART * rows.duration[served].sum(dtype=float):
        warn(
            f"Rows with the same {shown(name)} lie far apart in time, so it may not be a request's "
            "own id; check --id, or pass --id none."
        )
    result = Rows(
        result.position,
        arrival,
        result.clock + (arrival - result.start),
        duration,
        ~was_served & np.logical_or.reduceat(rows.refused, firsts),
    )
    return result.at(np.argsort(np.minimum.reduceat(rows.position, firsts)))


def with_length(
    rows: Rows, places: Ints, shortest: int | None, longest: int | None, ledger: Ledger
) -> Rows:
    """Skip the rows with no usable duration, and lengthen those shorter than `shortest`."""
    duration, served = rows.duration, ~rows.refused
    if shortest is not None and (brief := served & (duration >= 0) & (duration < shortest)).any():
        duration = np.where(brief, shortest, duration)
        ledger.notes.append(f"Lengthened {counted(brief.sum(), 'request')} to --min-duration.")
    faults = {
        "no duration": duration == MISSING,
        "zero duration": duration == 0,
        "negative duration": (duration < 0) & (duration != MISSING),
    }
    if longest is not None:
        faults["a duration over --max-duration"] = duration > longest
    for reason, faulty in faults.items():
        ledger.skip(reason, places[rows.position[faulty & served]])
    usable = served & ~np.any(list(faults.values()), axis=0)
    if not usable.any():
        raise InputError(
            "every row was refused, so none gives a duration; check --refused"
            if not served.any()
            else "no row has both a start and a positive duration; check the columns, or pass "
            "--open-until or --min-duration"
        )
    return replace(rows, duration=duration).at(usable | rows.refused)


def filled_in(rows: Rows, size: Floats, class_of: Ints, ledger: Ledger) -> tuple[Ints, Floats]:
    """Return durations and sizes, with those of refused requests drawn from served ones."""
    if not rows.refused.any():
        return rows.duration, size
    ledger.notes.append(
        f"{counted(rows.refused.sum(), 'refused request')} counted as demand, with durations drawn "
        "from the others of their class."
    )
    donor = _donors(rows, class_of)
    return rows.duration[donor], np.where(np.isnan(size), size[donor], size)


def _donors(rows: Rows, class_of: Ints) -> Ints:
    """Choose for each refused request a served one of its class, to stand for it; others, itself.

    The draws are stratified by duration, so that the refused add the load that they should with
    little noise, and seeded, so that a log always reads the same.
    """
    rng = np.random.default_rng(0)
    chosen = np.arange(len(rows))
    for j in np.unique(class_of[rows.refused]):
        needy = np.flatnonzero(rows.refused & (class_of == j))
        served = np.flatnonzero(~rows.refused & (class_of == j))
        if not len(served):
            warn("A class has only refused requests; their durations are drawn from the others.")
            served = np.flatnonzero(~rows.refused)
        by_duration = served[np.argsort(rows.duration[served], kind="stable")]
        levels: Floats = (rng.permutation(len(needy)) + rng.random(len(needy))) / len(needy)
        chosen[needy] = by_duration[(levels * len(served)).astype(np.int64)]
    return chosen
