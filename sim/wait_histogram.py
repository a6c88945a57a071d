"""Bins for waiting times: 32 to each doubling, so that each spans at most 3%."""

import numpy as np

from ..common.arrays import Floats
from ..common.jit import step
from ..model.compiled import Model

#: A positive float's bits rise with it, so those above the lowest 47 number its bin.
_DROPPED_BITS = 47
_PER_DOUBLING = 2 ** (52 - _DROPPED_BITS)
#: The bins run from 2**-16 to 2**16 times the longest mean holding time of a waiting class.
_DOUBLINGS = 32
WAIT_BINS = _DOUBLINGS * _PER_DOUBLING


def first_wait_bin(model: Model, time_unit: float = 1.0) -> int:
    """Return the number of a model's lowest bin, for times in units of 1 / `time_unit`."""
    longest = model.mean_holding.max(where=np.array(list(map(bool, model.wait))), initial=0.0)
    return int(
        np.float64(longest * time_unit / 2 ** (_DOUBLINGS / 2)).view(np.int64) >> _DROPPED_BITS
    )


@step
def wait_bin(wait: float, first: int) -> int:
    """Return the bin of a positive wait. The first and the last take all beyond them too."""
    number = int(np.float64(wait).view(np.int64)) >> _DROPPED_BITS
    return min(max(number - first, 0), WAIT_BINS - 1)


def wait_bin_edges(model: Model) -> Floats:
    """Return the edges of a model's bins, from 0 to infinity."""
    edges = (first_wait_bin(model) + np.arange(1, WAIT_BINS) << _DROPPED_BITS).view(np.float64)
    return np.concatenate([[0.0], edges, [np.inf]])
