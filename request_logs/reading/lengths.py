"""How long each request lasts: a duration, or the time until an end, each checked by the other."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from ...common.arrays import Bools, Floats, Ints
from ...common.errors import InputError, shown
from ...common.feedback import collected_warnings, warn
from .cells import DAY, HOUR, MINUTE, MISSING, SECOND, Column
from .durations import is_bare, read_durations, unit_length
from .guessing import Content, Guesser, content_of
from .ledger import Ledger
from .table import Table
from .times import Times, read_times

_UNITS = ("ns", "us", "ms", "seconds", "minutes", "hours", "days")
#: A duration agrees with end − start if it is within this share of it, beyond their rounding,
_TOLERANCE = 0.05
#: in this share of the rows. The rest may be faults of single rows.
_MOST_ROWS = 0.8
#: No part of a stay is this many times shorter than the whole; a wrong unit is 24 or more.
_WRONG_UNIT = 20


@dataclass(frozen=True)
class Start:
    """The starts of a table's rows, with what it takes to read their ends alike."""

    names: tuple[str, ...]
    times: Times
    zone: ZoneInfo | None

    def at(self, keep: Bools) -> "Start":
        """Return the starts of some rows."""
        offset = None if self.times.offset is None else self.times.offset[keep]
        return replace(self, times=replace(self.times, clock=self.times.clock[keep], offset=offset))


@dataclass(frozen=True)
class Source:
    """Where the lengths come from: the sum of some durations, or else an end."""

    duration: tuple[str, ...] = ()
    end: tuple[str, ...] = ()
    unit: str | None = None  #: of bare numbers, if the user or the file tells it


@dataclass(frozen=True)
class Lengths:
    """Microseconds, missing where unknown."""

    duration: Ints
    how: str
    not_yet: Bools | None = None  #: which ends were written as a far future
    unit_assumed: bool = False


def read_lengths(table: Table, start: Start, source: Source, ledger: Ledger | None) -> Lengths:
    """Read the lengths. With no `ledger`, any bad cell is an error."""
    if source.duration:
        columns = table.columns(source.duration)

        def parse(cells: Sequence[Column]) -> Lengths:
            return _summed(cells, source.unit)

    else:
        columns = table.columns(source.end)
        # An end with no date of its own is on the start's.
        if (
            len(columns) == 1 < len(start.names)
            and content_of(table.sample().column(source.end[0])) is Content.TIME
        ):
            columns = table.columns(start.names[: 1 if len(start.names) == 2 else 3]) + columns

        def parse(cells: Sequence[Column]) -> Lengths:
            return _until_end(cells, start)

    # A row with no start is skipped whatever else it holds.
    columns = [column.blanked(start.times.clock == MISSING) for column in columns]
    return ledger.read(columns, parse) if ledger else parse(columns)


def _summed(columns: Sequence[Column], unit: str | None) -> Lengths:
    units = [unit or column.unit for column in columns]
    terms, hows = zip(*map(read_durations, columns, units), strict=True)
    total = terms[0]
    for term in terms[1:]:
        total = np.where(total == MISSING, term, total + np.where(term == MISSING, 0, term))
    assumed = any(not known and is_bare(c) for c, known in zip(columns, units, strict=True))
    return Lengths(total, " and ".join(dict.fromkeys(hows)), unit_assumed=assumed)


def _until_end(columns: Sequence[Column], start: Start) -> Lengths:
    starts = start.times
    # The start's evidence of its style holds for the end, unless a four-digit year made it plain.
    style = None if starts.style == "year-first" and not starts.stated else starts.style
    ends = read_times(columns, style, "seconds", start.zone)
    known = (starts.clock != MISSING) & (ends.clock != MISSING)
    if known.any() and (starts.dated, starts.offset is None) != (ends.dated, ends.offset is None):
        raise InputError(
            f"columns {shown(start.names[-1])} and {shown(columns[-1].name)} are on different "
            f"clocks, read {starts.how} and {ends.how}; write them alike, or pass --timezone"
        )
    duration, how = ends.instant - starts.instant, ends.how
    if len(columns) > 1 and columns[0].name == start.names[0]:
        duration = np.where(duration < 0, duration + DAY, duration)
        how += ", on the next day if before the start"
    return Lengths(np.where(known, duration, MISSING), how, ends.not_yet)


@dataclass(frozen=True)
class _Comparison:
    """A duration beside end − start."""

    source: Source  #: the duration, in the unit that fits best if its own was not known
    end: tuple[str, ...]
    agrees: bool
    ratio: float  #: end − start over the duration as first read


