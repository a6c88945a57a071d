"""From a log as someone saved it to a `RequestLog`."""

import datetime as dt
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias, TypedDict

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...common import checks, files, limits
from ...common.arrays import Bools, Floats, Ints
from ...common.errors import InputError, shown, suggestion
from ...common.feedback import warn
from ..requests import RequestLog
from . import headings, tables
from .cells import DAY, MISSING, Column, numbers
from .dates import AmbiguousDates
from .durations import read_durations, unit_length
from .headings import Choice
from .times import TIME_OF_DAY, Times, in_zone, joined, read_times

#: A path, or a pandas frame.
LogSource: TypeAlias = files.PathLike | pd.DataFrame
#: The most calendar days from a log's first request to its last.
MOST_DAYS = 40_000


class Reading(TypedDict, total=False):
    """How to read a log; ``docs/reading-logs.md`` describes each option."""

    start: str | Sequence[str] | None
    duration: str | None
    end: str | Sequence[str] | None
    class_: str | None
    size: str | None
    duration_unit: str | None
    date_format: str | None
    decimal: str | None
    timezone: str | None
    from_: str | float | dt.date | None
    to: str | float | dt.date | None


def read_log(source: LogSource, options: Reading) -> RequestLog:
    """Read a log. Rows with no start, or no positive duration, are set aside and counted.

    Raises
    ------
    InputError
        If any cell is unreadable, or could be read in more than one way.
    """
    for key, value in options.items():
        if key not in Reading.__annotations__:
            raise InputError(f"unknown argument {key}; {suggestion(key, Reading.__annotations__)}")
        if key in ("duration_unit", "date_format") and not isinstance(value, str | None):
            raise InputError(f"{key}: {shown(value)} is not text; write it in quotes")
    if isinstance(source, pd.DataFrame):
        with checks.at("the frame"):
            return _read("the frame", tables.from_frame(source), options)
    path = files.as_path(source)
    named = [name for name in options.values() if isinstance(name, str)]
    with checks.at(str(path)):
        return _read(str(path), tables.from_file(path, named), options)


def _read(source: str, table: tables.Table, options: Reading) -> RequestLog:
    choice = _choose(table.headings, options)
    columns = _columns(table, choice, options.get("decimal"))
    has_other_columns = len(table.headings) > len(choice.names)
    del table
    unit = options.get("duration_unit")
    with checks.at("--duration-unit"):
        unit_length(unit or "s")
    guessed_pair = len(choice.start) == 2 and options.get("start") is None
    if guessed_pair and not columns[choice.start[1]].matches(TIME_OF_DAY).any():
        choice = replace(choice, start=choice.start[1:])
    start_unit = headings.unit_in(choice.start[0]) or unit or "seconds"
    start = _start(columns, choice, start_unit, options)
    if choice.duration:
        unit = unit or headings.unit_in(choice.duration[0])
        duration, how = read_durations(columns[choice.duration[0]], unit)
        if not start.dated and unit and not options.get("date_format"):
            _warn_of_shared_unit(choice.start[0], start_unit, unit)
    else:
        duration, how = _until_end(columns, choice, start, options)
    rows = columns[choice.start[0]].rows
    usable, skipped = _usable(start, duration, rows, options, start_unit)
    kept = np.flatnonzero(usable)
    order = kept[np.argsort(start.instant[kept], kind="stable")]
    class_of, class_names = _classes([columns[name].subset(usable) for name in choice.class_])
    size = _sizes([columns[name].subset(usable) for name in choice.size])
    position = np.cumsum(usable)[order] - 1
    used = {key.rstrip("_"): ",".join(names) for key, names in vars(choice).items() if names}
    hows = {"start": f" {start.how}", "duration": f" {how}", "end": f" {how}"}
    log = RequestLog(
        source=source,
        start=start.instant[order],
        clock=start.clock[order],
        duration=duration[order],
        size=np.ones(len(order)) if size is None else size[position],
        class_of=np.zeros(len(order), np.int64) if class_of is None else class_of[position],
        class_names=class_names,
        dated=start.dated,
        dates_only=start.dated and not (start.clock[order] % DAY).any(),
        skipped=skipped,
        columns=used,
        how="; ".join(f"{key} from {shown(name)}{hows.get(key, '')}" for key, name in used.items())
        + ("; every size as 1 (see --size)" if size is None and has_other_columns else ""),
    )
    if len(log.days) > MOST_DAYS:
        raise InputError(
            f"the starts run from {log.day_name(log.days[0])} to {log.day_name(log.days[-1])}, "
            f"past the limit of {MOST_DAYS:,} days; check --date-format, or pass --from and --to"
        )
    if (left_out := log.skipped_count) > 0.05 * (left_out + len(log)):
        warn(
            f"{left_out:,} of {left_out + len(log):,} rows have no start or no positive duration "
            "and are skipped; check that the right columns were read."
        )
    return log


