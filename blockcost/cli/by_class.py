"""Flags that repeat as CLASS=NUMBER."""

from collections.abc import Callable
from typing import Any

from ..common import checks
from ..common.errors import InputError, shown


def plain_number(text: str) -> float:
    """Read a number as Python writes it."""
    try:
        return float(text)
    except ValueError:
        if checks.DECIMAL_COMMA.search(text):
            raise InputError(f"{shown(text)} {checks.DECIMAL_COMMA_MEND}") from None
        raise InputError(f"{shown(text)} is not a number; write one") from None


def by_class(
    flag: str,
    entries: list[str] | None,
    check: Callable[[float], Any] = checks.non_negative,
    *,
    unnamed: str | None = None,
    parse: Callable[[str], Any] = plain_number,
) -> dict[str, Any]:
    """Return a flag's numbers by class name, each read by `parse` and passed through `check`.

    A number with no class is filed under `unnamed`, or refused if that is None.
    """
    numbers = {}
    for entry in entries or []:
        name, _, text = entry.rpartition("=")
        with checks.at(f"{flag} {shown(entry)}"):
            if not (name := name or unnamed or ""):
                raise InputError("write CLASS=NUMBER, as in video=2")
            if name in numbers:
                raise InputError("this class is given twice; keep one")
            numbers[name] = check(parse(text))
    return numbers
