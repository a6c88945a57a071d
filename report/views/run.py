"""The view of `run`."""

from functools import partial
from typing import TYPE_CHECKING, Any

from ...common.formatting import MISSING, number, percent
from ...experiments.run import ComparisonData
from ..page import Chart, Page, Table, interval
from ..view import View
from . import simulate, solve
from .cost_charts import cost_charts
from .cost_rows import rows_of
from .price_charts import draw_price_by_occupancy

if TYPE_CHECKING:
    import pandas as pd


def keys(data: ComparisonData) -> dict[str, Any]:
    parts = {
        "simulated": simulate.VIEW.as_json(data.simulated, data.simulated_warnings),
        "exact": solve.VIEW.as_json(data.exact, data.exact_warnings),
    }
    return parts | {"comparison": data.comparison, "seed": data.simulated.seed}


def frame(data: ComparisonData) -> "pd.DataFrame":
    """Return the simulation's frame with a column ``exact`` added."""
    exact = solve.frame(data.exact).rename(columns={"value": "exact"})
    return simulate.frame(data.simulated).merge(exact, how="left", on=["of", "figure"])


def more_frames(data: ComparisonData) -> dict[str, "pd.DataFrame"]:
    return solve.more_frames(data.exact) | simulate.more_frames(data.simulated)


def _cost_rows(data: ComparisonData, cost: str) -> list[list[str]]:
    figures = data.exact.figures.get(cost)
    exact = {row.key: row.value for row in rows_of(figures)} if figures else {}
    exact |= (data.exact.moments or {}) if cost == "shadow" else {}
    rows = []
    for row in rows_of(data.simulated.figures[cost]):
        style = percent if row.is_probability else number
        rows.append([row.label, style(exact.get(row.key)), interval(row.value, style)])
    return rows


def _verdict(data: ComparisonData, cost: str) -> str:
    if (fit := data.comparison[cost]) is None:
        return "There is no exact law to compare with."
    gap = f"their distribution functions differ by at most {fit.distance:.2g}"
    return {
        "agrees": f"The simulation agrees with the exact law (p = {fit.p_value:.2g}; {gap}).",
        "disagrees": (
            f"The simulation DISAGREES with the exact law (p = {fit.p_value:.2g}; {gap}). "
            "Chance does that once in 1,000 seeds; if another seed does too, trust neither."
        ),
        "untested": f"The runs are too few to test against the exact law ({gap}).",
    }[fit.verdict]


def _price_charts(data: ComparisonData) -> list[Chart]:
    if data.price_curves is None:
        return []
    caption = "The shadow price of an admitted request; `prices` has more."
    return [Chart("prices", caption, partial(draw_price_by_occupancy, data.price_curves))]


def page(data: ComparisonData) -> Page:
    exact, simulated = data.exact, data.simulated
    shares = [
        [
            f"{figure.capitalize()} of {name}",
            percent((getattr(exact, figure) or {}).get(name)),
            interval(value, percent),
        ]
        for figure in ("blocking", "utilisation")
        for name, value in getattr(simulated, figure).items()
    ]
    is_steady = simulated.scenario.start == "stationary" and not any(
        hasattr(traffic.arrival_rate, "rates") for traffic in simulated.scenario.classes
    )
    caveat = (
        "The exact figures are for the long run and the simulated ones for this horizon, so"
        " they may differ."
    )
    header = ["", "Exact", "Simulated"]
    tables = [
        Table(
            "Shadow cost: your real exposure",
            header,
            _cost_rows(data, "shadow"),
            _verdict(data, "shadow"),
        ),
        Table(
            "Blocking and utilisation",
            header,
            shares,
            "" if is_steady or shares[0][1] == MISSING else caveat,
        ),
        Table(
            "Simplified cost: the paper's model",
            header,
            _cost_rows(data, "simplified"),
            _verdict(data, "simplified"),
        ),
    ]
    return Page(
        "Cost of refused requests, simulated and exact",
        solve.answer(exact)
        if "shadow" in exact.laws and not simulated.partial
        else simulate.answer(simulated),
        tables,
        cost_charts(exact.laws, simulated.laws) + _price_charts(data),
        [solve.models_note(exact), *solve.method(exact), simulate.method(simulated)],
        simulated.scenario,
        simulated.seed,
    )


VIEW = View("run", keys, page, frame, more_frames)
