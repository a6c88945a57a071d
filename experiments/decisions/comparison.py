"""The difference between two estimates, which may come from the same random numbers."""

import math

import numpy as np

from ...common.arrays import Floats
from ...stats.estimates import UNDEFINED, Estimate

#: How the figures of a candidate or a point may be found.
METHODS = ("auto", "exact", "simulate")


def as_estimate(figure: Estimate | float | None) -> Estimate:
    """Return any figure as an estimate; an exact one has no width."""
    if figure is None:
        return UNDEFINED
    return figure if isinstance(figure, Estimate) else Estimate(figure, figure, figure)


def minus(first: Estimate, second: Estimate, correlation: float = 0.0) -> Estimate:
    """Return `first` − `second`, recovering each end's variance from the two intervals.

    This is the MOVER method of Zou and Donner, which keeps the skew of the intervals.
    """

    def half_width(one: float, other: float) -> float:
        if math.isinf(one + other):
            return math.inf
        return math.sqrt(max(one**2 + other**2 - 2 * correlation * one * other, 0))

    value = first.value - second.value
    if math.isnan(value):
        return UNDEFINED
    down = half_width(first.value - first.low, second.high - second.value)
    up = half_width(first.high - first.value, second.value - second.low)
    return Estimate(value, value - down, value + up)


def correlation(first: Floats, second: Floats) -> float:
    """Return the correlation of two figures over paired runs; 0 if either never varies."""
    return float(np.corrcoef(first, second)[0, 1]) if np.ptp(first) and np.ptp(second) else 0.0
