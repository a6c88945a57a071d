"""The view of `solve`."""

from typing import TYPE_CHECKING, Any

from ...common.formatting import MISSING, number, percent
from ...experiments.solve import SolutionData
from ...stats.cost_figures import COSTS
from ..page import Page, Table, horizon_text, per_time
from ..view import View
from .cost_charts import cost_charts
from .cost_rows import COST_MODELS, rows_of

if TYPE_CHECKING:
    import pandas as pd


def keys(data: SolutionData) -> dict[str, Any]:
    names = ("states", "blocking", "utilisation", "cost_rate", "variance_rate", "moments")
    laws = {cost: data.figures.get(cost) for cost in COSTS}
    return (
        {name: getattr(data, name) for name in names}
        | laws
        | {"total_variation": data.total_variation}
    )


def frame(data: SolutionData) -> "pd.DataFrame":
    """Return a row for each figure, with the columns ``of``, ``figure`` and ``value``."""
    import pandas as pd

    rows = [
        (cost, row.key, row.value)
        for cost, figures in data.figures.items()
        for row in rows_of(figures)
    ]
    if data.moments and "shadow" not in data.laws:
        rows += [("shadow", key, value) for key, value in data.moments.items()]
    for figure in ("blocking", "utilisation"):
        rows += [(name, figure, value) for name, value in (getattr(data, figure) or {}).items()]
    rates = [("shadow", name, getattr(data, name)) for name in ("cost_rate", "variance_rate")]
    return pd.DataFrame(
        rows + [row for row in rates if row[2] is not None], columns=["of", "figure", "value"]
    )


def more_frames(data: SolutionData) -> dict[str, "pd.DataFrame"]:
    import pandas as pd

    columns = ("cost", "probability")
    return {
        cost: pd.DataFrame(dict(zip(columns, law.masses(), strict=True)))
        for cost, law in data.laws.items()
    }


def answer(data: SolutionData) -> str:
    over = f"Over {horizon_text(data.scenario)}, refused requests cost"
    if shadow := data.figures.get("shadow"):
        high = number(shadow.quantiles["0.99"])
        return f"{over} {number(shadow.mean)} on average, and at most {high} in 99% of periods."
    if data.moments:
        return (
            f"{over} {number(data.moments['mean'])} on average, with sd"
            f" {number(data.moments['sd'])}."
        )
    if data.cost_rate is not None:
        return (
            f"In the long run, refused requests cost {number(data.cost_rate)}"
            f" {per_time(data.scenario)}."
        )
    return "No exact figure is within reach for this scenario; `simulate` gives estimates."


def models_note(data: SolutionData) -> str:
    if data.total_variation is None:
        return COST_MODELS
    apart = (
        "close"
        if data.total_variation < 0.05
        else "too far apart for one to stand in for the other"
    )
    return (
        f"{COST_MODELS} Here their laws are {apart} (total variation {data.total_variation:.2f}, of"
        " at most 1)."
    )


def method(data: SolutionData) -> list[str]:
    parts = [f"{what} by {how}" for what, how in data.methods.items()]
    states = (
        f" The system has {number(data.states)} states."
        if data.states and data.states < 1e300
        else ""
    )
    return [f"Exact: {'; '.join(parts)}.{states}"] if parts else []


def page(data: SolutionData) -> Page:
    tables = []
    if data.figures:
        rows = [
            [
                same[0].label,
                *((percent if row.is_probability else number)(row.value) for row in same),
            ]
            for same in zip(*(rows_of(figures) for figures in data.figures.values()), strict=True)
        ]
        header = ["", *(cost.capitalize() for cost in data.figures)]
        tables.append(Table("Cost over the horizon", header, rows, models_note(data)))
    if data.blocking and data.utilisation:
        rows = [[f"Blocking of {name}", percent(value)] for name, value in data.blocking.items()]
        rows += [
            [f"Utilisation of {name}", percent(value)] for name, value in data.utilisation.items()
        ]
        rows.append([f"Cost {per_time(data.scenario)}", number(data.cost_rate)])
        if (variance := number(data.variance_rate)) != MISSING:
            rows.append([f"Variance of cost {per_time(data.scenario)}", variance])
        tables.append(Table("In the long run", ["", "Exact"], rows))
    charts = cost_charts(data.laws, {})
    return Page(
        "Exact cost of refused requests",
        answer(data),
        tables,
        charts,
        method(data),
        data.scenario,
    )


VIEW = View("solve", keys, page, frame, more_frames)
