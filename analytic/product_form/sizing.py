"""Blocking at every capacity at once, for complete sharing of one resource.

The weights G(c) of the Kaufman–Roberts recursion do not depend on the capacity C, and a class of
size b is refused with probability Σ_{C−b<c≤C} G(c) ÷ Σ_{c≤C} G(c).
"""

import math

import numpy as np

from ...common.arrays import Bools, Floats, Ints
from ..bounds import poisson_sum_ceiling
from .occupancy import kaufman_roberts

#: A figure that equals its limit, but for rounding, meets it.
ROUNDING = 1e-10


def capacities_that_meet(load: Floats, size: Ints, limits: Floats) -> Bools:
    """Say whether each capacity from 0 keeps every class's blocking within its limit.

    The last one does, and so does every capacity beyond it.
    """
    top = int(poisson_sum_ceiling(load, size, math.log(limits.min() / 4))) + int(size.max()) + 1
    known = kaufman_roberts(load, size, top).log_weight
    log_weight = np.append(known, np.full(top + 1 - len(known), -np.inf))
    meets = np.ones(top + 1, dtype=bool)
    for width in np.unique(size[(size > 0) & np.isfinite(limits)]):
        log_limit = math.log(limits[size == width].min()) + ROUNDING
        meets &= log_blocking_by_capacity(log_weight, int(width)) <= log_limit
    return meets


def log_blocking_by_capacity(log_weight: Floats, size: int) -> Floats:
    """Return ln of the blocking of requests of one size at each capacity, given ln G."""
    return _log_window_sums(log_weight, size) - np.logaddexp.accumulate(log_weight)


def _log_window_sums(terms: Floats, width: int) -> Floats:
    """Sum each window as the end of one block and the start of the next, never subtracting."""
    blocks = np.append(terms, np.full(-len(terms) % width, -np.inf)).reshape(-1, width)
    sums = np.logaddexp.accumulate(blocks, axis=1)
    ends = np.logaddexp.accumulate(blocks[:, ::-1], axis=1)[:, ::-1]
    sums[1:, :-1] = np.logaddexp(sums[1:, :-1], ends[:-1, 1:])
    return sums.ravel()[: len(terms)]


def servers_alone(load: float, limit: float) -> int:
    """Return the servers that a class needs in a pool of its own: Erlang's formula, inverted."""
    meets = capacities_that_meet(np.array([load]), np.ones(1, np.int64), np.array([limit]))
    return int(meets.argmax())
