"""A list of states, each a row of counts, in which a row can be looked up."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Ints
from ...common.errors import OutOfReach
from .chain import Indices


@dataclass(frozen=True, eq=False)
class StateIndex:
    """n distinct rows of G counts."""

    rows: Ints

    def __len__(self) -> int:
        return len(self.rows)

    def find(self, rows: Ints) -> Ints:
        """Return the position of each row of shape (..., G); any position for one not listed."""
        return self._find(rows.astype(np.uint64) @ self._strides)

    @cached_property
    def down(self) -> Indices:
        """(n, G) the state with one less in each count; the state itself where that is 0."""
        fewer = [
            self._find(self._keys - stride * (self.rows[:, g] > 0))
            for g, stride in enumerate(self._strides)
        ]
        return np.stack(fewer, axis=1, dtype=np.int32)

    @cached_property
    def up(self) -> Indices:
        """(n, G) the state with one more in each count; the state itself where none is listed."""
        up = np.repeat(np.arange(len(self), dtype=np.int32)[:, None], self.rows.shape[1], axis=1)
        above, group = np.nonzero(self.rows)
        up[self.down[above, group], group] = above
        return up

    @cached_property
    def _strides(self) -> NDArray[np.uint64]:
        """Those of a mixed radix. They are odd, so that past 64 bits the keys act as a hash."""
        radix = (self.rows.max(axis=0) + 1 | 1).astype(np.uint64)
        return np.append(np.cumprod(radix[:0:-1])[::-1], np.uint64(1))

    @cached_property
    def _keys(self) -> NDArray[np.uint64]:
        return self.rows.astype(np.uint64) @ self._strides

    @cached_property
    def _order(self) -> Ints:
        order = np.argsort(self._keys, kind="stable")
        if not np.diff(self._keys[order]).all():
            raise OutOfReach(
                "the states could not be indexed in 64 bits; another order of the classes will do"
            )
        return order

    def _find(self, keys: NDArray[np.uint64]) -> Ints:
        places = np.searchsorted(self._keys, keys, sorter=self._order)
        return np.asarray(self._order.take(places, mode="clip"))


class StateLister:
    """Lists states one count at a time, in lexicographic order."""

    def __init__(self, most_states: int) -> None:
        self._most_states = most_states
        self._columns: list[tuple[Ints, Ints]] = []

    def add_count(self, greatest: Ints) -> tuple[Ints, Ints]:
        """Extend each state so far by every count from 0 to its `greatest`.

        Returns, for each new state, the one that it extends and the count.
        """
        choices = greatest + 1
        if choices.sum(dtype=float) > self._most_states:
            raise OutOfReach(f"the system has more than {self._most_states:,} states")
        parent = np.repeat(np.arange(len(choices)), choices)
        count = np.arange(len(parent)) - (np.cumsum(choices) - choices)[parent]
        self._columns.append((parent, count))
        return parent, count

    def rows(self) -> Ints:
        """Return the (n, G) states."""
        rows = np.empty((len(self._columns[-1][0]), len(self._columns)), dtype=np.int64)
        state = np.arange(len(rows))
        for column, (parent, count) in reversed(list(enumerate(self._columns))):
            rows[:, column], state = count[state], parent[state]
        return rows
