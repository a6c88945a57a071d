"""A column of a log as it was saved, and the numbers in it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...common.arrays import Bools, Floats, Ints
from ...common.errors import InputError, shown

Arrow: TypeAlias = Any

#: Times are whole microseconds, so that a release at 0.1 + 0.2 ties with an arrival at 0.3.
SECOND = 10**6
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
#: Stands for a time or duration that the log leaves blank.
MISSING = -(2**63)
#: No time or duration is longer than this, about 9,000 years, so their sums never overflow.
LONGEST = 2**58

#: A row's place is its number, plus this much for each file or sheet before its own.
PART = 2**40

_BLANKS = (
    *("", "-", "--", "–", "—", "?", "na", "n/a", "#n/a", "nan", "nat", "null", "none", r"\n"),
    *("unknown", "never", "0000-00-00", "0000-00-00 00:00:00"),
)
_GROUPING = r"[ '’\x{a0}\x{202f}]"


class BadCells(InputError):
    """Cells that cannot be read. If they are few, the reader skips their rows."""

    def __init__(self, message: str, rows: Ints | None = None) -> None:
        super().__init__(message)
        self.rows = np.zeros(0, np.int64) if rows is None else rows


def row_name(place: int, parts: tuple[str, ...]) -> str:
    """Name a row, with its file or sheet if the log has several."""
    part, number = divmod(int(place), PART)
    return f"row {number}" + (f" of {shown(parts[part])}" if len(parts) > 1 else "")


@dataclass(frozen=True)
class Column:
    """The cells under one heading, with the place of each."""

    name: str
    cells: Arrow
    rows: Ints
    #: ``"."`` or ``","`` if the user stated it; ``"?"`` if the file's style allows either.
    decimal: str | None = None
    parts: tuple[str, ...] = ()  #: the names of the log's files or sheets
    unit: str | None = None  #: of time, if its heading or a row of units gives one

    @cached_property
    def text(self) -> Arrow:
        """The cells as trimmed text, null where they are blank."""
        try:
            text = pc.utf8_trim_whitespace(self.cells.cast(pa.string()))
        except pa.ArrowException:
            raise InputError(
                f"column {shown(self.name)} holds {self.cells.type}; choose one of text or numbers"
            ) from None
        return pc.if_else(pc.is_in(pc.ascii_lower(text), pa.array(_BLANKS)), None, text)

    @cached_property
    def plain_numbers(self) -> Arrow | None:
        """The cells as floats, if they need no thought about separators; a fast path."""
        if pa.types.is_integer(self.cells.type) or pa.types.is_float64(self.cells.type):
            return self.cells.cast(pa.float64(), safe=False)
        try:
            return None if self.decimal in ("?", ",") else self.text.cast(pa.float64())
        except pa.ArrowInvalid:
            return None

    @cached_property
    def filled(self) -> Bools:
        """Which cells are not blank."""
        return np.asarray(self.text.is_valid())

    @property
    def has_content(self) -> Bools:
        """Which cells are not blank, in a column of any type."""
        return self.filled if self.is_plain else np.asarray(self.cells.is_valid())

    @property
    def is_plain(self) -> bool:
        """Whether the cells are text, numbers or times, rather than lists or bytes."""
        tests = (pa.types.is_primitive, pa.types.is_string, pa.types.is_large_string)
        return any(test(self.cells.type) for test in (*tests, pa.types.is_decimal))

    def matches(self, pattern: str) -> Bools:
        """Say which cells a regular expression matches in full."""
        return np.asarray(pc.match_substring_regex(self.text, f"^(?:{pattern})$").fill_null(False))

    def subset(self, keep: Bools) -> "Column":
        """Return some of the cells."""
        if keep.all():
            return self
        return replace(self, cells=self.cells.filter(keep), rows=self.rows[keep])

    def take(self, positions: Ints) -> "Column":
        """Return the cells at some positions."""
        return replace(self, cells=self.cells.take(positions), rows=self.rows[positions])

    def blanked(self, where: Bools) -> "Column":
        """Return the column with some cells emptied."""
        return replace(self, cells=pc.if_else(where, None, self.cells)) if where.any() else self

    @cached_property
    def _encoded(self) -> Arrow:
        # Words such as "NA" and "None" are names here, not blanks.
        return pc.dictionary_encode(pc.coalesce(self.text, self.cells.cast(pa.string()), ""))

    def codes(self) -> Ints:
        """Number the cells from 0, so that equal cells share a number."""
        return np.asarray(self._encoded.indices, np.int64)

    def distinct(self) -> tuple[list[str], Ints]:
        """Return the different values as trimmed text, and the position of each cell's."""
        return pc.utf8_trim_whitespace(self._encoded.dictionary).to_pylist(), self.codes()

    def reject(self, bad: Bools, problem: str) -> None:
        """Raise `BadCells` for cells that are wrong in themselves, if there are any."""
        if bad.any():
            raise BadCells(self._message(bad, problem), self.rows[bad])

    def refuse(self, bad: Bools, problem: str, error: type[InputError] = InputError) -> None:
        """Raise an error for cells that put the reading of the whole column in doubt."""
        if bad.any():
            raise error(self._message(bad, problem))

    def _message(self, bad: Bools, problem: str) -> str:
        first = int(bad.argmax())
        cell = shown(text) if (text := self.text[first].as_py()) else "a blank"
        place = row_name(self.rows[first], self.parts)
        return f"column {shown(self.name)}, {place}: {cell} {problem}"


