"""Times and rates with units. Inside, a quantity with units is in hours or per hour.

Whatever people type is first put in a standard form, ``"90 min"`` or ``"400/s"``, which is the
form that results show and files keep.
"""

import datetime as dt
import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from typing import Self

import numpy as np

from ..common import checks, numerals
from ..common.errors import InputError, shown
from ..common.numerals import DIGITS, PLAIN

_HOURS = {
    name: hours
    for names, hours in [
        ("us μs usec microsecond microseconds", 1e-6 / 3600),
        ("ms msec msecs millis millisecond milliseconds", 1e-3 / 3600),
        ("s sec secs second seconds", 1 / 3600),
        ("min mins minute minutes", 1 / 60),
        ("h hr hrs hour hours", 1.0),
        ("d day days night nights", 24.0),
        ("w wk wks week weeks", 168.0),
        ("fortnight fortnights", 336.0),
        ("y yr yrs year years annum", 8760.0),
    ]
    for name in names.split()
}
_WORD = r"[^\W\d_]+"
_DURATION = re.compile(rf"({PLAIN})\s*({_WORD})")
_RATE = re.compile(rf"({PLAIN})\s*(?:/|per\b)\s*(?:({PLAIN})\s*)?({_WORD})", re.IGNORECASE)
_TERM = re.compile(rf"({DIGITS})[ -]?({_WORD})\.?(?:,? and |, | |$|(?=\d))")
_TYPED_RATE = re.compile(
    rf"({DIGITS}) ?({_WORD}(?: {_WORD})??)??\.?(?: ?/ ?| (?:per|an?|each|every) )(.+)",
    re.IGNORECASE,
)
_ISO_DURATION = re.compile(
    rf"P(?:({PLAIN})W)?(?:({PLAIN})D)?(?:T(?:({PLAIN})H)?(?:({PLAIN})M)?(?:({PLAIN})S)?)?"
)
_COUNTS = {
    **{"half an": "0.5", "half a": "0.5", "an": "1", "a": "1", "once": "1", "twice": "2"},
    **{"one": "1", "two": "2", "three": "3", "four": "4", "five": "5", "six": "6"},
    **{"seven": "7", "eight": "8", "nine": "9", "ten": "10", "twelve": "12"},
}
#: Endings of a rate that name its unit of time.
_PER = {
    **{"rps": "s", "qps": "s", "tps": "s", "cps": "s", "hz": "s", "rpm": "min", "qpm": "min"},
    **{"hourly": "h", "daily": "d", "weekly": "w", "monthly": "month", "yearly": "y"},
}
#: What a rate may count: these, or any plural. A word that might scale the number is refused.
_COUNTED = re.compile(
    r"(?!.*(?:dozen|hundred|thousand|illion|lakh|crore|erlang)|[kmg](?:req|op|call|msg|job))"
    r"(?:[a-z]{3,} )?(?:req|request|call|job|msg|op|arrival|patient|customer|people|\w{2,}s)"
)


class WithUnits(float):
    """A time in hours or a rate per hour that remembers how it was written."""

    text: str

    def __new__(cls, value: float, text: str = "") -> Self:
        quantity = super().__new__(cls, value)
        quantity.text = text
        return quantity


def hours_in(unit: str) -> float:
    """Return the length of a named unit of time in hours. A year is 365 days."""
    name = unicodedata.normalize("NFKC", unit).strip().lower()
    if name in _HOURS:
        return _HOURS[name]
    if name == "m":
        raise InputError(
            f"the unit of time {shown(unit)} could mean minutes or months; write min, or 30 d for "
            "a month"
        )
    if name in ("mo", "mos", "month", "months"):
        raise InputError("a month could mean anything from 28 to 31 days; write days, as in 30 d")
    raise InputError(f"unknown unit of time {shown(unit)}; use ms, s, min, h, d, w or y")


def duration(value: object) -> float:
    """Read a positive time: a bare number, a `timedelta`, or text such as ``"1 h 30 min"``."""
    return _duration(value, checks.positive)


def duration_or_zero(value: object) -> float:
    """Read a time that may be 0."""
    return _duration(value, checks.non_negative)


def in_unit(value: object, unit: str) -> float:
    """Read a positive time as a number of some unit, which is also that of a bare number."""
    time = duration(value)
    # Rounding undoes the error of going by way of hours.
    return float(f"{time / hours_in(unit):.15g}") if isinstance(time, WithUnits) else time


def rate(value: object) -> float:
    """Read a rate of 0 or more: a bare number, or text such as ``"120/h"`` or ``"5 a day"``."""
    if not isinstance(value, str) or _is_bare(value):
        return _bare(value, checks.non_negative)
    typed = numerals.tidied(value)
    text = value if _RATE.fullmatch(value) else _standard_rate(typed)
    count, span, unit = _parts(_RATE, text, value, "120/h")
    hours = checks.positive(float(span or 1)) * hours_in(unit)
    return WithUnits(checks.non_negative(checks.non_negative(float(count)) / hours), text)


def erlangs(value: object) -> float:
    """Read a positive offered load, with or without the name of its unit."""
    if isinstance(value, str):
        value = re.sub(r"(?i) ?(erlangs?|erl|e)$", "", numerals.tidied(value))
    return checks.positive(value)


