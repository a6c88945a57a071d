"""The record of the rows that a reading leaves out, and the limit on bad ones."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from ...common.arrays import Bools, Ints
from ...common.errors import InputError
from ...common.feedback import warn
from .cells import PART, BadCells, Column
from .table import Table

T = TypeVar("T")

#: Bad rows are skipped up to this share of a log. More suggest that it is being misread.
MOST_BAD = 0.01


class Ledger:
    """Collects skipped rows and notes while a table is read."""

    def __init__(self, table: Table) -> None:
        self.notes = list(table.notes)
        self._parts, self._short = table.parts, table.short
        self._rows = len(table.rows) + sum(map(len, table.broken.values()))
        self._skipped: dict[str, Ints] = {}
        self._bad = np.zeros(0, np.int64)
        self._first_fault = ""
        for message, rows in table.broken.items():
            self._tolerate(message, rows, "a broken layout")

    def skip(self, reason: str, rows: Ints) -> None:
        """Record rows as skipped. `reason` follows "rows with"."""
        if len(rows):
            self._skipped[reason] = np.union1d(self._skipped.get(reason, rows), rows)

    def read(self, columns: Sequence[Column], parse: Callable[[Sequence[Column]], T]) -> T:
        """Parse columns of the same rows. A few bad cells are recorded, and read as blank."""
        while True:
            try:
                return parse(columns)
            except BadCells as error:
                bad = np.isin(columns[0].rows, error.rows)
                if not any((column.filled & bad).any() for column in columns):
                    raise InputError(str(error)) from None
                self.reject(error)
                columns = [column.blanked(bad) for column in columns]

    def reject(self, error: BadCells) -> None:
        """Skip the rows of some bad cells, or raise the error if the log has too many."""
        short = np.isin(error.rows, self._short)
        cause = ", in a row with fewer cells than headings" if short[0] else ""
        message = str(error).replace(";", f"{cause};", 1)
        self._tolerate(message, error.rows[short], "too few cells", more=int((~short).sum()))
        self._tolerate(message, error.rows[~short], "an unreadable cell")

    def _tolerate(self, message: str, rows: Ints, reason: str, more: int = 0) -> None:
        rows = np.setdiff1d(rows, self._bad)
        self._bad = np.union1d(self._bad, rows)
        if (count := len(self._bad) + more) > MOST_BAD * self._rows:
            share = f" ({count:,} of {self._rows:,} rows are bad, too many to skip)"
            raise InputError(message + (share if 1 < count < self._rows else ""))
        self._first_fault = self._first_fault or message
        self.skip(reason, rows)

    def is_bad(self, rows: Ints) -> Bools:
        """Say which of some rows have been skipped as bad."""
        return np.isin(rows, self._bad)

    def count(self, reason: str) -> int:
        """Return the number of rows skipped for a reason."""
        return len(self._skipped.get(reason, ()))

    def close(self) -> dict[str, Ints]:
        """Warn of any bad rows, and return the skipped row numbers by reason, and by file."""
        if count := len(self._bad):
            warn(
                f"Skipped {count:,} of {self._rows:,} rows as bad. The first: {self._first_fault}."
            )
        if len(self._parts) <= 1:
            return self._skipped
        return {
            f"{reason} in {self._parts[part]}": rows[rows // PART == part] % PART
            for reason, rows in self._skipped.items()
            for part in np.unique(rows // PART)
        }
