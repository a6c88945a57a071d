"""From a log as someone saved it to a `RequestLog`."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from ...common import checks
from ...common.arrays import Bools
from ...common.errors import InputError, shown
from ...common.feedback import warn
from ...common.formatting import counted
from ..requests import RequestLog
from . import attributes, column_checks, formats, headings, options, rows, time_checks
from .cells import DAY, MISSING, row_name
from .data_rows import NO_ROWS, data_rows
from .dates import AmbiguousDates
from .durations import read_durations
from .guessing import Content, Guesser
from .ledger import Ledger
from .lengths import Lengths, Source, Start, choose_source, read_lengths
from .options import Reading as Reading
from .rows import Rows
from .sources import LogSource as LogSource
from .sources import open_log
from .table import Table
from .times import SWAPPED, Times, read_times
from .zones import zone_named

#: The most calendar days from a log's first request to its last.
MOST_DAYS = 40_000
_DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


def read_log(source: LogSource, reading: Reading) -> RequestLog:
    """Read a log, and warn of anything in it that makes the reading doubtful.

    Rows with no start or no positive duration, and a few bad ones, are set aside and listed.

    Raises
    ------
    InputError
        If many cells are unreadable, or a column could be read in more than one way.
    """
    options.check(reading)
    sheets = options.as_texts(reading.get("sheet"))
    name, table = open_log(source, options.named_headings(reading), sheets)
    with checks.at(name):
        return _Reader(table, reading).read(name)


class _Reader:
    """The steps from a table to its requests."""

    def __init__(self, table: Table, given: Reading) -> None:
        self.given = given
        self.table, self.options = formats.recognised(table, given)
        options.check(self.options)
        if (decimal := given.get("decimal")) is not None:
            mark = _DECIMAL_MARKS[checks.one_of(decimal, _DECIMAL_MARKS, "--decimal")]
            self.table = replace(self.table, decimal=mark)
        self.ledger = Ledger(self.table)
        self.is_by_end = False  #: whether the log gives ends and durations, and no starts
        self.class_ = self._named("class_", "--class")
        has_no_size = options.is_off(given.get("size")) and "none" not in self.table.headings
        self.size = () if has_no_size else self._named("size", "--size")
        self.where = options.conditions(given.get("where"), self.table.headings, "--where")

    def _named(self, key: str, flag: str, most: int = 1) -> tuple[str, ...]:
        return headings.named(self.options.get(key), self.table.headings, flag, most)

    def read(self, name: str) -> RequestLog:
        self._filter()
        start, source = self._start_and_source()
        lengths = read_lengths(self.table, start, source, self.ledger)
        if self.is_by_end:
            start = _counted_back(start, lengths)
        started = self._started(start.times, lengths)
        requests = self._in_window(self._merged(self._closed(started, start, lengths)), start.times)
        requests = rows.with_length(
            requests,
            self.table.rows,
            options.length_of("--min-duration", self.options.get("min_duration")),
            options.length_of("--max-duration", self.options.get("max_duration")),
            self.ledger,
        )
        requests, size = attributes.sizes(requests, self.table, self.size, self.ledger)
        class_of, class_names = attributes.classes(requests, self.table, self.class_)
        duration, size = rows.filled_in(requests, size, class_of, self.ledger)
        order = np.argsort(requests.start, kind="stable")
        used = {"start": start.names, "duration": source.duration, "end": source.end}
        used |= {"class": self.class_, "size": self.size}
        columns = {key: ",".join(names) for key, names in used.items() if names}
        taken = {heading for names in used.values() for heading in names}
        log = RequestLog(
            source=name,
            start=requests.start[order],
            clock=requests.clock[order],
            duration=duration[order],
            size=size[order],
            class_of=class_of[order],
            class_names=class_names,
            dated=start.times.dated,
            skipped=self.ledger.close(),
            columns=columns,
            how=self._how(columns, start.times, lengths, len(taken)),
            notes=tuple(self.ledger.notes),
            dates_only=start.times.dated and not (requests.clock % DAY).any(),
            places=self.table.rows[requests.position[order]],
            parts=self.table.parts,
            unit=None if start.times.dated or "%" in start.times.style else start.times.style,
        )
        _check_span(log)
        self._check_times(log, started, start, lengths)
        self._check_other_columns(log, requests, taken)
        return log

    def _filter(self) -> None:
        if not len(self.table.rows):
            raise InputError(NO_ROWS)
        for condition in self.where:
            keep = condition.holds(self.table, warn_if_absent=True)
            if not keep.any():
                values = self.table.column(condition.heading).distinct()[0]
                raise InputError(
                    f"no row meets --where {shown(str(condition))}; the column holds "
                    f"{headings.listed(values)}"
                )
            self.ledger.notes.append(
                f"Kept the {keep.sum():,} of {len(keep):,} rows with {shown(str(condition))}."
            )
            self.table = self.table.subset(keep)

    def _start_and_source(self) -> tuple[Start, Source]:
        """Read the starts, and choose the columns that say how long requests last."""
        most = len(headings.DATE_PARTS)
        source = Source(
            self._named("duration", "--duration", most),
            self._named("end", "--end", most),
            self.options.get("duration_unit"),
        )
        names = self._named("start", "--start", most)
        if not self.table.has_header and sum(map(bool, (names, source.duration, source.end))) < 2:
            raise InputError(
                "no header row found; add one that names the columns, such as start,duration, or "
                "give their numbers, as in --start 1 --duration 2"
            )
        taken = (*source.duration, *source.end[-1:], *self.class_, *self.size)
        guesser = Guesser(self.table, taken)
        if not names and (ends := _ends_alone(source, guesser)):
            names, source, self.is_by_end = ends, replace(source, end=()), True
        names = names or guesser.only(guesser.starts(), "the start", "--start")
        guesser.take(names)
        self.table = data_rows(self.table, names[0], self.ledger)
        guesser.sample = self.table.sample()
        start = self._starts(names, source, guesser)
        return start, choose_source(self.table, start, guesser, source, self.ledger)

    def _starts(self, names: tuple[str, ...], source: Source, guesser: Guesser) -> Start:
        timezone, style = self.options.get("timezone"), self.options.get("date_format")
        zone = None if timezone is None else zone_named(timezone)
        unit = headings.unit_in(names[0]) or source.unit or "seconds"

        def read(columns: tuple[str, ...], style: str | None) -> Times:
            cells = self.table.columns(columns)
            return self.ledger.read(cells, lambda each: read_times(each, style, unit, zone))

        try:
            return Start(names, read(names, style), zone)
        except AmbiguousDates as ambiguity:
            # The ends may hold the one date that settles the order.
            for end in [source.end] if source.end else guesser.ends(names):
                with suppress(InputError):
                    if (order := read(end, None).style) != "year-first" and "-first" in order:
                        return Start(names, read(names, order), zone)
            raise ambiguity from None

    def _started(self, start: Times, lengths: Lengths) -> Rows:
        """Return the rows that are sound and have a start."""
        places = self.table.rows
        sound, known = ~self.ledger.is_bad(places), start.clock != MISSING
        self.ledger.skip("no start", places[sound & ~known])
        if not (sound & known).any():
            raise InputError("no row has both a start and a positive duration; check the columns")
        every = Rows(
            np.arange(len(places)), start.instant, start.clock, lengths.duration, self._refused()
        )
        return every.at(sound & known)

    def _refused(self) -> Bools:
        refused = np.zeros(len(self.table.rows), bool)
        by_user = self.given.get("refused") is not None
        for each in options.conditions(
            self.options.get("refused"), self.table.headings, "--refused"
        ):
            refused |= each.holds(self.table, warn_if_absent=by_user)
        return refused

    def _closed(self, started: Rows, start: Start, lengths: Lengths) -> Rows:
        """Give an end to the requests that were still in progress at the export."""
        until = self.options.get("open_until")
        is_open = (started.duration == MISSING) & ~started.refused
        if until is None:
            if (
                lengths.not_yet is None
                or not (is_open := is_open & lengths.not_yet[started.position]).any()
            ):
                return started
            first = self.table.rows[started.position[is_open][0]]
            warn(
                f"An end in the far future, as in {row_name(first, self.table.parts)}, is taken to "
                "mean a request that is still open. It is held until the last time in the log; to "
                "choose another, pass --open-until."
            )
        if until is None or str(until).strip().casefold() == "last":
            end = started.last_time
        else:
            end = _time_option(until, start.times, "--open-until")
            if end < started.clock[is_open].max(initial=end):
                raise InputError("--open-until is before an open request starts; give a later time")
            latest = started.start.argmax()
            end -= int(started.clock[latest] - started.start[latest])
        if is_open.any():
            self.ledger.notes.append(
                f"{counted(is_open.sum(), 'request')} with no end: held until "
                f"{'the last time in the log' if end == started.last_time else until}."
            )
        return rows.held_open(started, is_open, end)

    def _merged(self, requests: Rows) -> Rows:
        if options.is_off(self.options.get("id")):
            return requests
        if not (names := self._named("id", "--id", len(self.table.headings))):
            return requests
        numbers = rows.request_numbers(self.table.columns(names))[requests.position]
        return rows.merged(requests, numbers, ",".join(names), self.ledger)

    def _in_window(self, requests: Rows, start: Times) -> Rows:
        within = np.ones(len(requests), bool)
        if (low := self.options.get("from_")) is not None:
            within &= requests.clock >= _time_option(low, start, "--from")
        if (high := self.options.get("to")) is not None:
            within &= requests.clock < _time_option(high, start, "--to")
        if not within.any():
            raise InputError("no request starts from --from and before --to; widen them")
        return requests.at(within)

    def _how(self, columns: dict[str, str], start: Times, lengths: Lengths, taken: int) -> str:
        ways = {"start": f" {start.how}", "duration": f" {lengths.how}", "end": f" {lengths.how}"}
        clauses = [f"{key} from {shown(name)}{ways.get(key, '')}" for key, name in columns.items()]
        if self.is_by_end:
            clauses[0] += ", less the duration"
        if not self.size and len(self.table.headings) > taken:
            clauses.append("every size as 1 (see --size)")
        return "; ".join(clauses)

    def _check_times(self, log: RequestLog, started: Rows, start: Start, lengths: Lengths) -> None:
        time_checks.check_skipped(log, self.ledger)
        if log.dated and start.times.style != SWAPPED:
            until_end = started.duration if "end" in log.columns else None
            if time_checks.check_day_order(started.clock, until_end):
                return  # Any other oddity may follow from that.
        if lengths.unit_assumed:
            time_checks.check_unit(log)
        if self.options.get("max_duration") is None:
            time_checks.check_long_rows(log)
        time_checks.check_stray_starts(log)
        if not log.dated and not start.times.stated and not headings.unit_in(start.names[0]):
            unit = self.options.get("duration_unit") or headings.unit_in(
                log.columns.get("duration", "")
            )
            time_checks.check_start_unit(start.times.style, unit)

    def _check_other_columns(self, log: RequestLog, requests: Rows, taken: set[str]) -> None:
        if log.dates_only:
            column_checks.check_midnights(log, self.table, taken)
        if self.options.get("refused") is None:
            column_checks.check_refusals(self.table, taken - set(self.class_))
        filtered = {each.heading for each in self.where}
        column_checks.check_cancellations(self.table, filtered)
        if self.options.get("size") is None:
            column_checks.check_size(self.table, taken)
        # A format may use a pool's name as the class, but a user who does so has seen the pools.
        chosen = taken if self.given.get("class_") is not None else taken - set(self.class_)
        column_checks.check_pools(self.table, chosen | filtered)
        if self.given.get("id") is None:
            is_request = np.zeros(len(self.table.rows), bool)
            is_request[requests.position] = True
            column_checks.check_repeats(self.table.subset(is_request), log)


def _ends_alone(source: Source, guesser: Guesser) -> tuple[str, ...]:
    """Return the columns of the end, if it and a duration must stand in for the start."""
    if source.end:
        return source.end if source.duration else ()
    if guesser.starts() or not (source.duration or guesser.durations()):
        return ()
    ends = guesser.holding(guesser.actual_ends(), Content.STAMP, Content.EPOCH, Content.NUMBER)
    return tuple(ends) if len(ends) == 1 and headings.says_time(ends[0]) else ()


def _counted_back(ends: Start, lengths: Lengths) -> Start:
    """Return the starts of requests whose ends were read in their place."""
    clock, duration = ends.times.clock, np.maximum(lengths.duration, 0)
    clock = np.where(clock == MISSING, MISSING, clock - duration)
    return replace(ends, times=replace(ends.times, clock=clock))


def _check_span(log: RequestLog) -> None:
    if len(log.days) > MOST_DAYS:
        raise InputError(
            f"the starts run from {log.day_name(log.days[0])} to {log.day_name(log.days[-1])}, "
            f"past the limit of {MOST_DAYS:,} days; check --date-format, or pass --from and --to"
        )


def _time_option(value: object, start: Times, flag: str) -> int:
    """Read an option that is a time on the log's own clock."""
    text, cell = str(value).strip(), options.one_cell(flag, value)
    try:
        if not start.dated:
            time = read_durations(cell, "h" if "%" in start.style else start.style)[0][0]
        elif re.fullmatch(r"\d{4}(-\d\d(-\d\d([T ].*)?)?)?", text):
            time = pd.Timestamp(text).tz_localize(None).as_unit("us").asm8.view(np.int64)
        else:
            time = read_times([cell], start.style, "seconds").clock[0]
    except ValueError:
        time = MISSING
    if time == MISSING:
        example = '2024-03-01 or "2024-03-01 08:00"' if start.dated else "3600 or 2d"
        raise InputError(f"{flag}: cannot read {shown(text)}; write a time such as {example}")
    return int(time)