def _duration(value: object, check: Callable[[object], float]) -> float:
    if isinstance(value, dt.timedelta):  # Dividing keeps the nanoseconds of pandas's subclass.
        value = f"{value / dt.timedelta(seconds=1):.15g} s"
    elif isinstance(value, np.timedelta64):
        value = f"{value / np.timedelta64(1, 's'):.15g} s"
    elif isinstance(value, dt.time):  # TOML reads a bare 00:04:30 as a time of day.
        value = value.isoformat()
    if not isinstance(value, str) or _is_bare(value):
        return _bare(value, check)
    typed = numerals.tidied(value)
    text = value if _DURATION.fullmatch(value) else _standard_duration(typed)
    amount, unit = _parts(_DURATION, text, value, "3 min")
    return WithUnits(check(check(float(amount)) * hours_in(unit)), text)


def _is_bare(text: str) -> bool:
    typed = numerals.tidied(text)
    return bool(re.fullmatch(rf"{DIGITS}(?<!M)|\d+/\d+", typed))


def _bare(value: object, check: Callable[[object], float]) -> float:
    number = check(value)
    return value if isinstance(value, WithUnits) else number


def _parts(pattern: re.Pattern[str], text: str, typed: str, example: str) -> tuple[str, ...]:
    if not (match := pattern.fullmatch(text)):
        raise InputError(
            f'cannot read {shown(typed)}; write a number, or one with units such as "{example}"'
        )
    return match.groups()


def _in_figures(text: str) -> str:
    """Replace a count in words at the start, as in "an hour"."""
    words = re.compile(rf"^({'|'.join(_COUNTS)})(?= )", re.IGNORECASE | re.ASCII)
    return words.sub(lambda word: _COUNTS[word[1].lower()], text)


def _figures(number: Decimal) -> str:
    return f"{float(number):.15g}"


def _standard_duration(typed: str) -> str:
    """Return a time as one number and one unit, the last one given; unchanged if it is no time."""
    if not (terms := _terms(typed)):
        return typed
    last = terms[-1][1]
    if len(terms) == 1:
        return f"{_figures(terms[0][0])} {last}"
    # Beside days, hours or seconds, m can only be minutes.
    if any(_HOURS.get(unit.lower(), 0) > 24 for _, unit in terms):
        lengths = [hours_in(unit) for _, unit in terms]
    else:
        last = "min" if last.lower() == "m" else last
        lengths = [hours_in("min" if unit.lower() == "m" else unit) for _, unit in terms]
    if lengths != sorted(set(lengths), reverse=True) or any(n.is_signed() for n, _ in terms):
        return typed
    total = sum(
        n * Decimal(each / lengths[-1]) for (n, _), each in zip(terms, lengths, strict=True)
    )
    return f"{_figures(Decimal(total))} {last}"


def _terms(typed: str) -> list[tuple[Decimal, str]]:
    """Split a time into its numbers and their units."""
    if clock := re.fullmatch(r"(\d+):([0-5]\d)", typed):
        first, second = map(int, clock.groups())
        raise InputError(
            f'{shown(typed)} could mean "{first} h {second} min" or "{first} min {second} s"; '
            "write one of those"
        )
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)", typed):
        given = zip(clock.groups(), ("d", "h", "min", "s"), strict=True)
    elif clock := re.fullmatch(r"(\d+) ?h ?([0-5]\d)", typed):
        given = zip(clock.groups(), ("h", "min"), strict=True)
    elif iso := _ISO_DURATION.fullmatch(typed):
        given = zip(iso.groups(), ("w", "d", "h", "min", "s"), strict=True)
    elif _TERM.sub("", text := _in_figures(typed)):
        return []
    else:
        return [(numerals.read_digits(n, typed), unit) for n, unit in _TERM.findall(text)]
    terms = [(Decimal(n), unit) for n, unit in given if n]
    return [term for term in terms if term[0]] or terms[-1:]


def _standard_rate(typed: str) -> str:
    """Return a rate as a count, a slash and a time; unchanged if it is no rate."""
    ending = re.compile(rf"(?<=[\dkKM ]) ?((?i:{'|'.join(_PER)}))$", re.ASCII)
    text = ending.sub(lambda word: f"/{_PER[word[1].lower()]}", _in_figures(typed))
    if not (match := _TYPED_RATE.fullmatch(text)):
        return typed
    count, counted, span = match.groups("")
    if counted and (
        counted.split()[-1].lower() in _HOURS or not _COUNTED.fullmatch(counted.lower())
    ):
        return typed
    span = span.removesuffix(".")
    span = span if re.fullmatch(_WORD, span) else _standard_duration(span)
    return f"{_figures(numerals.read_digits(count, typed))}/{span}"


def scaled(quantity: float, factor: float) -> float:
    """Multiply a time or rate, keeping its unit if it has one."""
    if not isinstance(quantity, WithUnits):
        return quantity * factor
    text = re.sub(
        PLAIN, lambda old: repr(float(old[0]) * float(factor)), quantity.text.lower(), count=1
    )
    return WithUnits(quantity * factor, text)


def written(quantity: float) -> float | int | str:
    """Return a number as a scenario file holds it: its text, or an integer where it is one."""
    if isinstance(quantity, WithUnits):
        return quantity.text
    return int(quantity) if quantity.is_integer() and abs(quantity) < 2**53 else quantity
