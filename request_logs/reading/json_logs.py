"""Tables in JSON and JSON Lines. The keys of nested objects are joined with dots."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import json as arrow_json

from ...common.arrays import Ints
from ...common.errors import InputError, shown
from .cells import Arrow
from .table import Table

_OPENING = re.compile(rb'\s*(?:\{\s*["}]|\[\s*[\[{\]])')
_TWO_LINES = re.compile(rb"\s*\{[^\n]*\}\s*\n\s*\{")
#: How deep rows are looked for, and nested objects opened.
_MOST_DEPTH = 8


def is_json(data: bytes) -> bool:
    """Say whether text begins as a JSON object or an array of rows does."""
    return bool(_OPENING.match(data))


def from_json(data: bytes) -> Table:
    """Return the table with most cells in a JSON document, or that of JSON Lines."""
    if _TWO_LINES.match(data):
        return _lines_by_arrow(data) or _lines_one_by_one(data)
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise InputError(f"this JSON is damaged ({error}); export it again") from None
    candidates = list(_lists_of_rows(document, ())) or [((), [document])]
    path, records = max(candidates, key=lambda candidate: sum(map(len, candidate[1])))
    table = _of_records(records, np.arange(len(records)) + 1)
    return replace(table, notes=(f"The rows are under {shown('.'.join(path))}.",) if path else ())


def _lists_of_rows(value: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Yield each table in a document, in any layout that pandas or a web service writes."""
    if isinstance(value, list) and value and all(isinstance(row, dict | list) for row in value):
        yield path, value
    if not isinstance(value, dict) or len(path) > _MOST_DEPTH:
        return
    members = list(value.values())
    names = value.get("columns", value.get("fields"))
    for key, member in value.items():
        for place, rows in _lists_of_rows(member, (*path, key)):
            if rows is member and isinstance(names, list) and isinstance(rows[0], list):
                keys = [n.get("name", n.get("id")) if isinstance(n, dict) else n for n in names]
                rows = [dict(zip(map(str, keys), row, strict=False)) for row in rows]
            yield place, rows
    if len(members) > 1 and all(map(_is_flat, members)) and len(set(map(len, members))) == 1:
        by_index = isinstance(members[0], dict) and all(map(str.isdecimal, members[0]))
        if by_index or isinstance(members[0], list):
            columns = [m.values() if isinstance(m, dict) else m for m in members]
            yield path, [dict(zip(value, row, strict=True)) for row in zip(*columns, strict=True)]
        else:
            yield path, members


def _is_flat(value: Any) -> bool:
    """Say whether a value is a list or an object of plain values."""
    cells = value.values() if isinstance(value, dict) else value
    return isinstance(value, dict | list) and not any(isinstance(c, dict | list) for c in cells)


def _flattened(record: Any, prefix: str = "", depth: int = 0) -> dict[str, Any]:
    if isinstance(record, list):
        record = {str(number): cell for number, cell in enumerate(record, start=1)}
    cells: dict[str, Any] = {}
    for key, value in record.items() if isinstance(record, dict) else ():
        if isinstance(value, dict) and depth < _MOST_DEPTH:
            cells |= _flattened(value, f"{prefix}{key}.", depth + 1)
        else:
            cells[prefix + key] = value
    return cells


def _of_records(records: Sequence[Any], rows: Ints) -> Table:
    flat = [_flattened(record) for record in records]
    keys = list(dict.fromkeys(key for record in flat for key in record))
    return Table.of(keys, [cache(partial(_cells, flat, key)) for key in keys], rows)


def _cells(records: Sequence[dict[str, Any]], key: str) -> Arrow:
    values = [record.get(key) for record in records]
    try:
        if not pa.types.is_nested((cells := pa.array(values)).type):
            return cells
    except (pa.ArrowException, OverflowError, UnicodeError):
        pass  # The values are of several types.
    texts = [None if x is None else str(x).encode(errors="replace") for x in values]
    return pa.array(texts, pa.string())


def _lines_by_arrow(data: bytes) -> Table | None:
    """Read regular JSON Lines quickly; return None for any other."""

    def as_text(kind: Arrow) -> Arrow:
        if pa.types.is_struct(kind):
            return pa.struct([field.with_type(as_text(field.type)) for field in kind])
        return pa.string() if pa.types.is_timestamp(kind) else kind

    try:
        cells = arrow_json.read_json(pa.BufferReader(data))
        # Arrow reads some text as times, and loses their offsets.
        schema = pa.schema([field.with_type(as_text(field.type)) for field in cells.schema])
        if schema != cells.schema:
            options = arrow_json.ParseOptions(explicit_schema=schema)
            cells = arrow_json.read_json(pa.BufferReader(data), parse_options=options)
    except pa.ArrowException:
        return None
    if len(cells) != data.rstrip().count(b"\n") + 1:
        return None  # Blank lines would put the row numbers out.
    while any(pa.types.is_struct(field.type) for field in cells.schema):
        cells = cells.flatten()
    return Table.of_arrays(cells.column_names, cells.columns, np.arange(len(cells)) + 1)


def _lines_one_by_one(data: bytes) -> Table:
    records, rows, damaged = [], [], []
    for number, line in enumerate(data.split(b"\n"), start=1):
        try:
            if line.strip():
                records.append(json.loads(line))
                rows.append(number)
        except (ValueError, RecursionError):
            damaged.append(number)
    table = _of_records(records, np.array(rows, np.int64))
    if not damaged:
        return table
    message = f"row {damaged[0]} is not valid JSON; correct or remove it"
    return replace(table, broken={message: np.array(damaged)})
