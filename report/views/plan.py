"""The view of `plan`."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any

from ...common.formatting import MISSING, number, percent
from ...experiments.decisions.plan.data import CostPoint, Neighbour, PlanData
from ...stats.estimates import SIDE, Estimate
from ..page import Chart, Page, Table, horizon_text, interval
from ..view import View
from .plan_charts import draw_costs, draw_neighbours
from .plan_figures import JSON_KEYS, heading, label, limit_of, nearest_to_their_limits, reported
from .slots import slot_keys, slot_tables

if TYPE_CHECKING:
    import pandas as pd

#: The digits of a capacity, which is shown whole, and of a load factor.
_CAPACITY_DIGITS, _LOAD_DIGITS = 12, 6
#: A table of costs has this many capacities on each side of the answer.
_COSTS_EACH_SIDE = 4
#: An exact figure is shown without its error bounds if they are this close, relative to it.
_NEGLIGIBLE_WIDTH = 1e-3


def _sought(data: PlanData) -> str:
    return "load_factor" if data.capacity is None else "capacity"


def keys(data: PlanData) -> dict[str, Any]:
    names = (
        *("capacity", "resource", "load_factor", "load", "method", "interval", "confidence"),
        *("separate_capacity", "total_cost", "runs", "seed"),
    )
    return {name: getattr(data, name) for name in names} | {
        "neighbours": [_neighbour_keys(data, near) for near in data.neighbours],
        "curve": data.curve or None,
        "blocking_by_slot": slot_keys(data.blocking_by_slot),
    }


def _neighbour_keys(data: PlanData, near: Neighbour) -> dict[str, Any]:
    row: dict[str, Any] = {
        _sought(data): near.value,
        "meets": near.meets,
        "overloaded": near.is_overloaded,
        "runs": near.runs,
    }
    for criterion, figure in zip(data.criteria, near.figures, strict=True):
        key, value = JSON_KEYS[criterion.kind], reported(criterion, figure)
        if criterion.of:
            row.setdefault(key, {})[criterion.of] = value
        else:
            row[key] = value
    return row


def frame(data: PlanData) -> "pd.DataFrame":
    """Return a row for each figure at each capacity or load near the answer, or on the curve."""
    import pandas as pd

    def ends(figure: Estimate) -> tuple[float, float, float]:
        return figure.value, figure.low, figure.high

    rows: list[tuple[Any, ...]] = []
    for near in data.neighbours:
        for criterion, figure in zip(data.criteria, near.figures, strict=True):
            of, shown = criterion.of or label(data, criterion), ends(reported(criterion, figure))
            key = JSON_KEYS[criterion.kind]
            rows.append((near.value, near.meets, of, *shown, limit_of(criterion), near.runs, key))
    for point in data.curve:
        for key in ("expected_cost", "total_cost"):
            shown = ends(getattr(point, key))
            rows.append((point.capacity, None, "shadow", *shown, math.nan, point.runs, key))
    columns = [_sought(data), "meets", "of", "value", "low", "high", "limit", "runs", "figure"]
    return pd.DataFrame(rows, columns=columns)


def answer(data: PlanData) -> str:
    targets = data.targets.description(horizon_text(data.scenario))
    if data.capacity is None:
        is_sharp = data.interval.low == data.interval.high
        factor = number(data.load_factor, _LOAD_DIGITS) if is_sharp else interval(data.interval)
        load = number(data.load, _LOAD_DIGITS if is_sharp else 3)
        how = "" if load == factor else f", a load factor of {factor}"
        return f"The greatest load that keeps {targets} is {load} erlangs{how}."
    what = f"capacity of {data.resource}" if data.resource else "capacity"
    capacity = number(data.capacity, _CAPACITY_DIGITS)
    if data.total_cost is None:
        sentences = [f"The least {what} that keeps {targets} is {capacity}."]
    else:
        among = f", among those that keep {targets}," if data.targets else ""
        sentences = [
            f"The {what} with the least total cost{among} is {capacity}.",
            f"At {number(data.unit_cost, _CAPACITY_DIGITS)} a unit, it and the requests that it "
            f"turns away cost {_cost(data.total_cost)} over {horizon_text(data.scenario)}.",
        ]
    if data.method != "exact" and data.confidence is not None:
        sentences.append(_certainty(data.interval, data.confidence))
    if data.separate_capacity is not None:
        separate = number(data.separate_capacity, _CAPACITY_DIGITS)
        sentences.append(f"A separate pool for each class would take {separate}.")
    return " ".join(sentences)


def _certainty(answer: Estimate, confidence: float) -> str:
    low, high = (number(end, _CAPACITY_DIGITS) for end in (answer.low, answer.high))
    span = f"is at least {low}" if math.isinf(answer.high) else f"lies from {low} to {high}"
    if confidence < 0.5 and answer.low < answer.high:
        return f"That is the simulation's best estimate; the true answer {span}."
    sure = "over 99.9%" if confidence > 0.999 else percent(math.floor(1000 * confidence) / 1000)
    caveat = f"; it {span}" if answer.low < answer.high else ""
    return f"The simulation is {sure} sure of that{caveat}."


def method(data: PlanData) -> list[str]:
    targets, sentences = data.targets, []
    if targets.concern_the_long_run:
        sentences.append("Blocking is the long-run share of requests lost, whatever the start.")
    if targets.within is not None:
        sentences.append(
            "The service level is the share of all requests, lost ones included, that start within "
            "the given time of first arriving."
        )
    if targets.budget is not None or data.curve:
        sentences.append("The cost is that of the requests lost or overflowed.")
    if any(near.is_overloaded for near in data.neighbours):
        sentences.append("Where the system is overloaded, requests pile up without end.")
    if data.method == "exact":
        caveat = ", though some other candidates were simulated" if data.runs else ""
        sentences.append(f"The answer is exact{caveat}.")
    if data.runs:
        sentences.append(
            f"Simulated: {data.runs:,} runs in all, seed {data.seed}, most of them where the "
            "verdict was close. Brackets hold 95% intervals, which cover the simulation's "
            "error and not the scenario's."
        )
    if any(point.runs for point in data.curve):
        sentences.append(
            f"{len(data.curve):,} capacities were tried, on the same requests; one between two "
            "that cost clearly more than the best is taken to cost more too."
        )
    if data.checked_to is not None:
        if data.capacity is None:
            sentences.append(f"Smaller loads were checked down to {number(data.checked_to)}.")
        else:
            sentences.append(f"Larger capacities were checked up to {number(data.checked_to)}.")
    return [" ".join(sentences)]


def page(data: PlanData) -> Page:
    tables, charts = [], []
    bars = " Bars are 95% intervals." if data.runs else ""
    if data.curve:
        tables.append(_cost_table(data))
        caption = f"The price of the capacity, the cost of refusals, and their sum.{bars}"
        charts.append(Chart("cost", caption, partial(draw_costs, data)))
    if data.neighbours:
        tables.append(_neighbour_table(data))
        caption = f"Each figure near the answer. Dashed lines are the targets.{bars}"
        charts.append(Chart("neighbours", caption, partial(draw_neighbours, data)))
    tables += slot_tables(data.blocking_by_slot, data.scenario)
    title = "The greatest load" if data.capacity is None else "The least capacity"
    title = "The cheapest capacity" if data.curve else title
    return Page(title, answer(data), tables, charts, method(data), data.scenario, data.seed)


def _neighbour_table(data: PlanData) -> Table:
    shown = nearest_to_their_limits(data)
    digits = _LOAD_DIGITS if data.capacity is None else _CAPACITY_DIGITS
    rows = [
        [number(near.value, digits), *(_share(data, near, at) for at in shown), _verdict(near)]
        for near in data.neighbours
    ]
    header = [heading(data), *(label(data, data.criteria[at]) for at in shown), "Target"]
    with_limits = sum(criterion.limit < math.inf for criterion in data.criteria)
    note = f"The {len(shown)} figures nearest to their targets; the JSON and CSV have all."
    return Table("Near the answer", header, rows, note if len(shown) < with_limits else "")


def _share(data: PlanData, near: Neighbour, position: int) -> str:
    figure = reported(data.criteria[position], near.figures[position])
    is_sharp = not near.runs and figure.high - figure.low <= _NEGLIGIBLE_WIDTH * figure.value
    if near.is_overloaded:
        return MISSING
    return percent(figure.value) if is_sharp else interval(figure, percent)


def _verdict(near: Neighbour) -> str:
    verdict = "overloaded" if near.is_overloaded else "met" if near.meets else "missed"
    return f"perhaps {verdict}" if near.error_probability > SIDE else verdict


def _cost_table(data: PlanData) -> Table:
    most_runs = max(point.runs for point in data.curve)
    # Capacities that were ruled out on a few runs would only add noise.
    points = [p for p in data.curve if p.runs == most_runs or p.capacity == data.capacity]
    points = points if len(points) > _COSTS_EACH_SIDE else list(data.curve)
    at = [point.capacity for point in points].index(data.capacity or 0)

    def row(point: CostPoint) -> list[str]:
        price = number((data.unit_cost or 0) * point.capacity)
        costs = map(_cost, (point.expected_cost, point.total_cost))
        return [number(point.capacity, _CAPACITY_DIGITS), price, *costs]

    rows = list(map(row, points[max(at - _COSTS_EACH_SIDE, 0) : at + _COSTS_EACH_SIDE + 1]))
    return Table("Cost over the horizon", [heading(data), "Price", "Refusals", "Total"], rows)


def _cost(cost: Estimate) -> str:
    return interval(cost) if cost.low < cost.high else number(cost.value)


VIEW = View("plan", keys, page, frame)
