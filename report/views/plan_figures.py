"""How the figures of a plan are named, and which of them are shown."""

import math

from ...common.formatting import number
from ...experiments.decisions.plan.data import PlanData
from ...experiments.decisions.plan.targets import Criterion, Kind, complement
from ...stats.estimates import Estimate

JSON_KEYS: dict[Kind, str] = {
    "blocking": "blocking",
    "peak_blocking": "peak_blocking",
    "late": "service_level",
    "over_budget": "probability",
}
#: The figures that fit in a table; a column of intervals is twice as wide as an exact one.
_EXACT_COLUMNS, _SIMULATED_COLUMNS = 4, 2


def heading(data: PlanData) -> str:
    """Name what was sought."""
    if data.capacity is None:
        return "Load factor"
    return f"Capacity of {data.resource}" if data.resource else "Capacity"


def label(data: PlanData, criterion: Criterion) -> str:
    """Name a figure as `reported` gives it."""
    return {
        "blocking": f"Blocking of {criterion.of}",
        "peak_blocking": f"Worst slot of {criterion.of}",
        "late": f"Service level of {criterion.of}",
        "over_budget": f"P(cost > {number(data.targets.budget, 12)})",
    }[criterion.kind]


def reported(criterion: Criterion, figure: Estimate) -> Estimate:
    """Return a figure as users state it: the service level, in place of the share that is late."""
    if criterion.kind == "late":
        return Estimate(1 - figure.value, 1 - figure.high, 1 - figure.low)
    return figure


def limit_of(criterion: Criterion) -> float:
    """Return the target for a `reported` figure; NaN if it has none."""
    if math.isinf(criterion.limit):
        return math.nan
    return complement(criterion.limit) if criterion.kind == "late" else criterion.limit


def nearest_to_their_limits(data: PlanData) -> list[int]:
    """Return the positions of the few criteria that matter most, in their own order."""
    steady = [near for near in data.neighbours if not near.is_overloaded]
    worst = [
        max(x.value for x in column)
        for column in zip(*(near.figures for near in steady), strict=True)
    ]
    limits = [criterion.limit for criterion in data.criteria]
    # A figure with no target is worth a column only if there is room, and it is not always 0.
    shown = [at for at, limit in enumerate(limits) if worst[at] > 0 or limit < math.inf]
    shown.sort(key=lambda at: (-worst[at] / limits[at], limits[at]))
    is_simulated = any(near.runs for near in data.neighbours)
    return sorted(shown[: _SIMULATED_COLUMNS if is_simulated else _EXACT_COLUMNS])
