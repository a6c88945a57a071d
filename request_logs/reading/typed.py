"""Tables whose cells have types: pandas frames, Parquet files and workbooks."""

import datetime as dt
import io
import json
import warnings
from collections.abc import Callable, Collection
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ...common.errors import InputError
from .cells import Arrow
from .header_row import TOP_ROWS, find_header, first_data_row
from .table import Table, transposed

#: A workbook keeps a duration of a day or more as a date just after its origin, and no log is
#: dated so early.
_LONGEST_AS_DATE = dt.timedelta(days=1000)
#: Its calendar of 1900 has a 29 February, and openpyxl dates earlier days one later for that.
_FALSE_LEAP_DAY = dt.datetime(1900, 3, 1)


def from_frame(frame: pd.DataFrame) -> Table:
    """Return the table of a frame, whose index counts as a column if it has a name or times."""
    index = frame.index
    names = list(index.names) if any(index.names) else ["timestamp"]
    has_times = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    if (any(index.names) or has_times) and not set(names) & set(frame):
        frame = frame.reset_index(names=names)
    loaders = [cache(partial(_series_cells, frame.iloc[:, i])) for i in range(frame.shape[1])]
    return Table.of(list(map(str, frame.columns)), loaders, np.arange(len(frame)) + 1)


def _series_cells(series: pd.Series) -> Arrow:
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = pd.Series(
            series.cat.categories.array.take(series.cat.codes.to_numpy(), allow_fill=True)
        )
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    try:
        cells = pa.array(series)
        if series.dtype != object or pa.types.is_string(cells.type):
            return cells
    except (pa.ArrowException, TypeError, ValueError, OverflowError):
        pass  # The values are of several types, or of one that Arrow lacks.
    return pa.array([None if pd.isna(x) is True else _text(x) for x in series], pa.string())


def from_parquet(data: bytes) -> Table:
    """Return the table in a Parquet file."""
    from pyarrow import parquet

    def guarded(read: Callable[[], Any]) -> Any:
        try:
            return read()
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"this Parquet file is damaged ({error}); export it again") from None

    def cells(name: str) -> Arrow:
        stored = guarded(lambda: file.read([name]))
        if frequency := _period_frequency(stored.field(0)):
            counts = stored[0].cast(pa.int64()).fill_null(pd.NaT.value).to_numpy()
            return pa.array(pd.PeriodIndex.from_ordinals(counts, freq=frequency).to_timestamp())
        return stored[0]

    file = guarded(lambda: parquet.ParquetFile(pa.BufferReader(data)))
    names = file.schema_arrow.names
    rows = np.arange(file.metadata.num_rows) + 1
    return Table.of(names, [partial(cells, name) for name in names], rows)


def _period_frequency(field: Arrow) -> str | None:
    """Return the frequency of a pandas Period column, which is stored as counts of periods."""
    if getattr(field.type, "extension_name", None) == "pandas.period":
        return str(field.type.freq)
    # Until pandas has registered the type, Arrow leaves its description in the metadata.
    metadata = field.metadata or {}
    if metadata.get(b"ARROW:extension:name") == b"pandas.period":
        return str(json.loads(metadata[b"ARROW:extension:metadata"])["freq"])
    return None


def _text(cell: object, origin: dt.datetime | None = None) -> str:
    """Write a typed cell as a text file would hold it. `origin` is a workbook's day 0."""
    if origin and isinstance(cell, dt.datetime) and cell - origin < _LONGEST_AS_DATE:
        cell = cell - origin - dt.timedelta(days=cell < _FALSE_LEAP_DAY)
    if isinstance(cell, pd.Period):
        cell = cell.to_timestamp()
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell)


def from_workbook(data: bytes, named: Collection[str]) -> tuple[dict[str, Table], set[str]]:
    """Return the table on each sheet that has any cells, and the names of the hidden sheets."""
    import openpyxl

    sheets, hidden = {}, set()
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                sheets[sheet.title] = [[_text(x, book.epoch) for x in row] for row in sheet.values]
                if sheet.sheet_state != "visible":
                    hidden.add(sheet.title)
    except Exception:  # A damaged archive can raise nearly anything.
        raise InputError("this Excel workbook cannot be read; save it again, or as CSV") from None
    tables = {title: _sheet(rows, named) for title, rows in sheets.items() if any(map(any, rows))}
    return tables, hidden


def _sheet(rows: list[list[str]], named: Collection[str]) -> Table:
    position = find_header(rows[:TOP_ROWS], named).position
    numbered = [str(i + 1) for i in range(max(map(len, rows)))]
    headings = numbered if position < 0 else rows[position]
    first = first_data_row(rows, position)
    columns = transposed(rows[first:], len(headings))
    return Table.of_arrays(headings, columns, np.arange(first, len(rows)) + 1)
