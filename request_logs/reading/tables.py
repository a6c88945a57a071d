"""A log's headings and columns, from text, a workbook, Parquet or a pandas frame."""

import bz2
import csv
import datetime as dt
import gzip
import io
import itertools
import lzma
import re
import warnings
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from ...common import checks, files
from ...common.errors import InputError
from .cells import Arrow
from .headings import role

#: The largest log, once unpacked. It is held in memory while its columns are read.
MOST_BYTES = 4 * 2**30
_TOP_ROWS = 60
_PACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DATA = re.compile(r"[-+]?[.,]?\d[-+\d\s.,:/TZ]*(?:[aApP][mM])?$|.*\d:\d\d")


@dataclass(frozen=True)
class Table:
    """Headings, and a way to fetch the cells under some of them, by position."""

    headings: list[str]
    fetch: Callable[[list[int]], list[Arrow]]
    #: The number of the first row of data, as a spreadsheet would show it.
    first_row: int
    #: Whether the file is in a style that goes with decimal commas.
    continental: bool = False


def from_frame(frame: pd.DataFrame) -> Table:
    """Return the table of a frame, whose index counts as a column if it has a name or times."""
    index = frame.index
    names = list(index.names) if any(index.names) else ["timestamp"]
    if (any(index.names) or isinstance(index, pd.DatetimeIndex)) and not set(names) & set(frame):
        frame = frame.reset_index(names=names)

    def cells(series: pd.Series) -> Arrow:
        if series.dtype == object:
            return pa.array([None if pd.isna(x) is True else _text(x) for x in series], pa.string())
        return pa.array(series.astype(str) if series.dtype.kind == "c" else series)

    headings = [str(name).strip() for name in frame.columns]
    return Table(headings, lambda wanted: [cells(frame.iloc[:, i]) for i in wanted], 1)


def from_file(path: Path, named: Collection[str]) -> Table:
    """Return the table in a file, whose kind is told by its content.

    `named` holds the headings that the user gave, which help to find the header row.
    """
    data = _unpacked(path)
    if data.startswith(b"PAR1"):
        return _from_parquet(data)
    if data.startswith(b"PK\x03\x04"):
        return _from_workbook(data, named)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or locked Excel file; save it as .xlsx or CSV")
    if not data or data.isspace():
        raise InputError("the file is empty; is it the right one?")
    if files.encoding_of(data) != "utf-8":
        data = files.decode(data).encode()
    return _from_text(data, named)


def _unpacked(path: Path) -> bytes:
    content = io.BytesIO()
    try:
        with path.open("rb") as raw:
            magic = raw.peek(8)
            packer = next((open_ for key, open_ in _PACKERS.items() if magic.startswith(key)), None)
            stream = packer(raw) if packer else raw
            too_large = path.stat().st_size > MOST_BYTES
            while not too_large and (block := stream.read(2**24)):
                content.write(block)
                too_large = content.tell() > MOST_BYTES
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        reason = str(getattr(error, "strerror", None) or error).lower()
        raise InputError(f"cannot read this file ({reason}); check it and its path") from None
    if too_large:
        raise InputError(
            f"larger than the limit of {MOST_BYTES >> 30} GB; keep only the columns and days needed"
        )
    return content.getvalue()


def _from_parquet(data: bytes) -> Table:
    from pyarrow import parquet

    def guarded(read: Callable[[], Any]) -> Any:
        try:
            return read()
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"this Parquet file is damaged ({error}); export it again") from None

    file = guarded(lambda: parquet.ParquetFile(pa.BufferReader(data)))
    names = file.schema_arrow.names
    return Table(
        [name.strip() for name in names],
        lambda wanted: list(guarded(lambda: file.read([names[i] for i in wanted]).columns)),
        1,
    )


def _text(cell: object) -> str:
    """Write a typed cell as a text file would hold it."""
    if isinstance(cell, dt.datetime) and cell.year == 1900 and cell.month <= 2:
        # A spreadsheet keeps a duration of a day or more as a date early in 1900.
        cell = cell - dt.datetime(1899, 12, 31)
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell)


def _from_workbook(data: bytes, named: Collection[str]) -> Table:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                sheets[sheet.title] = [list(map(_text, row)) for row in sheet.values]
    except Exception:  # A damaged archive can raise nearly anything.
        raise InputError(
            "this archive is not an Excel workbook that can be read; unpack it, or save it as CSV"
        ) from None
    ranked = {title: _header(rows[:_TOP_ROWS], named) for title, rows in sheets.items()}
    title = max(ranked, key=lambda title: ranked[title][0])
    rank, position = ranked[title]
    if len(rivals := [other for other in ranked if ranked[other][0] == rank]) > 1 and any(rank):
        raise InputError(f"the sheets {rivals[:5]} all look like the log; save one by itself")
    rows = sheets[title]
    headings = _headings(rows, position)
    return Table(headings, lambda wanted: _picked(rows[position + 1 :], wanted), position + 2)