def _number_pattern(mark: str) -> str:
    other = "," if mark == "." else "."
    whole = rf"\d+|[1-9]\d{{0,2}}(?:(?:[{other}]\d\d)*(?:[{other}]|{_GROUPING})\d{{3}})+"
    return rf"[-+−]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d{{1,3}})?"


#: A number under either decimal mark, with or without its thousands set apart.
NUMBER = f"{_number_pattern('.')}|{_number_pattern(',')}"


def numbers(column: Column) -> Floats:
    """Read a column of numbers, with NaN where it is blank."""
    if (values := column.plain_numbers) is None:
        text = pc.replace_substring_regex(column.text, rf"[^-−\deE{_decimal_mark(column)}]", "")
        values = pc.replace_substring(pc.replace_substring(text, ",", "."), "−", "-")
        values = values.cast(pa.float64())
    result: Floats = values.to_numpy(zero_copy_only=False)
    column.reject(np.isinf(result), "is not a finite number; correct it, or leave it blank")
    return result


def _decimal_mark(column: Column) -> str:
    """Return the one mark under which every cell is a number."""
    marks = column.decimal if column.decimal in (".", ",") else ".,"
    unread = {mark: column.filled & ~column.matches(_number_pattern(mark)) for mark in marks}
    possible = [mark for mark in marks if not unread[mark].any()]
    if not possible:
        column.reject(
            min(unread.values(), key=np.count_nonzero),
            "is not a number like the others; correct it, or leave it blank",
        )
    if len(possible) > 1:
        column.refuse(
            column.matches(".*[.,].*" if column.decimal == "?" else ".*,.*"),
            "could have a decimal mark or a thousands separator; "
            "name the decimal mark with --decimal point or --decimal comma",
        )
    return possible[0]


def microseconds(column: Column, values: Floats, unit: float) -> Ints:
    """Convert a column's `values`, in a unit of so many microseconds, keeping NaN as missing."""
    column.reject(np.abs(values) > LONGEST / unit, "is thousands of years; check its unit")
    return np.where(np.isnan(values), MISSING, np.rint(values * unit)).astype(np.int64)


def group(parts: Arrow, name: str) -> Floats:
    """Return a numeric group of `pyarrow.compute.extract_regex`, as 0 where it is absent."""
    text = pc.replace_substring(pc.struct_field(parts, name), ",", ".")
    values = pc.if_else(pc.equal(text, ""), None, text).cast(pa.float64())
    return np.asarray(values.fill_null(0.0))


def has_group(parts: Arrow, name: str) -> Bools:
    """Say where a group of `pyarrow.compute.extract_regex` matched any text."""
    return np.asarray(pc.not_equal(pc.struct_field(parts, name), "").fill_null(False))
