"""How one point of a sweep differs from another, with an interval on the difference itself."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.arrays import Floats
from ...stats.estimates import UNDEFINED, Estimate

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Outcome:
    """One point's results. Those with the same `stream` saw the same calls in each run."""

    method: str | None = None
    results: Mapping[str, Any] | None = None
    warnings: tuple[str, ...] = ()
    error: str | None = None
    stream: int | None = None
    samples: "pd.DataFrame | None" = None


def as_estimate(figure: Estimate | float | None) -> Estimate:
    """Return any figure as an estimate; an exact one has no width."""
    if figure is None:
        return UNDEFINED
    return figure if isinstance(figure, Estimate) else Estimate(figure, figure, figure)


def minus(first: Estimate, second: Estimate, correlation: float = 0.0) -> Estimate:
    """Return `first` − `second`, recovering each end's variance from the two intervals.

    This is the MOVER method of Zou and Donner, which keeps the skew of the intervals.
    """

    def reach(one: float, other: float) -> float:
        if math.isinf(one + other):
            return math.inf
        return math.sqrt(max(one**2 + other**2 - 2 * correlation * one * other, 0))

    value = first.value - second.value
    if math.isnan(value):
        return UNDEFINED
    down = reach(first.value - first.low, second.high - second.value)
    up = reach(first.high - first.value, second.value - second.low)
    return Estimate(value, value - down, value + up)


def difference(point: Outcome, baseline: Outcome) -> dict[str, Any]:
    """Return a point's shadow cost and blocking, less those of the baseline.

    Exact and simulated blocking are not set against each other: one is of the long run and the
    other of the horizon.
    """
    assert point.results is not None
    assert baseline.results is not None
    pair = (point.results, baseline.results)
    frames = [each.samples for each in (point, baseline) if each.samples is not None]
    is_paired = len(frames) == 2 and point.stream == baseline.stream

    def less(figures: list[Any], correlation: float = 0.0) -> Estimate:
        return minus(as_estimate(figures[0]), as_estimate(figures[1]), correlation)

    found: dict[str, Any] = {"mean": None, "quantiles": None, "blocking": None}
    if all(laws := [results["shadow"] for results in pair]):
        together = _correlation(*(f["shadow"].to_numpy() for f in frames)) if is_paired else 0.0
        found["mean"] = less([law.mean for law in laws], together)
        # Quantiles move in whole steps, so no credit is taken for their correlation.
        found["quantiles"] = {
            level: less([law.quantiles[level] for law in laws]) for level in laws[0].quantiles
        }
    if all(shares := [results["blocking"] for results in pair]) and point.method == baseline.method:
        found["blocking"] = {
            name: less(
                [share[name] for share in shares],
                _correlation(*(_residuals(f, name) for f in frames)) if is_paired else 0.0,
            )
            for name in shares[0]
            if name in shares[1]
        }
    return found


def _residuals(samples: "pd.DataFrame", name: str) -> Floats:
    """Each run's part in the error of refused ÷ offered."""
    offered, refused = (samples[f"{count}_{name}"].to_numpy() for count in ("offered", "refused"))
    return np.asarray(refused - offered * refused.sum() / max(offered.sum(), 1))


def _correlation(first: Floats, second: Floats) -> float:
    return float(np.corrcoef(first, second)[0, 1]) if np.ptp(first) and np.ptp(second) else 0.0
