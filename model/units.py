"""Times and rates with units. Inside, a quantity with units is in hours or per hour."""

import re
import unicodedata
from collections.abc import Callable
from typing import Self

from ..common import checks
from ..common.errors import InputError, shown

_HOURS = {
    name: hours
    for names, hours in [
        ("us μs microsecond microseconds", 1e-6 / 3600),
        ("ms millisecond milliseconds", 1e-3 / 3600),
        ("s sec secs second seconds", 1 / 3600),
        ("min mins minute minutes", 1 / 60),
        ("h hr hrs hour hours", 1.0),
        ("d day days", 24.0),
        ("w wk week weeks", 168.0),
        ("y yr year years", 8760.0),
    ]
    for name in names.split()
}
_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_DURATION = re.compile(rf"({_NUMBER})\s*([^\W\d_]+)", re.IGNORECASE)
_RATE = re.compile(rf"({_NUMBER})\s*(?:/|per\b)\s*(?:({_NUMBER})\s*)?([^\W\d_]+)", re.IGNORECASE)
_LONGEST_TEXT = 100


class WithUnits(float):
    """A time in hours or a rate per hour that remembers how it was written."""

    text: str

    def __new__(cls, value: float, text: str = "") -> Self:
        quantity = super().__new__(cls, value)
        quantity.text = text
        return quantity


def hours_in(unit: str) -> float:
    """Return the length of a named unit of time in hours. A year is 365 days."""
    # No nearest guess: "m" is nearer to "ms" than to "min".
    if (hours := _HOURS.get(unicodedata.normalize("NFKC", unit).strip().lower())) is None:
        raise InputError(
            f"unknown unit of time {shown(unit)}; use ms, s, min, h, d, w or y, and 30 d for a"
            " month"
        )
    return hours


def _match(pattern: re.Pattern[str], text: str, example: str) -> re.Match[str]:
    if checks.DECIMAL_COMMA.search(text):
        raise InputError(f"{shown(text)} {checks.DECIMAL_COMMA_MEND}")
    if len(text) > _LONGEST_TEXT or not (match := pattern.fullmatch(text.strip())):
        raise InputError(
            f"cannot read {shown(text)}; write a number without quotes, "
            f'or one with units such as "{example}"'
        )
    return match


def _bare(value: object, check: Callable[[object], float]) -> float:
    number = check(value)
    return value if isinstance(value, WithUnits) else number


def duration(value: object) -> float:
    """Read a positive time: a bare number, or text such as ``"3 min"``."""
    if not isinstance(value, str):
        return _bare(value, checks.positive)
    amount, unit = _match(_DURATION, value, "3 min").groups()
    return WithUnits(checks.positive(checks.positive(float(amount)) * hours_in(unit)), value)


def rate(value: object) -> float:
    """Read a rate of 0 or more: a bare number, or text such as ``"120/h"`` or ``"5/15 min"``."""
    if not isinstance(value, str):
        return _bare(value, checks.non_negative)
    count, span, unit = _match(_RATE, value, "120/h").groups()
    hours = checks.positive(float(span or 1)) * hours_in(unit)
    return WithUnits(checks.non_negative(checks.non_negative(float(count)) / hours), value)


def scaled(quantity: float, factor: float) -> float:
    """Multiply a time or rate, keeping its unit if it has one."""
    if not isinstance(quantity, WithUnits):
        return quantity * factor
    text = re.sub(
        _NUMBER, lambda old: repr(float(old[0]) * float(factor)), quantity.text.lower(), count=1
    )
    return WithUnits(quantity * factor, text)


def written(quantity: float) -> float | int | str:
    """Return a number as a scenario file holds it: its text, or an integer where it is one."""
    if isinstance(quantity, WithUnits):
        return quantity.text
    return int(quantity) if quantity.is_integer() and abs(quantity) < 2**53 else quantity
