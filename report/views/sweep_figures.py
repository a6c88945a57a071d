"""The figures of one point of a sweep; each is None where the point lacks it."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from ...experiments.decisions.sweep.data import Point, SweepData
from ...experiments.decisions.sweep.grid import setting_text
from ...stats.cost_figures import CostFigures
from ...stats.estimates import Estimate

Figure: TypeAlias = Estimate | float | None
#: A column of a table, or the height of a point on a chart.
Reading: TypeAlias = Callable[[Point], Figure]


def shadow_cost(point: Point) -> CostFigures[Any] | None:
    """Return the figures of the shadow cost."""
    return point.result.figures.get("shadow") if point.result else None


def mean_cost(point: Point) -> Figure:
    """Return the expected shadow cost."""
    return shadow.mean if (shadow := shadow_cost(point)) else None


def cost_quantile(level: str, point: Point) -> Figure:
    """Return the shadow cost at a level such as ``"0.99"``."""
    return shadow.quantiles[level] if (shadow := shadow_cost(point)) else None


def blocking_by_class(point: Point) -> Mapping[str, Estimate | float]:
    """Return the blocking of each class."""
    return (point.result.blocking if point.result else None) or {}


def blocking_of(name: str, point: Point) -> Figure:
    """Return the blocking of one class."""
    return blocking_by_class(point).get(name)


def worst_blocking(point: Point) -> Figure:
    """Return the highest blocking of any class."""
    known = [x for x in blocking_by_class(point).values() if not math.isnan(float(x))]
    return max(known, key=float, default=None)


def mean_difference(point: Point) -> Figure:
    """Return the expected cost, less the baseline's."""
    return point.difference.mean if point.difference else None


def quantile_difference(level: str, point: Point) -> Figure:
    """Return the cost at a level, less the baseline's."""
    return (point.difference.quantiles or {}).get(level) if point.difference else None


def outcome_of(key: str, name: str, point: Point) -> Figure:
    """Return one of a class's outcomes, such as ``"mean_wait"``."""
    outcomes = (point.result.outcomes if point.result else None) or {}
    figure: Figure = getattr(outcomes[name], key) if name in outcomes else None
    return figure


def point_name(data: SweepData, point: Point, keys: Sequence[str] | None = None) -> str:
    """Name a point by some of its settings; by default all."""
    return ", ".join(
        f"{key} {setting_text(point.settings[key])}"
        for key in data.varied
        if keys is None or key in keys
    )
