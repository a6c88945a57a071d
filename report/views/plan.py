"""The view of `plan`."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.formatting import number, percent
from ...experiments.decisions.plan_data import Neighbour, PlanData
from ...experiments.decisions.targets import BlockingTarget
from ...stats.estimates import SIDE
from ..colours import BLACK, GREY, PALETTE, literal
from ..page import Chart, Page, Table, horizon_text, interval
from ..view import View
from .drawing import MARKERS, draw_estimates

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def _key(data: PlanData) -> str:
    return "load_factor" if data.capacity is None else "capacity"


def _heading(data: PlanData) -> str:
    return _key(data).replace("_", " ").capitalize() + f" of {data.resource}" * bool(data.resource)


def keys(data: PlanData) -> dict[str, Any]:
    names = ("capacity", "resource", "load_factor", "load", "method", "interval", "confidence")
    keys = {name: getattr(data, name) for name in (*names, "separate_capacity", "runs", "seed")}
    rows = []
    for near in data.neighbours:
        figures: dict[str, Any] = {"probability": near.figures[0]}
        if isinstance(data.target, BlockingTarget):
            figures = {"blocking": dict(zip(data.target.labels, near.figures, strict=True))}
        rows.append({_key(data): near.value, "meets": near.meets, "runs": near.runs} | figures)
    return keys | {"neighbours": rows}


def frame(data: PlanData) -> "pd.DataFrame":
    """Return a row for each figure at each capacity or load near the answer."""
    import pandas as pd

    target = data.target
    limits = np.where(np.isinf(target.limits), math.nan, target.limits)
    rows = [
        (near.value, near.meets, label, figure.value, figure.low, figure.high, limit, near.runs)
        for near in data.neighbours
        for label, figure, limit in zip(target.labels, near.figures, limits, strict=True)
    ]
    columns = [_key(data), "meets", "of", "value", "low", "high", "limit", "runs"]
    return pd.DataFrame(rows, columns=columns)


def _shown(data: PlanData) -> list[int]:
    """The few figures that come nearest to their limits, in the scenario's order."""
    worst = np.max([[x.value for x in near.figures] for near in data.neighbours], axis=0)
    # A column of intervals is twice as wide as one of exact figures.
    most = 2 if any(near.runs for near in data.neighbours) else 4
    return sorted(np.argsort(-worst / data.target.limits, kind="stable")[:most].tolist())


def answer(data: PlanData) -> str:
    low, high = data.interval.low, data.interval.high
    target = data.target.description(horizon_text(data.scenario))
    if data.capacity is None:
        factor = interval(data.interval) if low < high else number(data.load_factor, 6)
        load = number(data.load, 6 if low == high else 3)
        return (
            f"The greatest load that keeps {target} is {load} erlangs, a load factor of {factor}."
        )
    of = f" of {data.resource}" * bool(data.resource)
    answer = f"The least capacity{of} that keeps {target} is {number(data.capacity, 12)}."
    if data.method != "exact" and data.confidence is not None:
        sure = (
            "over 99.9%"
            if data.confidence > 0.999
            else percent(math.floor(1000 * data.confidence) / 1000)
        )
        span = f"; it lies from {number(low, 12)} to {number(high, 12)}" * (low < high)
        answer += f" The simulation is {sure} sure of that{span}."
    if data.separate_capacity is not None:
        answer += (
            f" A separate pool for each class would take {number(data.separate_capacity, 12)}."
        )
    return answer


def method(data: PlanData) -> list[str]:
    if isinstance(data.target, BlockingTarget):
        how = ["Blocking is the long-run share of requests refused, whatever the start."]
    else:
        how = ["The cost is the shadow cost: what refused requests really run up."]
    if data.method == "exact":
        how.append(
            "The answer is exact"
            + (", though some other candidates were simulated." if data.runs else ".")
        )
    if data.runs:
        how.append(
            f"Simulated: {data.runs:,} runs in all, seed {data.seed}, most of them where the "
            "verdict was close. Brackets hold 95% intervals, which cover the simulation's "
            "error and not the scenario's."
        )
    if data.checked_to is not None:
        kind = (
            "Smaller loads were checked down"
            if data.capacity is None
            else "Larger capacities were checked up"
        )
        how.append(f"{kind} to {number(data.checked_to)}.")
    return [" ".join(how)]


def page(data: PlanData) -> Page:
    shown, target = _shown(data), data.target
    digits = 6 if data.capacity is None else 12
    rows = [
        [
            number(near.value, digits),
            *(_cell(near, j) for j in shown),
            _verdict(near),
        ]
        for near in data.neighbours
    ]
    prefix = "Blocking of " * isinstance(target, BlockingTarget)
    header = [_heading(data), *(prefix + target.labels[j] for j in shown), "Target"]
    note = f"The {len(shown)} classes nearest to their targets; the JSON and CSV have all."
    table = Table("Near the answer", header, rows, note * (len(shown) < len(target.labels)))
    caption = "Each figure near the answer. Dashed lines are the targets."
    chart = Chart(
        "neighbours", caption + " Bars are 95% intervals." * bool(data.runs), partial(_draw, data)
    )
    title = "The greatest load" if data.capacity is None else "The least capacity"
    return Page(title, answer(data), [table], [chart], method(data), data.scenario, data.seed)


def _draw(data: PlanData, axes: "Axes") -> None:
    from matplotlib.ticker import FuncFormatter, NullFormatter

    target, places = data.target, [near.value for near in data.neighbours]
    shown = _shown(data)
    for j, colour, marker in zip(shown, PALETTE, MARKERS, strict=False):
        figures = [near.figures[j] for near in data.neighbours]
        draw_estimates(axes, places, figures, colour, marker, literal(target.labels[j]))
        if math.isfinite(limit := target.limits[j]):
            is_shared = (target.limits[shown] == limit).all()
            axes.axhline(limit, color=BLACK if is_shared else colour, ls="--", lw=1)
    axes.axvline(data.interval.value, color=GREY, linestyle=":", label="The answer")
    values = [near.figures[j].value for near in data.neighbours for j in shown]
    if min(values) > 0 and max(values) > 20 * min(values):
        axes.set_yscale("log")
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: percent(value)))
    axes.set_xticks(places, [number(x, 4 if data.capacity is None else 12) for x in places])
    is_blocking = isinstance(target, BlockingTarget)
    ylabel = "Blocking" if is_blocking else "Chance of exceeding the budget"
    axes.set(title="Near the answer", xlabel=literal(_heading(data)), ylabel=ylabel)
    axes.legend()


def _cell(near: Neighbour, position: int) -> str:
    """One figure, with its interval unless that is too narrow to show."""
    figure = near.figures[position]
    is_sharp = not near.runs and figure.high - figure.low <= 1e-3 * figure.value
    return percent(figure.value) if is_sharp else interval(figure, percent)


def _verdict(near: Neighbour) -> str:
    verdict = "met" if near.meets else "missed"
    return f"perhaps {verdict}" if near.doubt > SIDE else verdict


VIEW = View("plan", keys, page, frame)
