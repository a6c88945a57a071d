"""The view of `markup`."""

import math
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING, Any

from ...common.formatting import level_name, number
from ...experiments.decisions.markup import MarkupData, Period
from ...model.scenario import has_units
from ...stats.cost_figures import COSTS
from ..colours import GREY
from ..page import Chart, Page, Table, horizon_text, interval
from ..view import View
from .cost_charts import COLOUR
from .cost_rows import COST_MODELS
from .drawing import MARKERS, draw_estimates

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

#: Up to this many horizons are each named on the chart's axis.
_MOST_TICKS = 8


def keys(data: MarkupData) -> dict[str, Any]:
    keys = {name: getattr(data, name) for name in ("level", *COSTS, "admitted", "seed")}
    rows = [
        {
            "horizon": float(each.horizon),
            "runs": each.runs,
            "admitted": each.admitted,
            **{cost: each.covers.get(cost) for cost in COSTS},
        }
        for each in data.periods
    ]
    return keys | {"horizons": rows}


def frame(data: MarkupData) -> "pd.DataFrame":
    """Return the columns ``horizon``, ``of``, ``figure``, ``value``, ``low`` and ``high``."""
    import pandas as pd

    return pd.DataFrame(
        {"horizon": float(period.horizon), "of": cost, "figure": figure} | estimate
        for period in data.periods
        for cost, cover in period.covers.items()
        for figure, estimate in asdict(cover).items()
    )


def answer(data: MarkupData) -> str:
    what = (
        f"the cost of lost requests over {horizon_text(data.scenario)} "
        f"in {level_name(data.level)} of periods"
    )
    if math.isinf(data.shadow.markup.value):
        return f"No mark-up covers {what}: too many periods have a cost and admit nobody."
    if math.isnan(data.shadow.break_even.value):
        return "No request is admitted and none costs anything, so there is nothing to cover."
    return (
        f"A mark-up of {interval(data.shadow.markup)} on each admitted request covers {what}. "
        f"To break even on average takes {interval(data.shadow.break_even)}."
    )


def page(data: MarkupData) -> Page:
    rows = [
        [
            _name(period),
            *(interval(cover.markup) for cover in period.covers.values()),
            interval(period.covers["shadow"].break_even),
        ]
        for period in data.periods
    ]
    header = ["Horizon", *map(str.capitalize, data.periods[0].covers), "Break-even"]
    title = f"Mark-up per admitted request for {level_name(data.level)} cover"
    caption = (
        "Over a longer horizon good and bad spells offset each other in the cost"
        f"{', but not in the simplified one' if data.simplified else ''}. Bars are 95% intervals."
    )
    runs = sorted(period.runs for period in data.periods)
    method = (
        f"Simulated: {' to '.join(f'{n:,}' for n in sorted({runs[0], runs[-1]}))} runs at each "
        f"horizon, seed {data.seed}. The mark-up is the {level_name(data.level)} quantile of a "
        "period's cost ÷ the requests admitted in it. Every class pays the same, and demand "
        "does not react to the price. Brackets hold 95% intervals."
    )
    tables, charts = (
        [Table(title, header, rows, COST_MODELS if data.simplified else "")],
        [Chart("horizon", caption, partial(_draw, data))],
    )
    return Page(
        "The price of risk", answer(data), tables, charts, [method], data.scenario, data.seed
    )


def _draw(data: MarkupData, axes: "Axes") -> None:
    places = [period.horizon for period in data.periods]
    for cost, marker in zip(data.periods[0].covers, MARKERS, strict=False):
        markups = [period.covers[cost].markup for period in data.periods]
        draw_estimates(axes, places, markups, COLOUR[cost], marker, cost.capitalize())
    evens = [period.covers["shadow"].break_even for period in data.periods]
    draw_estimates(axes, places, evens, GREY, "^", "Break-even")
    title = f"Mark-up for {level_name(data.level)} cover"
    xlabel = "Horizon (h)" if has_units(data.scenario) and len(places) > _MOST_TICKS else "Horizon"
    axes.set(title=title, xlabel=xlabel, ylabel="Per admitted request", xscale="log")
    if len(places) <= _MOST_TICKS:
        axes.set_xticks(places, [_name(period) for period in data.periods])
        axes.minorticks_off()
    axes.set_ylim(bottom=0)
    axes.legend()


def _name(period: Period) -> str:
    return str(getattr(period.horizon, "text", number(period.horizon)))


VIEW = View("markup", keys, page, frame)