def _choose(names: list[str], options: Reading) -> Choice:
    duration = headings.named(options.get("duration"), names, "--duration")
    end = headings.named(options.get("end"), names, "--end", most=2)
    if duration and end:
        raise InputError("--duration and --end both say how long a request lasts; keep one")
    class_ = headings.named(options.get("class_"), names, "--class")
    size = headings.named(options.get("size"), names, "--size")
    taken = duration + end[-1:] + class_ + size
    start = headings.named(options.get("start"), names, "--start", most=2)
    start = start or headings.guess_start([name for name in names if name not in taken])
    if not duration and not end:
        duration, end = headings.guess_length(names, start + taken)
    for name in names:
        if not size and checks.folded(name) == "size" and name not in start + taken:
            warn(
                f"Every request is taken to hold 1 unit; to use column {shown(name)}, pass --size."
            )
    return Choice(start, duration, end, class_, size)


def _columns(table: tables.Table, choice: Choice, decimal: str | None) -> dict[str, Column]:
    """Fetch the chosen columns, without the rows that are empty in all of them."""
    marks = {"point": ".", "comma": ",", ".": ".", ",": ","}
    mark = "?" if table.continental else None
    if decimal is not None:
        mark = marks[checks.one_of(decimal, marks, "--decimal")]
    fetched = table.fetch([table.headings.index(name) for name in choice.names])
    rows = np.arange(len(fetched[0])) + table.first_row
    columns = {}
    for name, cells in zip(choice.names, fetched, strict=True):
        whole = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
        if isinstance(whole, pa.ChunkedArray):
            raise InputError(f"column {shown(name)} is past the limit of 2 GB; split the log")
        if pa.types.is_dictionary(whole.type):
            whole = whole.dictionary_decode()
        columns[name] = Column(name, whole, rows, mark)
    filled = np.any([column.filled for column in columns.values()], axis=0)
    if not filled.any():
        raise InputError("there are no rows below the header; is it the right log?")
    return columns if filled.all() else {name: c.subset(filled) for name, c in columns.items()}


def _warn_of_shared_unit(heading: str, start_unit: str, unit: str) -> None:
    if not headings.unit_in(heading) and unit_length(unit) != unit_length("s"):
        warn(
            f"The starts are plain numbers, read in {start_unit}; if they are in another unit, "
            "name it, as in --date-format ms."
        )


def _times(
    columns: dict[str, Column], names: Sequence[str], style: str | None, unit: str, options: Reading
) -> Times:
    column = joined(*(columns[name] for name in names)) if len(names) > 1 else columns[names[0]]
    times = read_times(column, style, unit)
    return times if (zone := options.get("timezone")) is None else in_zone(times, zone)


def _start(columns: dict[str, Column], choice: Choice, unit: str, options: Reading) -> Times:
    try:
        return _times(columns, choice.start, options.get("date_format"), unit, options)
    except AmbiguousDates as doubt:
        if not choice.end:
            raise
        # The ends may hold the one date that settles the order.
        try:
            style = _times(columns, choice.end, None, unit, options).style
            return _times(columns, choice.start, style, unit, options)
        except InputError:
            raise doubt from None


