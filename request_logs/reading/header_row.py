"""Which of the first rows of a text file or a sheet names the columns."""

import itertools
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from ...common import checks
from .headings import role, unit_in, words

#: Titles and notes above a header are seldom longer than this.
TOP_ROWS = 60
_MONTH = "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-zA-Z]*"
_DATA = re.compile(
    r"[-+]?[.,]?\d[-+\d\s.,:/TZ]*(?:[aApP][mM])?$|.*\d:\d\d"
    rf"|(?:[a-zA-Z]+,? )?(?:\d+\w*[-/. ]+{_MONTH}|{_MONTH}\.? \d+\w*)[-/., ]+\d\d"
)
#: A ruling under the headings, or the database types of the columns.
_DECORATION = re.compile(
    r"(?i)[-=+: ]{3,}|(?:(?:big|small|tiny)?int(?:eger)?|n?(?:var)?char|uniqueidentifier|text"
    r"|datetime|timestamp|float|double|decimal|numeric|boolean|string)(?:\(\d+(?:,\d+)?\))?"
)
#: Only so much of a cell is looked at, to keep the patterns quick on any file.
_GLANCE = 100


class Evidence(NamedTuple):
    """How well a row serves as the header. Rows compare by these fields, in this order."""

    named_by_user: int = 0
    has_data_below: bool = False
    known_roles: int = 0
    words_only: int = 0  #: its number of cells, if all are words


class Header(NamedTuple):
    """The likeliest header row; its position is -1 if there is none."""

    evidence: Evidence
    position: int


def is_data(cell: str) -> bool:
    """Say whether a cell is a number, a date or a time."""
    return bool(_DATA.match(cell.strip()[:_GLANCE]))


def find_header(rows: Sequence[Sequence[str]], named: Collection[str]) -> Header:
    """Find the header among a file's first rows. `named` holds headings that the user gave."""
    names = {checks.folded(part) for name in named for part in (name, *re.split("[,+]", name))}
    filled = [i for i, row in enumerate(rows) if "".join(row).strip() and not is_decoration(row)]
    best = Header(Evidence(), -1)
    for position, following in itertools.pairwise([*filled, None]):
        assert position is not None
        row, below = rows[position], [] if following is None else rows[following]
        cells = [cell.strip() for cell in row if cell.strip()]
        labels = [cell for cell in cells if not is_data(cell)]
        # A row of data has its numbers where the rows around it have theirs.
        neighbour = rows[filled[-2]] if following is None and len(filled) > 1 else below
        if len(labels) < 2 or (labels != cells and _data_columns(row) >= _data_columns(neighbour)):
            continue
        evidence = Evidence(
            sum(checks.folded(label) in names for label in labels),
            any(map(is_data, below)) or is_units(below),
            sum(role(label[:_GLANCE]) is not None for label in labels),
            len(labels) if labels == cells else 0,
        )
        if evidence > best.evidence and any(evidence._replace(has_data_below=False)):
            best = Header(evidence, position)
    return best


def _data_columns(row: Sequence[str]) -> set[int]:
    return {i for i, cell in enumerate(row) if is_data(cell)}


def is_units(row: Sequence[str]) -> bool:
    """Say whether a row gives the units of the columns, as ``[local]`` and ``[min]`` do."""
    cells = [cell.strip()[:_GLANCE] for cell in row if cell.strip()]
    units = [cell for cell in cells if unit_in(cell) and " " not in words(cell)]
    others = [cell for cell in cells if cell not in units]
    return bool(units) and not any(is_data(cell) or role(cell) for cell in others)


def is_decoration(row: Sequence[str]) -> bool:
    """Say whether a row is a ruling, or the types of the columns."""
    cells = [cell.strip() for cell in row if cell.strip()]
    ruled = "---" in "".join(cells)
    # "timestamp" and "text" are headings as well as types, but headings do not repeat.
    typed = len(set(cells)) < len(cells) or any("(" in cell for cell in cells)
    # A wide table may have a type or two that are not listed.
    others = sum(not _DECORATION.fullmatch(cell[:_GLANCE]) for cell in cells)
    return (ruled or typed) and others <= len(cells) // 5 and not any(map(is_data, cells))


def first_data_row(rows: Sequence[Sequence[str]], header: int) -> int:
    """Return the position of the row after a header and any decoration under it."""
    decorated = 0 <= header < len(rows) - 1 and is_decoration(rows[header + 1])
    return header + 1 + decorated
