"""Tables in text: cells between separators, or aligned under a ruling."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from ...common.arrays import Ints
from ...common.errors import InputError
from .cells import Arrow
from .header_row import TOP_ROWS, find_header, first_data_row, is_data
from .table import Table, transposed

#: The header must lie within this many bytes of the top.
HEAD_BYTES = 2**17 - 1
_SEPARATORS = ",;\t|"
_RULING = re.compile(rb"(?m)^ *-{2,}(?: +-{2,})+ *\r?$")
_LINE_END = re.compile(rb"\r\n|\r|\n")


def from_text(data: bytes, named: Collection[str]) -> Table:
    """Return the table in UTF-8 text. With no header row, columns are known by number."""
    if aligned := _aligned(data):
        return aligned
    data = _unwrapped(data)
    head = data[:HEAD_BYTES]
    tops = {mark: top_rows(head, mark) for mark in _SEPARATORS}
    headers = {mark: find_header(rows, named) for mark, rows in tops.items()}
    separator = max(headers, key=lambda mark: headers[mark].evidence)
    if headers[separator].position < 0:
        separator = max(tops, key=lambda mark: _usual_width(tops[mark]))
    if _usual_width(tops[separator]) < 2 and headers[separator].position < 0:
        data, separator = re.sub(rb"(?m)^ +| +(?=\r?$)", b"", data), " "
        tops[" "] = top_rows(data[:HEAD_BYTES], " ")
        headers[" "] = find_header(tops[" "], named)
    top, position = tops[separator], headers[separator].position
    if position < 0:
        headings = [str(i + 1) for i in range(max(map(len, top), default=0))]
    else:
        headings = top[position]
    table = below_header(data, separator, headings, first_data_row(top, position))
    return replace(table, decimal="?" if separator == ";" else None)


def lines_of(data: bytes) -> Arrow:
    """Return the lines of UTF-8 text."""
    whole = pa.array([data.decode(errors="replace")], pa.large_string())
    return pc.split_pattern(whole, "\n").flatten()


def top_rows(head: bytes, separator: str) -> list[list[str]]:
    """Return the first rows of a text."""
    return list(itertools.islice(_records(head, separator), TOP_ROWS))


def _usual_width(rows: Sequence[Sequence[str]]) -> int:
    widths = Counter(len(row) for row in rows if row)
    return widths.most_common(1)[0][0] if widths else 0


def _reader(data: bytes, separator: str) -> Any:
    text = io.TextIOWrapper(io.BytesIO(data), "utf-8", errors="replace", newline="")
    return csv.reader(text, delimiter=separator, skipinitialspace=True)


def _records(data: bytes, separator: str) -> Iterator[list[str]]:
    reader = _reader(data, separator)
    try:
        yield from reader
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; look for an unclosed quote") from None


def _aligned(data: bytes) -> Table | None:
    """Cut each line where a ruling under the headings has its gaps, as `sacct` prints."""
    if not (ruling := _RULING.search(data[:HEAD_BYTES])) or not ruling.start():
        return None
    above = data.count(b"\n", 0, ruling.start())
    lines = lines_of(data)
    starts = [dashes.start() for dashes in re.finditer(rb"-+", ruling[0])]
    spans = list(itertools.pairwise([0, *starts[1:], HEAD_BYTES]))
    header, body = lines[above - 1].as_py(), lines[above + 1 :]
    return Table.of(
        [header[start:stop] for start, stop in spans],
        [partial(_cut, body, start, stop) for start, stop in spans],
        np.arange(len(body)) + above + 2,
    )


def _cut(lines: Arrow, start: int, stop: int) -> Arrow:
    return pc.utf8_trim_whitespace(pc.utf8_slice_codeunits(lines, start, stop)).cast(pa.string())


def _unwrapped(data: bytes) -> bytes:
    """Undo a spreadsheet's saving of each whole line as one quoted cell."""
    wrapped = re.compile(rb'(?m)^"((?:[^"\r\n]|"")*+)"[,;]*(?=\r?$)')
    lines = [line for line in data[:HEAD_BYTES].splitlines()[:TOP_ROWS] if line.strip()]
    whole_rows = [m for m in map(wrapped.match, lines) if m and re.search(rb"[,;\t|]", m[1])]
    if 2 * len(whole_rows) < len(lines):
        return data
    return wrapped.sub(lambda line: line[1].replace(b'""', b'"'), data)


