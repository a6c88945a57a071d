"""The options that say how to read a log."""

import datetime as dt
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypedDict

import numpy as np
import pyarrow as pa

from ...common import checks
from ...common.arrays import Bools
from ...common.errors import InputError, shown, suggestion
from ...common.feedback import warn
from ...model import units
from . import headings
from .cells import SECOND, Column
from .durations import unit_length
from .table import Table

#: A heading or a number from 1, or several of either.
Names: TypeAlias = str | int | Sequence[str | int]
#: ``"COL=A,B"`` or ``"COL!=A,B"``, a list of those, or values by heading.
Conditions: TypeAlias = str | Sequence[str] | Mapping[str, Any]
#: Turns off an option that a recognised format would set, and the warning that suggests it.
NONE = "none"


class Reading(TypedDict, total=False):
    """How to read a log; ``docs/reference/logs.md`` describes each option."""

    start: Names | None
    duration: Names | None
    end: Names | None
    class_: str | int | None
    size: str | int | None
    id: Names | None
    where: Conditions | None
    refused: Conditions | None
    sheet: str | Sequence[str] | None
    duration_unit: str | None
    date_format: str | None
    decimal: str | None
    timezone: str | None
    from_: str | float | dt.date | None
    to: str | float | dt.date | None
    open_until: str | float | dt.date | None
    min_duration: str | float | dt.timedelta | None
    max_duration: str | float | dt.timedelta | None


def check(options: Reading) -> None:
    """Refuse unknown options, and those that are wrong whatever the log."""
    for key, value in options.items():
        if key not in Reading.__annotations__:
            raise InputError(f"unknown argument {key}; {suggestion(key, Reading.__annotations__)}")
        if key in ("duration_unit", "date_format") and not isinstance(value, str | None):
            raise InputError(f"{key}: {shown(value)} is not text; write it in quotes")
    if all(options.get(key) is not None for key in ("start", "duration", "end")):
        raise InputError("--duration and --end both say how long a request lasts; keep one")
    with checks.at("--duration-unit"):
        unit_length(options.get("duration_unit") or "s")


def as_texts(value: object) -> list[str]:
    """Return an option that may repeat as a list of text."""
    if value is None:
        return []
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return [str(item) for item in value] if several else [str(value)]  # type: ignore[attr-defined]


def named_headings(options: Reading) -> list[str]:
    """Return the headings that the options name."""
    keys = ("start", "duration", "end", "class_", "size", "id")
    return [name for key in keys for name in as_texts(options.get(key))]


def is_off(value: object) -> bool:
    """Say whether an option was turned off with the word ``none``."""
    return [text.casefold() for text in as_texts(value)] == [NONE]


def one_cell(flag: str, value: object) -> Column:
    """Return an option's value as a column, to be read as the log's own cells are."""
    return Column(flag, pa.array([str(value).strip()]), np.zeros(1, np.int64))


def length_of(flag: str, value: object) -> int | None:
    """Read an option that is a length of time, in microseconds; a bare number is seconds."""
    if value is None:
        return None
    return max(round(min(checks.named(flag, units.in_unit, value, "s") * SECOND, 2**62)), 1)


@dataclass(frozen=True)
class Condition:
    """That a column holds one of some values, or none of them."""

    heading: str
    text: str  #: the values as they were typed
    values: tuple[str, ...]
    negated: bool = False

    def __str__(self) -> str:
        return f"{self.heading}{'!=' if self.negated else '='}{self.text}"

    def holds(self, table: Table, *, warn_if_absent: bool) -> Bools:
        """Say which rows meet it. Case is ignored, and numbers are compared as numbers."""
        present, which = table.column(self.heading).distinct()
        keys = [_comparable(value) for value in present]
        # One value may itself hold a comma.
        values = (self.text,) if _comparable(self.text) in keys else self.values
        for value in values:
            if warn_if_absent and _comparable(value) not in keys:
                warn(
                    f"No row has {shown(value)} in column {shown(self.heading)}; "
                    f"{suggestion(value[:100], present[:1000])}"
                )
        wanted = set(map(_comparable, values))
        return np.array([(key in wanted) != self.negated for key in keys], bool)[which]


def _comparable(text: str) -> str:
    return re.sub(r"^(-?\d+)\.0*$", r"\1", checks.folded(text))


def conditions(given: Conditions | None, known: Sequence[str], flag: str) -> list[Condition]:
    """Read the repeats of a flag that takes COL=A,B or COL!=A,B."""
    if isinstance(given, Mapping):
        listed = {name: tuple(as_texts(values)) for name, values in given.items()}
        return [
            Condition(headings.named(name, known, flag)[0], ",".join(values), values)
            for name, values in listed.items()
        ]
    if is_off(given):
        return []
    parsed = []
    for entry in as_texts(given):
        if not (parts := re.fullmatch(r"(.+?)(!=|==?)(.*)", entry, re.DOTALL)):
            raise InputError(f"{flag} {shown(entry)}: write COL=A,B or COL!=A,B, as in site=North")
        (heading,) = headings.named(parts[1], known, flag)
        parsed.append(Condition(heading, parts[3], tuple(parts[3].split(",")), parts[2] == "!="))
    return parsed
