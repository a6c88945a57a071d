"""The rows below a header that are not data: empty ones, units, totals and closing notes."""

import re
from dataclasses import replace

import numpy as np

from ...common.arrays import Bools
from ...common.errors import InputError
from .header_row import is_data, is_units
from .headings import unit_in
from .ledger import Ledger
from .table import Table

NO_ROWS = "there are no rows below the header; is it the right log?"
_TOTAL = (
    r"(?i)(?:(?:grand |sub-? ?)?totals?|sum(?:me)?|gesamt\w*|合計|合计)(?:[\s:(].*)?|\(\d+ rows?\)"
)
#: A report ends with at most so many lines of notes.
_CLOSING_ROWS = 5


def data_rows(table: Table, start_heading: str, ledger: Ledger) -> Table:
    """Return the table without them; all but the empty ones are recorded as skipped."""
    start = table.column(start_heading)
    unstarted = ~start.filled
    empty = _blank_under(table, table.headings, unstarted)
    if empty.all():
        raise InputError(NO_ROWS)
    totals = start.matches(_TOTAL)
    if (label := table.subset(unstarted).column(table.headings[0])).is_plain:
        totals = totals.copy()
        totals[unstarted] = label.matches(_TOTAL)
    units = _units(table)
    is_named = table.has_header and not start_heading.isdecimal()
    others = {
        "a total": totals,
        "a note": _closing_notes(table, empty) & ~totals,
        "the headings again": start.matches(re.sub(r"\W", ".", start_heading)) & is_named,
        "the units": (np.arange(len(empty)) == 0) & bool(units),
    }
    for reason, marked in others.items():
        ledger.skip(reason, table.rows[marked])
    if not (keep := ~np.any([empty, *others.values()], axis=0)).any():
        raise InputError(NO_ROWS)
    return replace(table.subset(keep), units=units)


def _blank_under(table: Table, headings: list[str], among: Bools) -> Bools:
    """Say which of some rows have nothing under any of some headings."""
    blank = among.copy()
    for heading in headings:
        if blank.any():
            blank[blank] = ~table.subset(blank).column(heading).has_content
    return blank


def _closing_notes(table: Table, empty: Bools) -> Bools:
    """Mark the last rows that have words in their first cell and nothing else."""
    is_last = np.zeros(len(empty), bool)
    is_last[np.flatnonzero(~empty)[1:][-_CLOSING_ROWS:]] = True
    notes = _blank_under(table, table.headings[1:], is_last)
    if notes.any():
        cells = table.subset(notes).column(table.headings[0]).cells.to_pylist()
        notes[notes] = [isinstance(cell, str) and not is_data(cell[:10]) for cell in cells]
    return notes


def _units(table: Table) -> dict[str, str]:
    """Return the units of time in a first row that has no data."""
    first = table.subset(np.arange(len(table.rows)) == 0)
    cells = {heading: str(first.column(heading).cells[0]) for heading in table.headings}
    if not is_units(list(cells.values())):
        return {}
    return {heading: unit for heading, cell in cells.items() if (unit := unit_in(cell))}
