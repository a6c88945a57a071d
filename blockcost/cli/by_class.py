"""Flags that repeat as CLASS=NUMBER."""

from collections.abc import Callable
from typing import Any

from ..common import checks
from ..common.errors import InputError, shown


def by_class(
    flag: str,
    entries: list[str] | None,
    check: Callable[[str], Any] = checks.non_negative,
    *,
    unnamed: str | None = None,
) -> dict[str, Any]:
    """Return a flag's numbers by class name, each read by `check`.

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
            numbers[name] = check(text)
    return numbers
