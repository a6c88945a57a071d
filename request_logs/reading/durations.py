"""Durations as logs hold them: ``93.5``, ``102:15:00``, ``1 day, 2:00:00`` or ``1h 30m``."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...common.arrays import Floats, Ints
from ...model import units
from .cells import HOUR, NUMBER, SECOND, Column, group, has_group, microseconds, numbers

_AMOUNT = r"\d{1,15}(?:[.,]\d{1,15})?"
_CLOCK = (
    r"(?i)^(?P<minus>-)?(?:(?P<days>\d{1,9})(?: ?d(?:ays?)?,? ?\+?|[-.]))?"
    r"(?P<first>\d{1,9}):(?P<second>[0-5]?\d)(?::(?P<third>[0-5]?\d))?(?P<fraction>[.,]\d+)?$"
)
_WORDS = {
    "d(?:ays?)?": 86_400.0,
    "h(?:ours?|rs?)?": 3600.0,
    "m(?:in(?:ute)?s?)?": 60.0,
    "s(?:ec(?:ond)?s?)?": 1.0,
    "ms": 1e-3,
}
_SPELT = "".join(rf"(?:T?(?P<n{i}>{_AMOUNT}) ?{word},? ?)?" for i, word in enumerate(_WORDS)).join(
    ["(?i)^(?P<minus>-)?P?", "$"]
)


def unit_length(unit: str) -> float:
    """Return the microseconds in a named unit of time."""
    return 1e-3 if unit == "ns" else float(round(units.hours_in(unit) * HOUR))


def is_bare(column: Column) -> bool:
    """Say whether a column holds only numbers, with nothing in them to tell their unit."""
    if pa.types.is_duration(column.cells.type):
        return False
    return column.plain_numbers is not None or bool((column.matches(NUMBER) | ~column.filled).all())


def read_durations(column: Column, unit: str | None) -> tuple[Ints, str]:
    """Return a column's durations in microseconds, and how they were read.

    `unit` is that of bare numbers, by default seconds.
    """
    if pa.types.is_duration(column.cells.type):
        counts = column.cells.cast(pa.int64()).cast(pa.float64(), safe=False)
        length = unit_length(column.cells.type.unit)
        return _whole(column, counts.to_numpy(zero_copy_only=False), length), "as durations"
    length = unit_length(unit or "s")
    if is_bare(column):
        return _whole(column, numbers(column), length), f"in {unit or 'seconds'}"
    bare = column.matches(NUMBER) | ~column.filled
    seconds = np.full(len(bare), np.nan)
    seconds[bare] = np.clip(numbers(column.subset(bare)), -1e30, 1e30) * (length / SECOND)
    clock = column.matches(".*:.*")
    seconds[clock] = _clock_seconds(column.subset(clock), length if unit else None)
    seconds[~bare & ~clock] = _spelt_seconds(column.subset(~bare & ~clock))
    if not unit:
        column.reject(
            bare & (np.abs(seconds) > 0),
            "has no unit, unlike other rows; give it one, or pass --duration-unit",
        )
    return _whole(column, seconds, SECOND), "in hours, minutes and seconds"


def _whole(column: Column, values: Floats, unit: float) -> Ints:
    # However short, a positive duration must not round to 0, which would skip its row.
    rounded = microseconds(column, values, unit)
    return np.where(values > 0, np.maximum(rounded, 1), rounded)


_UNREADABLE = "is not a duration; write a number, h:mm:ss or 1h 30m, or leave it blank"


def _clock_seconds(column: Column, unit: float | None) -> Floats:
    parts = pc.extract_regex(column.text, _CLOCK)
    column.reject(np.asarray(parts.is_null()), _UNREADABLE)
    short = ~has_group(parts, "third")
    if unit not in (HOUR, SECOND):
        column.refuse(
            short, "could be h:mm or m:ss; pass --duration-unit h for h:mm, or s for m:ss"
        )
    pair = 60 * group(parts, "first") + group(parts, "second")
    last_field = np.where(short, pair, 60 * pair + group(parts, "third")) + group(parts, "fraction")
    seconds = last_field * np.where(short & (unit == HOUR), 60, 1) + 86_400 * group(parts, "days")
    return np.where(has_group(parts, "minus"), -seconds, seconds)


def _spelt_seconds(column: Column) -> Floats:
    parts = pc.extract_regex(column.text, _SPELT)
    # In ISO 8601 an M before the T means months, which have no fixed length.
    unread = np.asarray(parts.is_null()) | ~column.matches(r".*\d.*")
    column.reject(unread | column.matches("(?i)-?P[^T]*M.*"), _UNREADABLE)
    column.refuse(
        column.matches(r"(?:.*[^\d])?[1-9]\d{0,2},\d{3}\D.*"),
        "could have a decimal mark or a thousands separator; write it with a decimal point",
    )
    seconds = sum(length * group(parts, f"n{i}") for i, length in enumerate(_WORDS.values()))
    return np.where(has_group(parts, "minus"), -seconds, seconds)
