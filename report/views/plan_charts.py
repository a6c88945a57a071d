"""The charts of `plan`."""

import math
from typing import TYPE_CHECKING

from ...common.formatting import number, percent
from ...experiments.decisions.plan.data import PlanData
from ..colours import BLACK, GREY, PALETTE, literal
from .drawing import MARKERS, draw_estimates
from .plan_figures import heading, label, nearest_to_their_limits

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Figures that span more than this ratio are drawn on a logarithmic axis.
_WIDE_RATIO = 20
#: The curve is drawn where the total is at most this many times the least.
_COSTLIEST_DRAWN = 1.5


def draw_neighbours(data: PlanData, axes: "Axes") -> None:
    """Draw each chance that has a limit, so that on all of them lower is better."""
    from matplotlib.ticker import FuncFormatter, NullFormatter

    places, shown = [near.value for near in data.neighbours], nearest_to_their_limits(data)
    limits = {data.criteria[at].limit for at in shown} - {math.inf}
    for at, colour, marker in zip(shown, PALETTE, MARKERS, strict=False):
        criterion, figures = data.criteria[at], [near.figures[at] for near in data.neighbours]
        is_late = criterion.kind == "late"
        name = f"Late or lost, of {criterion.of}" if is_late else label(data, criterion)
        draw_estimates(axes, places, figures, colour, marker, literal(name))
        if criterion.limit in limits:
            axes.axhline(criterion.limit, color=colour if len(limits) > 1 else BLACK, ls="--", lw=1)
    axes.axvline(data.interval.value, color=GREY, linestyle=":", label="The answer")
    steady = [near for near in data.neighbours if not near.is_overloaded]
    values = [near.figures[at].value for near in steady for at in shown]
    if min(values) > 0 and max(values) > _WIDE_RATIO * min(values):
        axes.set_yscale("log")
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: percent(value)))
    axes.set_xticks(places, [number(x, 4 if data.capacity is None else 12) for x in places])
    is_of_requests = all(data.criteria[at].of for at in shown)
    ylabel = "Share of requests" if is_of_requests else "Chance"
    axes.set(title="Near the answer", xlabel=literal(heading(data)), ylabel=ylabel)
    axes.legend()


def draw_costs(data: PlanData, axes: "Axes") -> None:
    """Draw the total cost and its two parts against the capacity."""
    from matplotlib.ticker import FuncFormatter

    assert data.total_cost is not None
    costliest = _COSTLIEST_DRAWN * data.total_cost.value
    points = [point for point in data.curve if point.total_cost.value <= costliest]
    points = points if len(points) > 2 else list(data.curve)
    places = [point.capacity for point in points]
    totals, refusals = [p.total_cost for p in points], [p.expected_cost for p in points]
    draw_estimates(axes, places, totals, PALETTE[0], MARKERS[0], "Total")
    draw_estimates(axes, places, refusals, PALETTE[1], MARKERS[1], "Refusals")
    prices = [(data.unit_cost or 0) * capacity for capacity in places]
    axes.plot(places, prices, color=BLACK, lw=1, ls="--", label="Price of the capacity")
    if data.interval.low < data.interval.high:
        high = min(data.interval.high, max(places))
        axes.axvspan(data.interval.low, high, color=GREY, alpha=0.2, lw=0, label="Its range")
    axes.axvline(data.interval.value, color=GREY, linestyle=":", label="The answer")
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
    if all(isinstance(capacity, int) for capacity in places):
        axes.locator_params(axis="x", integer=True)
    axes.set(title="Total cost", xlabel=literal(heading(data)), ylabel="Cost over the horizon")
    axes.legend()
