"""Those who wait, as columns of a state.

The queue is one *line* in first-come order, or a line for each class in order of priority. Waiting
attempts of one *kind* are alike: they have the same class, and as many retries left. A line of one
kind needs only its length; any other must list its members, which only a short one can afford.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from ...common.arrays import Ints

#: What `kind_at` gives past the end of a line.
NOBODY = -1


class Kind(NamedTuple):
    """An attempt's class, and how many came before it as far as that matters."""

    request_class: int
    stage: int


@dataclass(frozen=True)
class CountedLine:
    """A line of one kind. Its column holds the length."""

    kinds: Sequence[Kind]
    columns: range

    def length(self, states: Ints) -> Ints:
        """Return how many wait in each state."""
        return states[:, self.columns.start]

    def members(self, states: Ints) -> Iterator[tuple[Kind, int, Ints]]:
        """Yield a kind, a position, and how many in each state leave as if from there."""
        yield self.kinds[0], 0, self.length(states)

    def ahead(self, states: Ints, position: int, kind: Kind) -> None:
        """Return None, since the one position stands for all."""

    def kind_at(self, states: Ints, rows: Ints, position: int) -> Ints:
        """Return the first in line, the only one to try: if it cannot start, nor can the rest."""
        return np.where(states[rows, self.columns.start] > 0, 0, NOBODY)

    def join(self, states: Ints, rows: Ints, kind: Kind) -> None:
        """Add an attempt at the end."""
        states[rows, self.columns.start] += 1

    def leave(self, states: Ints, rows: Ints, position: int) -> None:
        """Remove the attempt at a position."""
        states[rows, self.columns.start] -= 1


@dataclass(frozen=True)
class ListedLine:
    """A line of several kinds. Each column is a position, and holds 0 or a kind's number from 1.

    The last column is empty in every listed state, so that a line one too long can be told.
    """

    kinds: Sequence[Kind]
    columns: range

    def length(self, states: Ints) -> Ints:
        """Return how many wait in each state."""
        return np.asarray((states[:, self.columns.start : self.columns.stop] > 0).sum(axis=1))

    def members(self, states: Ints) -> Iterator[tuple[Kind, int, Ints]]:
        """Yield a kind, a position, and how many in each state leave as if from there."""
        for position, column in enumerate(self.columns):
            for number, kind in enumerate(self.kinds, 1):
                yield kind, position, (states[:, column] == number).astype(np.int64)

    def ahead(self, states: Ints, position: int, kind: Kind) -> Ints:
        """Return how many of a kind's class stand before a position."""
        alike = [n for n, (j, _) in enumerate(self.kinds, 1) if j == kind.request_class]
        return np.asarray(np.isin(states[:, self.columns[:position]], alike).sum(axis=1))

    def kind_at(self, states: Ints, rows: Ints, position: int) -> Ints:
        """Return who is to be tried at a position."""
        return np.asarray(states[rows, self.columns.start + position] + NOBODY)

    def join(self, states: Ints, rows: Ints, kind: Kind) -> None:
        """Add an attempt at the end."""
        end = np.minimum(self.length(states[rows]), len(self.columns) - 1)
        states[rows, self.columns.start + end] = self.kinds.index(kind) + 1

    def leave(self, states: Ints, rows: Ints, position: int) -> None:
        """Remove the attempt at a position; those behind it move up."""
        first, last = self.columns.start + position, self.columns.stop - 1
        states[rows, first:last] = states[rows, first + 1 : last + 1]


Line: TypeAlias = CountedLine | ListedLine
