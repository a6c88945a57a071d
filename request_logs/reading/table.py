"""A log's cells by heading, whatever kind of file they came from."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self, TypeAlias

import numpy as np
import pyarrow as pa

from ...common import checks
from ...common.arrays import Bools, Ints
from ...common.errors import InputError, shown
from .cells import PART, Arrow, Column
from .headings import unit_in

#: Gives a column's cells on demand, so that typed files convert only the columns that are used.
Loader: TypeAlias = Callable[[], Arrow]
#: Enough rows to tell what a column holds, and few enough to try several readings of them.
_SAMPLE_ROWS = 2000
_BATCH_ROWS = 50_000


@dataclass(frozen=True)
class Table:
    """Columns under unique headings."""

    loaders: Mapping[str, Loader]
    #: The place of each row: its number as a spreadsheet shows it, plus `PART` for each earlier
    #: file or sheet.
    rows: Ints
    parts: tuple[str, ...] = ()  #: the names of those files or sheets
    #: ``"."`` or ``","`` if it is known; ``"?"`` if the file's style allows either.
    decimal: str | None = None
    #: Rows that were left out because they have no cells to read, by a message on the first.
    broken: Mapping[str, Ints] = field(default_factory=dict)
    #: Rows with fewer cells than headings. They are read if they can be.
    short: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    timezone: str | None = None  #: the zone that the file itself names
    notes: tuple[str, ...] = ()
    #: Units of time by heading, from a row of them below the header.
    units: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, headings: Sequence[str], loaders: Iterable[Loader], rows: Ints) -> Self:
        """Build a table. A blank heading becomes its column's number, and a repeat gains it."""
        names = [" ".join(heading.lstrip("\ufeff").split()) for heading in headings]
        count = Counter(names)
        unique = [
            name if name and count[name] == 1 else f"{name or 'column'} ({number})"
            for number, name in enumerate(names, start=1)
        ]
        return cls(dict(zip(unique, loaders, strict=True)), rows)

    @classmethod
    def of_arrays(cls, headings: Sequence[str], arrays: Iterable[Arrow], rows: Ints) -> Self:
        """Build a table from cells that are already in memory."""
        return cls.of(headings, map(held, arrays), rows)

    @property
    def headings(self) -> list[str]:
        """The headings, in the file's order."""
        return list(self.loaders)

    @property
    def has_header(self) -> bool:
        """Whether the columns have names, and not only numbers."""
        return self.headings != [str(i + 1) for i in range(len(self.loaders))]

    def column(self, heading: str) -> Column:
        """Return the cells under a heading."""
        cells = self.loaders[heading]()
        cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
        if isinstance(cells, pa.ChunkedArray):
            raise InputError(f"column {shown(heading)} is past the limit of 2 GB; split the log")
        if pa.types.is_dictionary(cells.type):
            cells = cells.dictionary_decode()
        unit = self.units.get(heading) or unit_in(heading)
        return Column(heading, cells, self.rows, self.decimal, self.parts, unit)

    def columns(self, headings: Iterable[str]) -> list[Column]:
        """Return the cells under several headings."""
        return [self.column(heading) for heading in headings]

    def with_column(self, heading: str, load: Loader) -> Self:
        """Return the table with a column added or replaced."""
        return replace(self, loaders={**self.loaders, heading: load})

    def subset(self, keep: Bools) -> Self:
        """Return some of the rows."""
        if keep.all():
            return self
        mask = pa.array(keep)
        loaders = {name: partial(_filtered, load, mask) for name, load in self.loaders.items()}
        return replace(self, loaders=loaders, rows=self.rows[keep])

    def sample(self) -> Self:
        """Return rows spread evenly through the table."""
        keep = np.zeros(len(self.rows), bool)
        keep[:: max(len(keep) // _SAMPLE_ROWS, 1)] = True
        return self.subset(keep)


def held(cells: Arrow) -> Loader:
    """Return the loader of cells that are already in memory."""
    return lambda: cells


def _filtered(load: Loader, mask: Arrow) -> Arrow:
    return load().filter(mask)


def transposed(records: Iterable[Sequence[str]], width: int) -> list[Arrow]:
    """Return the first `width` columns of rows of text, with blanks where a row is short."""
    chunks: list[list[Arrow]] = [[] for _ in range(width)]
    remaining = iter(records)
    while batch := list(itertools.islice(remaining, _BATCH_ROWS)):
        for i, chunk in enumerate(chunks):
            chunk.append(pa.array([row[i] if i < len(row) else "" for row in batch], pa.string()))
    return [pa.chunked_array(chunk, pa.string()) for chunk in chunks]


def stacked(tables: Sequence[tuple[str, Table]]) -> Table:
    """Return named tables as one, with the columns that all of them have, in any order or case."""
    if len(tables) == 1:
        return tables[0][1]
    by_heading = [
        {checks.folded(heading): load for heading, load in table.loaders.items()}
        for _, table in tables
    ]
    first = tables[0][1]
    loaders: dict[str, Loader] = {
        heading: partial(_concatenated, [each[checks.folded(heading)] for each in by_heading])
        for heading in first.headings
        if all(checks.folded(heading) in each for each in by_heading)
    }
    parts: list[str] = []
    notes: list[str] = []
    broken: dict[str, Ints] = {}
    rows, short = [], []
    for name, table in tables:
        shift = len(parts) * PART
        parts += [f"{name}: {part}" for part in table.parts] or [name]
        rows.append(table.rows + shift)
        short.append(table.short + shift)
        broken |= {f"{name}: {why}": places + shift for why, places in table.broken.items()}
        notes += table.notes
        if own := [heading for heading in table.headings if not _among(heading, loaders)]:
            notes.append(f"Column {shown(own[0])} of {shown(name)} is not in every part.")
    return Table(
        loaders,
        np.concatenate(rows),
        tuple(parts),
        next((table.decimal for _, table in tables if table.decimal), None),
        broken,
        np.concatenate(short),
        first.timezone,
        tuple(dict.fromkeys(notes)),
    )


def _among(heading: str, headings: Iterable[str]) -> bool:
    return checks.folded(heading) in map(checks.folded, headings)


def _concatenated(loaders: Sequence[Loader]) -> Arrow:
    arrays = [load() for load in loaders]
    if len({array.type for array in arrays}) > 1:
        arrays = [_as_text(array) for array in arrays]
    pieces = [piece for array in arrays for piece in getattr(array, "chunks", [array])]
    return pa.chunked_array(pieces, arrays[0].type)


def _as_text(cells: Arrow) -> Arrow:
    if pa.types.is_duration(cells.type):
        # A cast would give bare numbers, and lose their unit.
        return pa.array([None if x is None else str(x) for x in cells.to_pylist()], pa.string())
    try:
        return cells.cast(pa.string())
    except pa.ArrowException:
        raise InputError(
            f"a column holds {cells.type} in only some files; save them alike"
        ) from None
