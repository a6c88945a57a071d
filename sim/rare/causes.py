"""What the runs in the tail have in common: their traffic, as multiples of the usual."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...common.arrays import Floats
from ...model.compiled import Model
from ...stats.estimates import Estimate, mean_estimate


@dataclass(frozen=True)
class TailTraffic:
    """Means over the runs of one population that pass the threshold."""

    log_chance: float  #: the population's estimate of the chance of passing it
    requests: Floats  #: (K,) within the horizon, ÷ the usual number
    holding_total: Floats  #: (K,) divided by the next, this is the mean holding time
    holding_count: Floats  #: (K,)
    peak_demand: float = math.nan  #: that of the busiest period of `[demand]`, ÷ the usual


@dataclass(frozen=True)
class Causes:
    """Means over the periods in the tail, each as a multiple of its usual value."""

    demand: Estimate | None  #: of the busiest period of `[demand]`; None without one
    requests: Mapping[str, Estimate]  #: by class
    holding: Mapping[str, Estimate]  #: by class


def causes_of(model: Model, populations: Sequence[TailTraffic | None]) -> Causes | None:
    """Combine populations, each weighted by its chance; None if under two reached the tail."""
    reached = [traffic for traffic in populations if traffic]
    if len(reached) < 2:
        return None
    weights = special.softmax([traffic.log_chance for traffic in reached])
    requests, total, count, demand = (
        np.array([getattr(traffic, name) for traffic in reached])
        for name in ("requests", "holding_total", "holding_count", "peak_demand")
    )
    classes = list(enumerate(model.names))
    return Causes(
        _ratio(weights * demand, weights) if model.demand else None,
        {
            name: _ratio(weights * requests[:, j], weights)
            for j, name in classes
            if model.expected_arrivals[j]
        },
        {
            name: _ratio(weights * total[:, j], weights * count[:, j] * model.mean_holding[j])
            for j, name in classes
            if weights @ count[:, j]
        },
    )


def _ratio(numerators: Floats, denominators: Floats) -> Estimate:
    """Return the ratio of two sums over populations, with an interval by the delta method."""
    ratio, count = float(numerators.sum() / denominators.sum()), len(numerators)
    spread = float(np.std(numerators - ratio * denominators, ddof=1))
    estimate = mean_estimate(ratio, spread * math.sqrt(count) / float(denominators.sum()), count)
    return Estimate(ratio, max(estimate.low, 0.0), estimate.high)
