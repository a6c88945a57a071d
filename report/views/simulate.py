"""The view of `simulate`."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.formatting import counted, number, percent
from ...experiments.simulate import SimulationData
from ...experiments.solve import SolutionData
from ...model.scenario import has_units
from ...stats.cost_figures import COSTS
from ..colours import BLUE, literal
from ..page import Chart, Page, Table, horizon_text, interval
from ..view import View
from .cost_charts import cost_charts
from .cost_rows import COST_MODELS, rows_of
from .losses import cost_is_a_count, highest, omission_note, the_cost, turned_away
from .outcomes import outcome_rows, outcome_tables
from .slots import slot_keys, slot_tables

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


_PLAIN_KEYS = (
    *("blocking", "overall_blocking", "utilisation", "outcomes", "counts"),
    *("runs", "arrivals", "seed", "engine", "warm_up", "partial"),
)


def keys(data: SimulationData) -> dict[str, Any]:
    """Return the JSON keys."""
    return (
        {name: getattr(data, name) for name in _PLAIN_KEYS}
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
    """Say how many requests are lost, and then what they cost."""
    sentences = ["Partial result." if data.partial else "", _losses(data), _cost(data)]
    return " ".join(filter(None, sentences))


def _losses(data: SimulationData) -> str:
    share = data.overall_blocking
    if share and share.value > 0:
        lost = share.value * data.arrivals / data.runs
        return turned_away(data.scenario, lost, interval(share, percent))
    runs = f"{counted(data.runs, 'run')} over {horizon_text(data.scenario)}"
    return f"No request was turned away in {runs}." if share else f"There were {runs}."


def _cost(data: SimulationData) -> str:
    mean, high = data.figures["shadow"].mean, data.figures["shadow"].quantiles["0.99"]
    if not mean.value:
        return ""
    is_bounded = math.isfinite(high.high)
    if cost_is_a_count(data.scenario) and not data.own_model:
        return f"In 99% of such periods, at most {interval(high)} are lost." if is_bounded else ""
    subject = f"The cost under {data.own_model}" if data.own_model else the_cost(data.scenario)
    ending = f", and at most {interval(high)} in 99% of periods." if is_bounded else "."
    return f"{subject} is {interval(mean)} on average{ending}"


def share_table(data: SimulationData, exact: SolutionData | None = None, note: str = "") -> Table:
    """Return the blocking and the utilisation, beside any exact figures."""
    rows = []
    for figure in ("blocking", "utilisation"):
        shares, known = getattr(data, figure), getattr(exact, figure, None) or {}
        rows += [
            (f"{figure.capitalize()} of {name}", known.get(name), shares[name])
            for name in highest(shares)
        ]
        if figure == "blocking" and len(shares) > 1:
            overall = exact.overall_blocking if exact else None
            rows.append(("Share of all requests lost", overall, data.overall_blocking))
    cells = [
        [label, *([percent(value)] if exact else []), interval(estimate, percent)]
        for label, value, estimate in rows
    ]
    header = ["", "Exact", "Simulated"] if exact else ["", "Simulated"]
    notes = f"{omission_note(data.blocking, data.utilisation)} {note}".strip()
    return Table("Blocking and utilisation", header, cells, notes)


def count_tables(data: SimulationData) -> list[Table]:
    """Return a table of the counts that a user's own model kept, if it kept any."""
    rows = [[name, interval(mean)] for name, mean in data.counts.items()]
    return (
        [Table(f"Counted by {data.own_model}", ["", "Mean over the horizon"], rows)] if rows else []
    )


def page(data: SimulationData) -> Page:
    """Lay out the blocking and what else became of requests, and then the costs."""
    costs = [
        [
            same[0].label,
            *(interval(row.value, percent if row.is_probability else number) for row in same),
        ]
        for same in zip(*map(rows_of, data.figures.values()), strict=True)
    ]
    header, note = ["", "Shadow", "Simplified"], COST_MODELS
    if "simplified" not in data.figures:
        header, note = ["", "Simulated"], ""
    tables = [
        share_table(data),
        *outcome_tables({"Simulated": data.outcomes}, data.scenario, data.within),
        *slot_tables(data.by_slot, data.scenario),
        Table("Cost over the horizon", header, costs, note),
        *count_tables(data),
    ]
    charts = cost_charts({}, data.laws) + _count_charts(data)
    title = "Simulated blocking and cost"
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
    runs = counted(data.runs, "run")
    unit = " h" if has_units(data.scenario) else ""
    start = f" Each follows a warm-up of {number(data.warm_up)}{unit}." if data.warm_up else ""
    return (
        f"Simulated: {runs} with {data.arrivals:,} requests, on the {data.kernel} engine, seed"
        f" {data.seed}.{start} Brackets hold 95% intervals."
    )


VIEW = View("simulate", keys, page, frame, more_frames)
