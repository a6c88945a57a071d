"""What becomes of each class's requests in the coming days: waits, retries and overflow."""

from collections import defaultdict

import numpy as np

from ...common.arrays import Floats
from ...model.outcomes import WAIT_LEVELS, Outcomes
from ...stats.estimates import UNDEFINED, Estimate
from ..admission import Replayed
from ..figures import per_request
from ..matching import time_unit
from .days import Days, Variant
from .targets import over_futures

#: Waits are counted in bins, in microseconds: 0, and then 9% wide up to nine years.
_WAIT_EDGES = np.append(0, 2 ** (np.arange(8 * 48) / 8))


def coming_outcomes(days: Days, capacity: float) -> dict[str, Outcomes[Estimate]]:
    """Return each figure over the coming days: its median among the futures, and a 95% range.

    Overloaded days count against the service level. They have no other figures, and are left out.
    """
    system, count = days.pool.system, len(days.days)
    shape = (len(days.chance), len(system.classes))
    totals: dict[str, Floats] = defaultdict(lambda: np.zeros(shape))
    waits = {
        j: np.zeros((len(days.chance), len(_WAIT_EDGES)))
        for j, traffic in enumerate(system.classes)
        if traffic.wait
    }
    unit = time_unit(days.history.log, system)
    for n, variant in enumerate(days.variants):
        own, rows = slice(n * count, (n + 1) * count), variant.rows
        totals["offered"][own] = days.by_day_and_class(variant, rows)
        if (outcome := variant.in_full(capacity)) is None:
            continue
        parts = per_request(outcome, system, days.pool.within)
        parts["served"] = outcome.admitted
        parts["wait_served"] = np.where(outcome.admitted, outcome.fates["last_wait"] / unit, 0)
        for name, values in parts.items():
            totals[name][own] = days.by_day_and_class(variant, rows, values)
        totals["replayed"][own] = totals["offered"][own]
        for j, histogram in waits.items():
            histogram[own] = _binned_waits(days, variant, outcome, j)

    def mean(name: str, j: int, over: str = "replayed") -> Estimate:
        total, requests = (days.per_future(totals[each][:, j]) for each in (name, over))
        has_any = requests > 0
        return over_futures(total[has_any] / requests[has_any]) if has_any.any() else UNDEFINED

    return {
        traffic.name: Outcomes(
            attempts=mean("attempts", j),
            abandoned=mean("abandoned", j),
            overflowed=mean("overflowed", j),
            queued=mean("queued", j),
            mean_wait=mean("mean_wait", j),
            mean_wait_served=mean("wait_served", j, "served"),
            wait_quantiles=_quantiles(days.per_future(waits[j]), unit) if j in waits else None,
            service_level=None if days.pool.within is None else mean("service_level", j, "offered"),
        )
        for j, traffic in enumerate(system.classes)
        if totals["offered"][:, j].any()
    }


def _binned_waits(days: Days, variant: Variant, outcome: Replayed, j: int) -> Floats:
    """Count the served requests of class `j`, with a row for each day and a column for each bin."""
    served = outcome.admitted & (outcome.log.class_of == j)
    bins = np.searchsorted(_WAIT_EDGES[:-1], outcome.fates["last_wait"][served])
    cell = variant.requests.day[variant.rows[served]].astype(int) * len(_WAIT_EDGES) + bins
    counts = np.bincount(cell, minlength=len(days.history.work) * len(_WAIT_EDGES))
    return counts.reshape(-1, len(_WAIT_EDGES))[days.days].astype(float)


def _quantiles(histograms: Floats, unit: float) -> dict[str, Estimate] | None:
    """Read quantiles off each future's histogram, at the middle of their bins."""
    below = np.cumsum(histograms[histograms.any(axis=1)], axis=1)
    if not len(below):
        return None
    middles = np.append(0, (_WAIT_EDGES[:-1] + _WAIT_EDGES[1:]) / 2) / unit
    return {
        str(level): over_futures(middles[(below < level * below[:, -1:]).sum(axis=1)])
        for level in WAIT_LEVELS
    }
