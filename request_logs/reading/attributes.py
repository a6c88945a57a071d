"""Each request's class and size."""

import unicodedata
from collections.abc import Sequence

import numpy as np

from ...common import checks, limits
from ...common.arrays import Floats, Ints
from ...common.errors import InputError, shown
from ...common.feedback import warn
from .cells import BadCells, Column, numbers
from .ledger import Ledger
from .rows import Rows
from .table import Table

_LONGEST_NAME = 160
_NOT_A_SIZE = "is not a size; write the units held, 0 or more"


def classes(rows: Rows, table: Table, names: Sequence[str]) -> tuple[Ints, tuple[str, ...]]:
    """Number the classes in alphabetical order, so that the order of the rows does not matter."""
    if not names:
        return np.zeros(len(rows), np.int64), ("requests",)
    column = table.column(names[0]).take(rows.position)
    if (count := column.codes().max() + 1) > limits.CLASSES:
        raise InputError(
            f"column {shown(column.name)} has {count:,} different values, past the limit of "
            f"{limits.CLASSES:,} classes; choose another, or leave out --class"
        )
    values, which = column.distinct()
    labels = [_class_name(value) for value in values]
    ordered = sorted(set(labels))
    if len({checks.folded(name) for name in ordered}) < len(ordered):
        warn(f"Column {shown(column.name)} has names alike but for case; each is its own class.")
    return np.array([ordered.index(label) for label in labels])[which], tuple(ordered)


def _class_name(value: str) -> str:
    printable = "".join(" " if unicodedata.category(c) == "Cc" else c for c in value)
    return unicodedata.normalize("NFC", " ".join(printable.split()))[:_LONGEST_NAME] or "(blank)"


def sizes(rows: Rows, table: Table, names: Sequence[str], ledger: Ledger) -> tuple[Rows, Floats]:
    """Return the rows that have a size, and those sizes; a refused row's may be NaN."""
    if not names:
        return rows, np.ones(len(rows))
    column = table.column(names[0]).take(rows.position)
    size = ledger.read([column], lambda cells: _checked_sizes(cells[0]))
    try:
        column.reject(~column.filled & ~rows.refused, _NOT_A_SIZE)
    except BadCells as blanks:
        ledger.reject(blanks)
    sound = ~ledger.is_bad(column.rows)
    if not (sound & ~rows.refused).any():
        raise InputError(f"column {shown(column.name)} gives no request a size; check --size")
    if not (size[sound] > 0).any():
        warn(f"Every size in column {shown(column.name)} is 0, so nothing is held; check --size.")
    return rows.at(sound), size[sound]


def _checked_sizes(column: Column) -> Floats:
    size = numbers(column)
    column.reject(size < 0, _NOT_A_SIZE)
    column.reject(
        (size > limits.LARGEST) | ((size > 0) & (size < limits.SMALLEST)),
        "is outside the limits for a size; choose other units",
    )
    return size
