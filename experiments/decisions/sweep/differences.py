"""How one point of a sweep differs from another, with an interval on the difference itself."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ....common.arrays import Floats
from ....stats.estimates import Estimate
from ...simulate import SimulationData
from ...solve import SolutionData
from ..comparison import as_estimate, correlation, minus
from .data import Difference

if TYPE_CHECKING:
    import pandas as pd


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
        together = correlation(*map(by_run, samples)) if samples and by_run else 0.0
        return minus(as_estimate(first), as_estimate(second), together)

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