def _until_end(
    columns: dict[str, Column], choice: Choice, start: Times, options: Reading
) -> tuple[Ints, str]:
    names = choice.end
    if len(names) == 1 and len(choice.start) == 2 and columns[names[0]].matches(TIME_OF_DAY).any():
        names = (choice.start[0], names[0])
    # The start's own evidence of its style holds for the end, unless the end is of another kind.
    numeric = not ("%" in start.style or start.style.endswith("-first"))
    style = start.style if numeric or start.style != "year-first" else options.get("date_format")
    end = _times(columns, names, style, "seconds", options)
    if (start.dated, start.offset is None) != (end.dated, end.offset is None):
        raise InputError(
            f"columns {shown(choice.start[-1])} and {shown(names[-1])} are on different clocks, "
            f"read {start.how} and {end.how}; write them alike, or pass --timezone"
        )
    known = (start.clock != MISSING) & (end.clock != MISSING)
    duration = end.instant - start.instant
    if len(names) == 2 and names[0] == choice.start[0]:
        duration = np.where(duration < 0, duration + DAY, duration)
        end = replace(end, how=f"{end.how}, on the next day if before the start")
    return np.where(known, duration, MISSING), end.how


def _usable(
    start: Times, duration: Ints, rows: Ints, options: Reading, unit: str
) -> tuple[Bools, dict[str, Ints]]:
    """Say which rows count, and give the numbers of those in the window that are skipped."""
    within = known = start.clock != MISSING
    if (low := options.get("from_")) is not None:
        within = within & (start.clock >= _bound(low, start, unit, "--from"))
    if (high := options.get("to")) is not None:
        within = within & (start.clock < _bound(high, start, unit, "--to"))
    faults = {
        "no start": ~known,
        "no duration": within & (duration == MISSING),
        "zero duration": within & (duration == 0),
        "negative duration": within & (duration < 0) & (duration != MISSING),
    }
    if known.any() and not within.any():
        raise InputError("no request starts from --from and before --to; widen them")
    if not (usable := within & (duration > 0)).any():
        raise InputError("no row has both a start and a positive duration; check the columns")
    return usable, {reason: rows[bad] for reason, bad in faults.items() if bad.any()}


def _bound(value: Any, start: Times, unit: str, flag: str) -> int:
    """Read --from or --to on the log's own clock."""
    text = str(value).strip()
    cell = Column(flag, pa.array([text]), np.zeros(1, np.int64))
    try:
        if not start.dated:
            plain = "%" not in start.style
            bound = read_durations(cell, start.style if plain else "h")[0][0]
        elif re.fullmatch(r"\d{4}(-\d\d(-\d\d([T ].*)?)?)?", text):
            bound = pd.Timestamp(text).tz_localize(None).as_unit("us").asm8.view(np.int64)
        else:
            bound = read_times(cell, start.style, unit).clock[0]
    except ValueError:
        bound = MISSING
    if bound == MISSING:
        example = '2024-03-01 or "2024-03-01 08:00"' if start.dated else "3600 or 2d"
        raise InputError(f"{flag}: cannot read {shown(text)}; write a time such as {example}")
    return int(bound)


def _classes(chosen: list[Column]) -> tuple[Ints | None, tuple[str, ...]]:
    """Number the classes in alphabetical order, so that the order of the rows does not matter."""
    if not chosen:
        return None, ("requests",)
    (column,) = chosen
    # "NA" and "None" are names here, not blanks.
    cells = pc.coalesce(column.text, column.cells.cast(pa.string()), "")
    encoded = pc.dictionary_encode(cells)
    if len(encoded.dictionary) > limits.CLASSES:
        raise InputError(
            f"column {shown(column.name)} has {len(encoded.dictionary):,} different values, past "
            f"the limit of {limits.CLASSES:,} classes; choose another, or leave out --class"
        )
    labels = [_class_name(value) for value in encoded.dictionary.to_pylist()]
    names = sorted(set(labels))
    if len({checks.folded(name) for name in names}) < len(names):
        warn(f"Column {shown(column.name)} has names alike but for case; each is its own class.")
    numbered = np.array([names.index(label) for label in labels])
    return numbered[np.asarray(encoded.indices)], tuple(names)


def _class_name(value: str) -> str:
    printable = "".join(" " if unicodedata.category(c) == "Cc" else c for c in value)
    return unicodedata.normalize("NFC", " ".join(printable.split()))[:160] or "(blank)"


def _sizes(chosen: list[Column]) -> Floats | None:
    if not chosen:
        return None
    (column,) = chosen
    size = numbers(column)
    column.refuse(~(size >= 0), "is not a size; write the units held, 0 or more")
    column.refuse(
        (size > limits.LARGEST) | ((size > 0) & (size < limits.SMALLEST)),
        "is outside the limits for a size; choose other units",
    )
    return size