def choose_source(
    table: Table, start: Start, guesser: Guesser, named: Source, ledger: Ledger
) -> Source:
    """Complete what the user `named` with guesses, and warn if the file contradicts it."""
    if named.end:
        return named
    ends = guesser.ends(start.names)
    durations = [named.duration] if named.duration else [(name,) for name in guesser.durations()]
    if not durations:
        flag = "--end" if ends else "--duration or --end"
        return Source(end=guesser.only(ends, "the end" if ends else "the duration", flag))
    sample, sampled = guesser.sample, start.at(np.isin(table.rows, guesser.sample.rows))
    candidates = [replace(named, duration=names) for names in durations]
    comparisons = [_compare(sample, sampled, each, end) for each in candidates for end in ends]
    compared = list(filter(None, comparisons))
    if agreeing := [comparison for comparison in compared if comparison.agrees]:
        best = min(
            agreeing, key=lambda each: abs(np.log(each.ratio * _rescaling(each.source, named)))
        )
        if best.source.unit != named.unit and best.source.unit != "seconds":
            ledger.notes.append(
                f"The unit, {best.source.unit}, is the one that fits {_names(best.end)}."
            )
        return best.source
    if len(candidates) == 1 and _fits_another_start(sample, sampled, guesser, candidates[0], ends):
        return candidates[0]
    if (
        not named.duration
        and len({c.end for c in compared}) == 1
        and all(c.ratio > 1 for c in compared)
    ):
        warn(
            f"Column {_names(compared[0].source.duration)} is shorter than the time from start to "
            f"end, so each request is taken to last until {_names(compared[0].end)}; pass --end to "
            "confirm that, or --duration to use the column."
        )
        return Source(end=compared[0].end)
    flags = "--duration (a sum is A+B) or --end"
    source = replace(named, duration=guesser.only(durations, "the duration", flags))
    if compared:
        _warn_of_disagreement(compared[0], was_named=bool(named.duration), ledger=ledger)
    return source


def _rescaling(source: Source, named: Source) -> float:
    """Return the factor by which an inferred unit shrinks the ratio of a comparison."""
    return 1 if source.unit == named.unit else SECOND / unit_length(source.unit or "s")


def _names(names: Sequence[str]) -> str:
    return shown(",".join(names))


def _warn_of_disagreement(comparison: _Comparison, *, was_named: bool, ledger: Ledger) -> None:
    fact = (
        f"The time from start to {_names(comparison.end)} is typically {comparison.ratio:.3g} "
        f"times the duration in {_names(comparison.source.duration)}"
    )
    if not 1 / _WRONG_UNIT < comparison.ratio < _WRONG_UNIT:
        warn(f"{fact}; check --duration-unit, or pass --end.")
    elif was_named:
        ledger.notes.append(f"{fact}.")
    else:
        warn(f"{fact}; pass --duration or --end to say which holds.")


def _fits_another_start(
    sample: Table, start: Start, guesser: Guesser, source: Source, ends: Sequence[tuple[str, ...]]
) -> bool:
    """Say whether a duration runs from a later start, as a job's does from the end of its wait."""
    for name in guesser.with_role("start"):
        try:
            with collected_warnings(quiet=True):
                style = start.times.style if start.times.stated or not start.times.dated else None
                times = read_times([sample.column(name)], style, "seconds", start.zone)
        except InputError:
            continue
        later = Start((name,), times, start.zone)
        comparisons = filter(None, (_compare(sample, later, source, end) for end in ends))
        if any(c.agrees and _rescaling(c.source, source) == 1 for c in comparisons):
            return True
    return False


def _compare(
    sample: Table, start: Start, source: Source, end: tuple[str, ...]
) -> _Comparison | None:
    """Compare a duration with an end; return None if either cannot be read as one."""
    try:
        with collected_warnings(quiet=True):
            spans = read_lengths(sample, start, Source(end=end), Ledger(sample)).duration
            lengths = read_lengths(sample, start, source, Ledger(sample))
    except InputError:
        return None
    both = (spans != MISSING) & (lengths.duration > 0)
    # A column such as `completion_tokens` has the heading of an end, but comes before the start.
    if not both.any() or np.mean(spans[both] >= 0) < _MOST_ROWS or not spans[both].any():
        return None
    spans, values = spans[both].astype(float), lengths.duration[both].astype(float)
    # Dates with no times make most spans 0, and then only the totals can be compared.
    ratio = float(np.median(spans / values)) or float(spans.sum() / values.sum())
    if ratio <= 0:
        return None
    if lengths.unit_assumed:
        unit = min(_UNITS, key=lambda name: abs(np.log(ratio * SECOND / unit_length(name))))
        source, values = replace(source, unit=unit), values * (unit_length(unit) / SECOND)
    rounding = max(resolution(np.append(spans, start.times.clock[both])), _half_step(values))
    close = np.abs(spans - values) <= _TOLERANCE * spans + rounding
    return _Comparison(source, end, bool(close.mean() >= _MOST_ROWS), ratio)


def resolution(times: Ints | Floats) -> int:
    """Return whether times are whole days, whole minutes, or taken to be known to the second."""
    return next((step for step in (DAY, MINUTE) if not (times % step).any()), SECOND)


def _half_step(durations: Floats) -> float:
    """Return how far durations that are all whole days or hours may have been rounded."""
    return next((step / 2 for step in (DAY, HOUR) if not (durations % step).any()), 0)
