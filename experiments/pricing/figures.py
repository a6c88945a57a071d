"""Figures that are exact or simulated, and their two forms in a result: numbers and intervals."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from ...common.arrays import Floats
from ...stats.estimates import UNDEFINED, Estimate, mean_estimate

#: A number if exact, an estimate if simulated, and None if there is no such figure.
Figure: TypeAlias = float | Estimate | None
#: If no event is seen in n trials, its chance is below this ÷ n, with 97.5% confidence.
UNSEEN_EVENTS = -math.log(0.025)


def plain(figures: Any) -> Any:
    """Return a figure, or tables of them, with each estimate replaced by its value."""
    if isinstance(figures, Mapping):
        return {key: plain(figure) for key, figure in figures.items()}
    return figures.value if isinstance(figures, Estimate) else figures


def intervals(figures: Mapping[str, Any]) -> dict[str, Any]:
    """Return the estimates among some figures and tables of them, under the same keys."""
    kept: dict[str, Any] = {}
    for key, figure in figures.items():
        if isinstance(figure, Estimate):
            kept[key] = figure
        elif isinstance(figure, Mapping) and (inner := intervals(figure)):
            kept[key] = inner
    return kept


def ratio_estimate(totals: Floats, counts: Floats, unseen: float = 0.0) -> Estimate:
    """Estimate E[total] ÷ E[count] from independent runs, by the delta method.

    `unseen` is what one rare event would add to a run's total. The interval allows for a few
    such events that the runs happened to miss, so it has width even if every total is 0.
    """
    if not counts.sum() > 0:
        return UNDEFINED
    runs, ratio = len(totals), float(totals.sum() / counts.sum())
    spread = np.std(totals - ratio * counts, ddof=1) if runs > 1 else math.inf
    seen = mean_estimate(ratio, float(spread * math.sqrt(runs) / counts.sum()), runs)
    half_width = math.hypot(seen.high - ratio, UNSEEN_EVENTS * unseen / counts.sum())
    return Estimate(ratio, ratio - half_width, ratio + half_width)