def _header(rows: Sequence[list[str]], named: Collection[str]) -> tuple[tuple[int, ...], int]:
    """Return how well the likeliest header row serves as one, and its position."""
    names = {checks.folded(part) for name in named for part in (name, *name.split(","))}
    filled = [(i, [c.strip() for c in row if c.strip()]) for i, row in enumerate(rows)]
    filled = [(i, cells) for i, cells in filled if cells]
    best = ((0, 0, 0, 0), 0)
    for (position, cells), (_, below) in itertools.pairwise([*filled, (0, ["0"])]):
        words = [cell for cell in cells if not _DATA.match(cell[:100])]
        if len(words) >= 2:
            rank = (
                sum(checks.folded(word) in names for word in words),
                any(_DATA.match(cell[:100]) for cell in below),
                sum(role(word[:100]) is not None for word in words),
                len(words) if len(words) == len(cells) else 0,
            )
            best = max(best, (rank, position), key=lambda entry: entry[0])
    return best if any(best[0][i] for i in (0, 2, 3)) else ((0, 0, 0, 0), -1)


def _headings(rows: Sequence[list[str]], position: int) -> list[str]:
    if position < 0:
        raise InputError(
            "no header row found; the log needs one that names its columns, such as start,duration"
        )
    return [" ".join(cell.lstrip("\ufeff").split()) for cell in rows[position]]


def _picked(rows: Iterable[list[str]], wanted: list[int]) -> list[Arrow]:
    chunks: list[list[Arrow]] = [[] for _ in wanted]
    remaining = iter(rows)
    while batch := list(itertools.islice(remaining, 50_000)):
        for chunk, i in zip(chunks, wanted, strict=True):
            chunk.append(pa.array([row[i] if i < len(row) else "" for row in batch], pa.string()))
    return [pa.chunked_array(chunk, pa.string()) for chunk in chunks]


def _records(data: bytes, separator: str) -> Iterator[list[str]]:
    text = io.TextIOWrapper(io.BytesIO(data), "utf-8", errors="replace", newline="")
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
    try:
        yield from reader
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; look for an unclosed quote") from None


def _holds_rows(cell: str, separator: str) -> bool:
    """Say whether the later lines of a cell look like rows of the log."""
    lines = (line.split(separator) for line in cell.splitlines()[1:])
    return any(sum(bool(_DATA.match(part[:100].strip())) for part in line) > 1 for line in lines)


def _from_text(data: bytes, named: Collection[str]) -> Table:
    head = data[: 2**17 - 1]
    tops = {mark: list(itertools.islice(_records(head, mark), _TOP_ROWS)) for mark in ",;\t|"}
    ranked = {mark: _header(rows, named) for mark, rows in tops.items()}
    separator = max(ranked, key=lambda mark: ranked[mark][0])
    position = ranked[separator][1]
    headings = _headings(tops[separator], position)

    def checked() -> Iterator[list[str]]:
        below = itertools.islice(_records(data, separator), position + 1, None)
        for number, row in enumerate(below, start=position + 2):
            if any(cell.strip() for cell in row[len(headings) :]):
                raise InputError(
                    f"row {number} has {len(row)} cells under {len(headings)} headings; put quotes "
                    f"round any cell that holds {separator!r}, such as one with a decimal comma"
                )
            if any("\n" in cell and _holds_rows(cell, separator) for cell in row):
                raise InputError(f"row {number} opens a quote that swallows later rows; remove it")
            yield row

    def fetch(wanted: list[int]) -> list[Arrow]:
        # Arrow is many times faster, but only for regular rows of one line each.
        quoted = b'"' in data
        if not (quoted and f'{separator} "'.encode() in data):
            with suppress(pa.ArrowInvalid):
                columns = _arrow_columns(data, separator, position + 1, len(headings), wanted)
                above = position + 1
                if not quoted or above + len(columns[0]) == data.count(b"\n", 0, -1) + 1:
                    return columns
        return _picked(checked(), wanted)

    return Table(headings, fetch, position + 2, continental=separator == ";")


def _arrow_columns(
    data: bytes, separator: str, skip: int, width: int, wanted: list[int]
) -> list[Arrow]:
    names = [str(i) for i in range(width)]
    table = arrow_csv.read_csv(
        pa.BufferReader(data),
        arrow_csv.ReadOptions(skip_rows=skip, column_names=names),
        arrow_csv.ParseOptions(
            delimiter=separator, newlines_in_values=True, ignore_empty_lines=False
        ),
        arrow_csv.ConvertOptions(
            include_columns=[names[i] for i in wanted],
            column_types=dict.fromkeys(names, pa.string()),
        ),
    )
    return list(table.columns)
