"""The view of `simulate`."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.formatting import number, percent
from ...experiments.simulate import SimulationData
from ...model.scenario import has_units
from ...stats.cost_figures import COSTS
from ..colours import BLUE, literal
from ..page import Chart, Page, Table, horizon_text, interval
from ..view import View
from .cost_charts import cost_charts
from .cost_rows import COST_MODELS, rows_of
from .outcomes import outcome_rows, outcome_tables
from .slots import slot_keys, slot_tables

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def keys(data: SimulationData) -> dict[str, Any]:
    """Return the JSON keys."""
    names = ("blocking", "utilisation", "outcomes", "counts", "runs", "arrivals", "seed", "engine")
    return (
        {name: getattr(data, name) for name in (*names, "warm_up", "partial")}
        | {"blocking_by_slot": slot_keys(data.by_slot)}
        | {cost: data.figures.get(cost) for cost in COSTS}
    )


def frame(data: SimulationData) -> "pd.DataFrame":
    """Return a row for each figure: ``of``, ``figure``, ``value``, ``low`` and ``high``."""
    import pandas as pd

    rows = [(cost, row.key, row.value) for cost, x in data.figures.items() for row in rows_of(x)]
    for figure in ("blocking", "utilisation"):
        rows += [(name, figure, value) for name, value in getattr(data, figure).items()]
    rows += outcome_rows(data.outcomes, data.scenario, data.within)
    rows += [(name, "count", value) for name, value in data.counts.items()]
    flat = [(of, figure, e.value, e.low, e.high) for of, figure, e in rows]
    return pd.DataFrame(flat, columns=["of", "figure", "value", "low", "high"])


def more_frames(data: SimulationData) -> dict[str, "pd.DataFrame"]:
    """Return each cost's histogram, and any samples and trace."""
    import pandas as pd

    frames = {
        f"{cost}-histogram": pd.DataFrame({"cost": law.masses()[0], "runs": law.sample.counts})
        for cost, law in data.laws.items()
    }
    extras = {"samples": data.samples, "trace": data.trace}
    return frames | {name: frame for name, frame in extras.items() if frame is not None}


def answer(data: SimulationData) -> str:
    """Give the mean cost and a high one."""
    shadow, prefix = data.figures["shadow"], "Partial result. " if data.partial else ""
    what = f"the cost under {data.own_model} is" if data.own_model else "refused requests cost"
    return (
        f"{prefix}Over {horizon_text(data.scenario)}, {what} {interval(shadow.mean)} on average,"
        f" and at most {interval(shadow.quantiles['0.99'])} in 99% of periods."
    )


def count_tables(data: SimulationData) -> list[Table]:
    """Return a table of the counts that a user's own model kept, if it kept any."""
    rows = [[name, interval(mean)] for name, mean in data.counts.items()]
    return (
        [Table(f"Counted by {data.own_model}", ["", "Mean over the horizon"], rows)] if rows else []
    )


def page(data: SimulationData) -> Page:
    """Lay out the costs, then the blocking and what else became of requests."""
    costs = [
        [
            same[0].label,
            *(interval(row.value, percent if row.is_probability else number) for row in same),
        ]
        for same in zip(*map(rows_of, data.figures.values()), strict=True)
    ]
    shares = [[f"Blocking of {name}", interval(e, percent)] for name, e in data.blocking.items()]
    shares += [
        [f"Utilisation of {name}", interval(e, percent)] for name, e in data.utilisation.items()
    ]
    header = ["", *(cost.capitalize() for cost in data.figures)]
    note = COST_MODELS if "simplified" in data.figures else ""
    tables = [
        Table("Cost over the horizon", header, costs, note),
        Table("Within the horizon", ["", "Simulated"], shares),
        *outcome_tables({"Simulated": data.outcomes}, data.scenario, data.within),
        *slot_tables(data.by_slot, data.scenario),
        *count_tables(data),
    ]
    charts = cost_charts({}, data.laws) + _count_charts(data)
    title = "Simulated cost of refused requests"
    return Page(title, answer(data), tables, charts, [method(data)], data.scenario, data.seed)


def _count_charts(data: SimulationData) -> list[Chart]:
    def draw(axes: "Axes") -> None:
        names, means = list(data.counts), list(data.counts.values())
        ends = np.array([(mean.value, mean.low, mean.high) for mean in means])
        value, low, high = np.where(np.isfinite(ends), ends, np.nan).T
        axes.barh(
            range(len(names)), value, xerr=[value - low, high - value], color=BLUE, height=0.5
        )
        axes.set_yticks(range(len(names)), list(map(literal, names)))
        axes.set(title="Your own counts", xlabel="Mean over the horizon", ylim=(len(names), -1))

    caption = "What your model counted. Bars are 95% intervals."
    return [Chart("counts", caption, draw, scalable="x")] if data.counts else []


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
