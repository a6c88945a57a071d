"""Checks of single values, for scenario fields, function arguments and flags alike.

Each takes a number, or text as `numerals` reads it, and returns the number.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from decimal import Decimal
from numbers import Real
from typing import TypeVar

from . import limits, numerals
from .errors import InputError, shown, suggestion

T = TypeVar("T")


@contextmanager
def at(place: str) -> Iterator[None]:
    """Prefix the message of any `InputError` in the block with where it arose."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from error.__cause__


def named(name: str, check: Callable[..., T], value: object, *more: object) -> T:
    """Check an argument, naming it if it is bad."""
    with at(name):
        return check(value, *more)


def optional(name: str, check: Callable[..., T], value: object, *more: object) -> T | None:
    """Check an argument that may be None."""
    return None if value is None else named(name, check, value, *more)


def finite(value: object) -> float:
    """Return `value` as a float, refusing truth values, NaN and infinities."""
    if isinstance(value, str):
        value = numerals.read_number(value)
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        raise InputError(f"{shown(value)} is not a number; write one")
    try:
        number = float(value)
    except OverflowError:
        raise InputError(f"the number is too large; the limit is {limits.LARGEST:g}") from None
    if not math.isfinite(number):
        raise InputError(f"{number} is not a finite number; write one")
    return number


def non_negative(value: object) -> float:
    """Return `value` as a float that is 0, or positive and within the limits."""
    number = finite(value)
    if number < 0:
        raise InputError(f"{number:g} is negative; use 0 or more")
    if number and not limits.SMALLEST <= number <= limits.LARGEST:
        raise InputError(
            f"{number:g} is outside the limits {limits.SMALLEST:g} to {limits.LARGEST:g}; "
            "choose other units"
        )
    return abs(number)


def positive(value: object) -> float:
    """Return `value` as a float above 0."""
    if (number := finite(value)) <= 0:
        raise InputError(f"{number:g} is not positive; use a number above 0")
    return non_negative(number)


def ratio(value: object) -> float:
    """Return `value` as a float of 0 or more, which may be written as a percentage."""
    return non_negative(_share(value))


def fraction(value: object) -> float:
    """Return `value` as a float strictly between 0 and 1, such as a level."""
    if not 0 < (number := _share(value)) < 1:
        raise InputError(f"{number:g} must lie strictly between 0 and 1; {_as_share(number)}")
    return number


def probability(value: object) -> float:
    """Return `value` as a float from 0 to 1."""
    if not 0 <= (number := _share(value)) <= 1:
        raise InputError(f"{number:g} must lie from 0 to 1; {_as_share(number)}")
    return abs(number)


def _share(value: object) -> float:
    return finite(numerals.read_share(value) if isinstance(value, str) else value)


def _as_share(number: float) -> str:
    if not 1 < number < 100:
        return "write 1% as 0.01 and 99% as 0.99"
    return f'write {number:g}% as {number / 100:g} or "{number:g}%"'


def factor(value: object) -> float:
    """Return a positive multiplier: ``1.3``, ``"1.3x"`` or ``"+30%"``."""
    if not isinstance(value, str):
        return positive(value)
    if not numerals.is_percentage(text := numerals.tidied(value)):
        return positive(text.strip("xX× "))
    share = numerals.read_share(text)
    if text[0] not in "+-":
        raise InputError(
            f"{shown(value)} could mean a factor of {float(share):g}, or a rise to "
            f"{float(1 + share):g}; write the factor, or +{text} for the rise"
        )
    return positive(1 + share)


def whole(value: object, least: int = 0, most: int = 10**18) -> int:
    """Return `value` as an integer from `least` to `most`."""
    exact = numerals.read_number(value, is_whole=True) if isinstance(value, str) else value
    number = finite(exact)
    if not number.is_integer() or not least <= number <= most:
        raise InputError(f"{shown(value)} must be a whole number from {least:,} to {most:,}")
    return int(exact if isinstance(exact, int | Decimal) else number)


def folded(word: str) -> str:
    """Reduce a word to what is the same however its case and accents were typed."""
    return unicodedata.normalize("NFC", word.strip().casefold())


def keyword(word: object, known: Collection[str], what: str) -> str:
    """Return the keyword that `word` means, however its parts were joined or its letters typed."""

    def letters(text: str) -> str:
        return re.sub(r"[-_ .]", "", unicodedata.normalize("NFKC", folded(text)))

    if isinstance(word, str) and word not in known:
        word = next((name for name in known if letters(name) == letters(word)), word)
    return one_of(word, known, what)


def one_of(word: object, known: Collection[str], what: str) -> str:
    """Return the known word that `word` means: itself, or the only one alike but for case."""
    if isinstance(word, str):
        if word in known:
            return word
        alike = [name for name in known if folded(name) == folded(word)]
        if len(alike) == 1:
            return alike[0]
    raise InputError(f"unknown {what} {shown(word)}; {suggestion(str(word)[:100], known)}")
