"""The view of `run`."""

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from ...common.formatting import number, percent
from ...experiments.run import ComparisonData
from ...experiments.simulate import SimulationData
from ...experiments.solve import SolutionData
from ..page import Chart, Page, Table, interval
from ..view import View
from . import simulate, solve
from .cost_charts import cost_charts
from .cost_rows import rows_of
from .outcomes import outcome_tables
from .price_charts import draw_price_by_occupancy
from .slots import slot_tables

if TYPE_CHECKING:
    import pandas as pd


def keys(data: ComparisonData) -> dict[str, Any]:
    """Return the JSON keys."""
    simulated, exact = data.simulated, data.exact
    return {
        "simulated": simulated and simulate.VIEW.as_json(simulated, data.simulated_warnings),
        "exact": exact and solve.VIEW.as_json(exact, data.exact_warnings),
        "comparison": data.comparison,
        "seed": simulated and simulated.seed,
    }


def frame(data: ComparisonData) -> "pd.DataFrame":
    """Return the simulation's frame with a column ``exact`` added."""
    if data.exact is None:
        assert data.simulated
        return simulate.frame(data.simulated).assign(exact=math.nan)
    exact = solve.frame(data.exact).rename(columns={"value": "exact"})
    if data.simulated is None:
        return exact.reindex(columns=["of", "figure", "value", "low", "high", "exact"])
    return simulate.frame(data.simulated).merge(exact, how="left", on=["of", "figure"])


def more_frames(data: ComparisonData) -> dict[str, "pd.DataFrame"]:
    """Return the further tables of both parts."""
    exact = solve.more_frames(data.exact) if data.exact else {}
    return exact | (simulate.more_frames(data.simulated) if data.simulated else {})


def _cost_rows(solved: SolutionData, simulated: SimulationData, cost: str) -> list[list[str]]:
    figures = solved.figures.get(cost)
    exact = {row.key: row.value for row in rows_of(figures)} if figures else {}
    exact |= (solved.moments or {}) if cost == "shadow" else {}
    rows = []
    for row in rows_of(simulated.figures[cost]):
        style = percent if row.is_probability else number
        rows.append([row.label, style(exact.get(row.key)), interval(row.value, style)])
    return rows


def _verdict(data: ComparisonData, cost: str) -> str:
    if (fit := data.comparison[cost]) is None:
        return "There is no exact distribution to compare with."
    gap = f"their distribution functions differ by at most {fit.distance:.2g}"
    test = f"p = {fit.p_value:.2g}; {gap}"
    return {
        "agrees": f"The simulation agrees with the exact distribution ({test}).",
        "disagrees": (
            f"The simulation DISAGREES with the exact distribution ({test}). "
            "Chance does that once in 1,000 seeds; if another seed does too, trust neither."
        ),
        "untested": f"The runs are too few to test against the exact distribution ({gap}).",
    }[fit.verdict]


def _price_charts(data: ComparisonData) -> list[Chart]:
    if data.price_curves is None:
        return []
    caption = "The shadow price of an admitted request; `prices` has more."
    return [Chart("prices", caption, partial(draw_price_by_occupancy, data.price_curves))]


def page(data: ComparisonData) -> Page:
    """Lay out the figures, and say why any exact one is missing."""
    figures = _figures(data)
    return replace(figures, method=[*figures.method, *(data.exact.unsolved if data.exact else ())])


def _figures(data: ComparisonData) -> Page:
    """Set the exact and the simulated figures side by side, or show the one that there is."""
    exact, simulated = data.exact, data.simulated
    if simulated is None:
        assert exact
        return solve.page(exact)
    if exact is None or not (exact.blocking or exact.moments or exact.laws):
        return simulate.page(simulated)
    is_steady = exact.horizon_is_typical
    caveat = (
        "The exact figures are for the long run and the simulated ones for this horizon, so"
        " they may differ."
    )
    outcomes = {"Exact": exact.outcomes, "Simulated": simulated.outcomes}
    header = ["", "Exact", "Simulated"]
    tables = [
        simulate.share_table(simulated, exact, "" if is_steady or not exact.blocking else caveat),
        *outcome_tables(outcomes, data.scenario, simulated.within),
        *slot_tables(exact.by_slot or simulated.by_slot, data.scenario),
        Table(
            "Cost over the horizon",
            header,
            _cost_rows(exact, simulated, "shadow"),
            _verdict(data, "shadow"),
        ),
    ]
    models_note = []
    if "simplified" in simulated.figures:
        rows, verdict = _cost_rows(exact, simulated, "simplified"), _verdict(data, "simplified")
        tables.append(Table("The paper's simplified cost", header, rows, verdict))
        models_note.append(solve.models_note(exact))
    return Page(
        "Blocking and cost, simulated and exact",
        solve.answer(exact)
        if "shadow" in exact.laws and not simulated.partial
        else simulate.answer(simulated),
        tables,
        cost_charts(exact.laws, simulated.laws) + _price_charts(data),
        [*models_note, *solve.method(exact), simulate.method(simulated)],
        simulated.scenario,
        simulated.seed,
    )


VIEW = View("run", keys, page, frame, more_frames)
