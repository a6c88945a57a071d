"""How one point of a sweep differs from another, with an interval on the difference itself."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.arrays import Floats
from ...stats.estimates import UNDEFINED, Estimate
from ..simulate import SimulationData
from ..solve import SolutionData
from .sweep_data import Difference

if TYPE_CHECKING:
    import pandas as pd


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


def difference(
    point: SolutionData | SimulationData,
    baseline: SolutionData | SimulationData,
    baseline_position: int,
) -> Difference:
    """Return a point's shadow cost and blocking, less those of the baseline.

    Simulations with one seed saw the same requests in each run, and their samples give the
    correlation. Exact and simulated blocking are not set against each other: one is of the long
    run and the other of the horizon.
    """
    samples = _paired_samples(point, baseline)

    def less(
        first: Any, second: Any, by_run: Callable[["pd.DataFrame"], Floats] | None
    ) -> Estimate:
        correlation = _correlation(*map(by_run, samples)) if samples and by_run else 0.0
        return minus(as_estimate(first), as_estimate(second), correlation)

    mean = quantiles = blocking = None
    if (cost := point.figures.get("shadow")) and (other := baseline.figures.get("shadow")):
        mean = less(cost.mean, other.mean, lambda runs: runs["shadow"].to_numpy())
        # Quantiles move in whole steps, so no credit is taken for their correlation.
        quantiles = {
            level: less(value, other.quantiles[level], None)
            for level, value in cost.quantiles.items()
        }
    if point.blocking and baseline.blocking and type(point) is type(baseline):
        blocking = {
            name: less(share, baseline.blocking[name], partial(_residuals, name=name))
            for name, share in point.blocking.items()
            if name in baseline.blocking
        }
    return Difference(baseline_position, mean, quantiles, blocking)


def _paired_samples(*results: SolutionData | SimulationData) -> list["pd.DataFrame"]:
    """Return each result's runs if all share their random numbers, and otherwise none."""
    kept = [x for x in results if isinstance(x, SimulationData) and x.samples is not None]
    is_paired = len(kept) == len(results) and len({x.seed for x in kept}) == 1
    return [x.samples for x in kept] if is_paired else []


def _residuals(samples: "pd.DataFrame", name: str) -> Floats:
    """Each run's part in the error of refused ÷ offered."""
    offered, refused = (samples[f"{count}_{name}"].to_numpy() for count in ("offered", "refused"))
    return np.asarray(refused - offered * refused.sum() / max(offered.sum(), 1))


def _correlation(first: Floats, second: Floats) -> float:
    return float(np.corrcoef(first, second)[0, 1]) if np.ptp(first) and np.ptp(second) else 0.0
