"""The view of `tail`."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.formatting import level_name, number
from ...experiments.tails.tail import TailData
from ...stats.cost_law import beyond_level
from ...stats.estimates import Estimate
from ..colours import BLACK
from ..page import Chart, Page, Table, horizon_text, interval
from ..view import View
from . import tail_causes
from .cost_charts import COLOUR
from .losses import cost_is_a_count

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def figures(data: TailData) -> dict[str, Estimate]:
    """Return the figures that were asked for, by JSON key."""
    names = ("probability", "quantile", "shortfall")
    return {name: figure for name in names if (figure := getattr(data, name))}


def keys(data: TailData) -> dict[str, Any]:
    names = ("cost", "above", "level", "rel_error", "plain_runs", "approximate", "seed")
    about = {name: getattr(data, name) for name in names}
    return {"method": data.method} | figures(data) | about | {"causes": causes_table(data)}


def causes_table(data: TailData) -> dict[str, Any] | None:
    """Return the causes under their JSON keys."""
    if not (causes := data.causes):
        return None
    return {
        "demand": causes.demand,
        "requests": dict(causes.requests),
        "holding": dict(causes.holding),
    }


def frame(data: TailData) -> "pd.DataFrame":
    """Return a row for each figure: ``figure``, ``value``, ``low`` and ``high``."""
    import pandas as pd

    rows = [(name, e.value, e.low, e.high) for name, e in figures(data).items()]
    return pd.DataFrame(rows, columns=["figure", "value", "low", "high"])


def more_frames(data: TailData) -> dict[str, "pd.DataFrame"]:
    import pandas as pd

    rows = [(cost, e.value, e.low, e.high) for cost, e in data.curve]
    return {"curve": pd.DataFrame(rows, columns=["cost", "probability", "low", "high"])}


def _roughly(count: float) -> str:
    return number(float(f"{count:.3g}"), 3)


def _shown(data: TailData, figure: Estimate, exact_digits: int) -> str:
    return number(figure.value, exact_digits) if data.method == "exact" else interval(figure)


def _what(data: TailData) -> str:
    if data.cost == "simplified":
        return "simplified cost"
    return "number of requests lost" if cost_is_a_count(data.scenario) else "cost"


def answer(data: TailData) -> str:
    subject = f"the {_what(data)} over {horizon_text(data.scenario)}"
    if data.quantile and data.shortfall and data.level:
        if math.isnan(data.quantile.value) and data.quantile.high < math.inf:
            highest = number(data.quantile.high, 12)
            return f"At the {level_name(data.level)} level {subject} is at most {highest}."
        if data.quantile.high == math.inf:
            return (
                f"At the {level_name(data.level)} level {subject} is at least "
                f"{number(data.quantile.low, 12)}. The runs were too few to say more."
            )
        return (
            f"In {level_name(data.level)} of periods {subject} is at most"
            f" {_shown(data, data.quantile, 6)}. In the rest it averages"
            f" {_shown(data, data.shortfall, 6)}."
        )
    assert data.probability
    chance = data.probability.value
    odds = f", or 1 period in {_roughly(1 / chance)}" if 0 < chance < 0.5 else ""
    if data.probability.high and not chance > 0:
        shown = f"at most {number(data.probability.high, 2)}"
    else:
        shown = _shown(data, data.probability, 7)
    return f"The chance that {subject} exceeds {number(data.above, 12)} is {shown}{odds}."


def draw_curve(data: TailData, axes: "Axes") -> None:
    axes.set(title="The tail", xlabel="Cost x", ylabel="Chance of exceeding x")
    points = [(cost, e.value, e.low, e.high) for cost, e in data.curve if e.value > 0]
    if not points:
        axes.text(0.5, 0.5, "There is no curve to draw", ha="center", transform=axes.transAxes)
        return
    costs, value, low, high = np.array(points).T
    colour, band = COLOUR[data.cost], "Error bounds" if data.method == "exact" else "95% band"
    axes.fill_between(costs, low, np.minimum(high, 1), color=colour, alpha=0.3, lw=0, label=band)
    axes.plot(costs, value, color=colour, label=f"P({_what(data)} > x)")
    if data.quantile and data.level:
        cost, chance = data.quantile.value, beyond_level(data.level)
    else:
        assert data.probability
        assert data.above is not None
        cost, chance = data.above, data.probability.value
    if chance > 0:
        axes.plot([cost], [chance], "o", color=BLACK, label="The answer")
    axes.set_yscale("log")
    axes.legend()


def method(data: TailData) -> list[str]:
    if not data.plain_runs or data.method == "simulate":
        return [data.how]
    accuracy = "the same accuracy" if data.method == "rare" else "an error of 5% on this chance"
    runs = _roughly(data.plain_runs)
    return [data.how, f"Plain simulation would need about {runs} runs for {accuracy}."]


def page(data: TailData) -> Page:
    is_exact = data.method == "exact"
    rows = [
        [name.capitalize(), *(number(x, 10 if is_exact else 5) for x in (e.value, e.low, e.high))]
        for name, e in figures(data).items()
    ]
    note = f"Low and high are {'numerical error bounds' if is_exact else 'a 95% interval'}."
    tables = [Table("The figures", ["", "Value", "Low", "High"], rows, note)]
    caption = "The chance of exceeding each cost, on a log scale."
    charts = [Chart("exceedance", caption, partial(draw_curve, data))]
    text = answer(data)
    if data.approximate:
        text += " This is an approximation for long horizons."
    if data.causes:
        text = f"{text} {tail_causes.sentence(data.scenario, data.causes)}".rstrip()
        tables.append(tail_causes.table(data.scenario, data.causes))
    notes = [*method(data), *tail_causes.assumptions(data.scenario)]
    return Page("Tail risk", text, tables, charts, notes, data.scenario, data.seed)


VIEW = View("tail", keys, page, frame, more_frames)