def below_header(data: bytes, separator: str, headings: Sequence[str], skip: int) -> Table:
    """Return the table of the records after the first `skip`."""
    reader = _reader(data[:HEAD_BYTES], separator)
    for _ in itertools.islice(reader, skip):
        pass
    # A heading may hold a line end, so there may be more lines to pass than records.
    line_ends = list(itertools.islice(_LINE_END.finditer(data), reader.line_num))
    start = line_ends[-1].end() if line_ends else 0
    body = memoryview(data)[start if len(line_ends) == reader.line_num else len(data) :]
    width = len(headings)
    # Arrow is many times faster than the csv module, but cannot pass over spaces between cells.
    spaced = separator == " " or f'{separator} "'.encode() in data
    split = None if spaced else _split_by_arrow(body, separator, width)
    columns, cell_counts = split or _split_by_csv(bytes(body), separator, width)
    rows = np.arange(len(cell_counts)) + skip + 1
    if b'"' in data:
        _refuse_swallowed_rows(columns, rows, separator)
    table = Table.of_arrays(headings, columns, rows)
    table = replace(table, short=rows[(cell_counts > 0) & (cell_counts < width)])
    if not (long := cell_counts > width).any():
        return table
    message = (
        f"row {rows[long][0]} has {cell_counts[long][0]} cells under {width} headings; put quotes "
        f"round any cell that holds {separator!r}, such as one with a decimal comma"
    )
    return replace(table.subset(~long), broken={message: rows[long]})


def _cell_count(record: Sequence[str], width: int) -> int:
    """Count a record's cells, but not blank ones past the last heading."""
    return len(record) if "".join(record[width:]).strip() else min(len(record), width)


def _split_by_csv(body: bytes, separator: str, width: int) -> tuple[list[Arrow], Ints]:
    counts: list[int] = []

    def counted() -> Iterator[list[str]]:
        for record in _records(body, separator):
            counts.append(_cell_count(record, width))
            yield record

    return transposed(counted(), width), np.array(counts, np.int64)


def _split_by_arrow(
    body: memoryview, separator: str, width: int
) -> tuple[list[Arrow], Ints] | None:
    """Return the columns and each row's count of cells; None if the text is too irregular."""
    irregular: dict[int, str] = {}

    def set_aside(row: arrow_csv.InvalidRow) -> str:
        irregular[row.number - 1] = row.text
        # Past this many, it is quicker to give the whole text to the csv module.
        return "skip" if len(irregular) < TOP_ROWS + row.number // 10 else "error"

    names = [str(i) for i in range(width)]
    try:
        columns = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            # Only a single thread knows the numbers of the rows.
            arrow_csv.ReadOptions(column_names=names, use_threads=False),
            arrow_csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        ).columns
    except pa.ArrowInvalid:
        return None
    counts = np.full(len(columns[0]) + len(irregular), width)
    if not irregular:
        return columns, counts
    records = [next(_records(text.encode(), separator), []) for text in irregular.values()]
    counts[list(irregular)] = [_cell_count(record, width) for record in records]
    is_irregular = np.zeros(len(counts), bool)
    is_irregular[list(irregular)] = True
    in_file_order = np.argsort(np.argsort(is_irregular, kind="stable"))
    return [
        pa.chunked_array(regular.chunks + rest.chunks, pa.string()).take(in_file_order)
        for regular, rest in zip(columns, transposed(records, width), strict=True)
    ], counts


def _refuse_swallowed_rows(columns: Sequence[Arrow], rows: Ints, separator: str) -> None:
    for cells in columns:
        several_lines = np.asarray(pc.match_substring(cells, "\n"))
        for row, cell in zip(
            rows[several_lines], cells.filter(several_lines).to_pylist(), strict=True
        ):
            later_lines = (line.split(separator) for line in cell.splitlines()[1:])
            if any(sum(map(is_data, line)) > 1 for line in later_lines):
                raise InputError(f"row {row} opens a quote that swallows later rows; remove it")
