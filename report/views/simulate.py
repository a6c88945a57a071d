"""The view of `simulate`."""

from typing import TYPE_CHECKING, Any

from ...common.formatting import number, percent
from ...experiments.simulate import SimulationData
from ...model.scenario import has_units
from ...stats.cost_figures import COSTS
from ..page import Page, Table, horizon_text, interval
from ..view import View
from .cost_charts import cost_charts
from .cost_rows import COST_MODELS, rows_of

if TYPE_CHECKING:
    import pandas as pd


def keys(data: SimulationData) -> dict[str, Any]:
    names = ("blocking", "utilisation", "runs", "arrivals", "seed", "engine", "partial")
    return {name: getattr(data, name) for name in names} | dict(data.figures)


def frame(data: SimulationData) -> "pd.DataFrame":
    """Return a row for each figure: ``of``, ``figure``, ``value``, ``low`` and ``high``."""
    import pandas as pd

    rows = [(cost, row.key, row.value) for cost in COSTS for row in rows_of(data.figures[cost])]
    for figure in ("blocking", "utilisation"):
        rows += [(name, figure, value) for name, value in getattr(data, figure).items()]
    flat = [(of, figure, e.value, e.low, e.high) for of, figure, e in rows]
    return pd.DataFrame(flat, columns=["of", "figure", "value", "low", "high"])


def more_frames(data: SimulationData) -> dict[str, "pd.DataFrame"]:
    import pandas as pd

    frames = {
        f"{cost}-histogram": pd.DataFrame({"cost": law.masses()[0], "runs": law.sample.counts})
        for cost, law in data.laws.items()
    }
    extras = {"samples": data.samples, "trace": data.trace}
    return frames | {name: frame for name, frame in extras.items() if frame is not None}


def answer(data: SimulationData) -> str:
    shadow = data.figures["shadow"]
    return (
        f"{'Partial result. ' * data.partial}Over {horizon_text(data.scenario)}, refused"
        f" requests cost {interval(shadow.mean)} on average, and at most"
        f" {interval(shadow.quantiles['0.99'])} in 99% of periods."
    )


def page(data: SimulationData) -> Page:
    costs = [
        [
            a.label,
            *(interval(row.value, percent if row.is_probability else number) for row in (a, b)),
        ]
        for a, b in zip(*(rows_of(data.figures[cost]) for cost in COSTS), strict=True)
    ]
    shares = [[f"Blocking of {name}", interval(e, percent)] for name, e in data.blocking.items()]
    shares += [
        [f"Utilisation of {name}", interval(e, percent)] for name, e in data.utilisation.items()
    ]
    tables = [
        Table("Cost over the horizon", ["", "Shadow", "Simplified"], costs, COST_MODELS),
        Table("Within the horizon", ["", "Simulated"], shares),
    ]
    charts = cost_charts({}, data.laws)
    title = "Simulated cost of refused requests"
    return Page(title, answer(data), tables, charts, [method(data)], data.scenario, data.seed)


def method(data: SimulationData) -> str:
    """Say how the runs were made."""
    runs = f"{data.runs:,} runs" if data.runs > 1 else "1 run"
    unit = " h" if has_units(data.scenario) else ""
    start = f" Each follows a warm-up of {number(data.warm_up)}{unit}." if data.warm_up else ""
    return (
        f"Simulated: {runs} with {data.arrivals:,} requests, on the {data.kernel} engine, seed"
        f" {data.seed}.{start} Brackets hold 95% intervals."
    )


VIEW = View("simulate", keys, page, frame, more_frames)
