"""Blocking at every capacity at once, for complete sharing of one resource.

The weights G(c) of the Kaufman–Roberts recursion do not depend on the capacity C, and a class of
size b is refused with probability Σ_{C−b<c≤C} G(c) ÷ Σ_{c≤C} G(c). Sizes and capacities are whole
numbers of steps.
"""

import math

import numpy as np

from ...common.arrays import Bools, Floats, Ints
from ..bounds import poisson_sum_ceiling
from .occupancy import kaufman_roberts

#: A figure that equals its limit, but for rounding, meets it.
ROUNDING = 1e-10


class EveryCapacity:
    """Classes that offer `load` erlangs of `size` steps, at each capacity from 0 to `largest`."""

    def __init__(self, load: Floats, size: Ints, largest: int) -> None:
        self._size = size
        known = kaufman_roberts(load, size, largest).log_weight
        self._log_weight = np.append(known, np.full(largest + 1 - len(known), -np.inf))
        self._log_total = np.logaddexp.accumulate(self._log_weight)

    def log_blocking(self, size: int) -> Floats:
        """Return ln of the blocking of requests of one size, at each capacity."""
        if not size:
            return np.full_like(self._log_total, -np.inf)
        return np.minimum(_log_window_sums(self._log_weight, size) - self._log_total, 0)

    def log_admitted(self, capacity: int) -> Floats:
        """Return ln of the share of each class that is admitted, with all its digits if small."""
        return np.asarray(self._log_total[capacity - self._size] - self._log_total[capacity])

    def blocking(self, capacities: Ints) -> Floats:
        """Return the blocking at some capacities, with a column for each class."""
        sizes, which = np.unique(self._size, return_inverse=True)
        by_size = np.exp([self.log_blocking(size)[capacities] for size in sizes.tolist()])
        return np.asarray(by_size[which].T)

    def meets(self, limits: Floats) -> Bools:
        """Say whether each capacity keeps every class's blocking within its limit."""
        meets = np.ones(len(self._log_total), dtype=bool)
        for size in set(self._size[np.isfinite(limits)].tolist()):
            log_limit = math.log(limits[self._size == size].min()) + ROUNDING
            meets &= self.log_blocking(size) <= log_limit
        return meets

    def lost(self, offered: Floats) -> Floats:
        """Return Σ_j offered_j × blocking_j at each capacity."""
        total = np.zeros_like(self._log_total)
        for size in sorted(set(self._size[offered > 0].tolist())):
            total += offered[self._size == size].sum() * np.exp(self.log_blocking(size))
        return total


def _log_window_sums(terms: Floats, width: int) -> Floats:
    """Sum each window as the end of one block and the start of the next, never subtracting."""
    width = min(width, len(terms))
    blocks = np.append(terms, np.full(-len(terms) % width, -np.inf)).reshape(-1, width)
    sums = np.logaddexp.accumulate(blocks, axis=1)
    ends = np.logaddexp.accumulate(blocks[:, ::-1], axis=1)[:, ::-1]
    sums[1:, :-1] = np.logaddexp(sums[1:, :-1], ends[:-1, 1:])
    return sums.ravel()[: len(terms)]


def servers_alone(load: float, limit: float) -> int:
    """Return the servers that a class needs in a pool of its own: Erlang's formula, inverted."""
    # Erlang's blocking is at most twice the Poisson tail, once that is under a half.
    enough = int(poisson_sum_ceiling([load], [1], math.log(limit / 4))) + 2
    pool = EveryCapacity(np.array([load]), np.ones(1, np.int64), enough)
    return int(pool.meets(np.array([limit])).argmax())
