"""The view of `sweep`."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any

from ...common.formatting import MISSING, level_name, number, percent
from ...experiments.decisions.comparison import as_estimate
from ...experiments.decisions.sweep.data import Point, SweepData
from ...experiments.decisions.sweep.grid import setting_text
from ...experiments.simulate import SimulationData
from ...model.scenario import has_units
from ...stats.cost_figures import COSTS
from ...stats.estimates import Estimate, scaled
from ..colours import literal
from ..page import Chart, Page, Table, interval
from ..view import View
from . import simulate, solve
from .cost_rows import rows_of
from .outcomes import unit_for
from .sweep_charts import draw_by_class, draw_sweep
from .sweep_figures import (
    Figure,
    Reading,
    blocking_by_class,
    blocking_of,
    cost_quantile,
    mean_cost,
    mean_difference,
    outcome_of,
    point_name,
    quantile_difference,
    shadow_cost,
    worst_blocking,
)

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS_SHOWN = 200
_MOST_CLASSES_SHOWN = 3
#: The levels of cost in a table. The first also has a chart.
_LEVELS = ("0.99", "0.999")
#: Keys of `simulate` that the sweep gives once, not in each row.
_KEYS_OF_THE_SWEEP = ("seed", "partial")
#: The outcomes that are shown: their names, and the key of a class that makes them matter.
_OUTCOMES = {
    "service_level": ("Service level", "name"),
    "mean_wait": ("Mean wait", "wait"),
    "abandoned": ("Abandonment", "wait"),
    "attempts": ("Attempts", "retry"),
    "overflowed": ("Overflow", "overflow"),
}


def _cell(figure: Figure, style: Callable[..., str]) -> str:
    if isinstance(figure, Estimate):
        return interval(figure, style) if figure.low < figure.high else style(figure.value)
    return style(figure)


def _row(point: Point) -> dict[str, Any]:
    """Return a point's JSON: its settings, then the keys of `solve` or of `simulate`."""
    if point.result is None:
        figures = dict.fromkeys(["blocking", *COSTS])
    elif isinstance(point.result, SimulationData):
        figures = simulate.keys(point.result)
    else:
        figures = solve.keys(point.result)
    difference = point.difference and {
        "from": point.difference.baseline,
        "mean": point.difference.mean,
        "quantiles": point.difference.quantiles,
        "blocking": point.difference.blocking,
    }
    return {
        **point.settings,
        "method": point.method,
        "error": point.error,
        **{key: value for key, value in figures.items() if key not in _KEYS_OF_THE_SWEEP},
        "difference": difference,
    }


def keys(data: SweepData) -> dict[str, Any]:
    return {
        "varied": data.varied,
        "rows": [_row(point) for point in data.points],
        "seed": data.seed,
        "partial": data.partial,
    }


def frame(data: SweepData) -> "pd.DataFrame":
    """Return a row for each point and a column for each varied key and figure.

    If any point is simulated, each figure has two more columns, ending ``_low`` and ``_high``.
    """
    import pandas as pd

    records, outcomes = [], _outcomes_that_matter(data)
    for point in data.points:
        record = {
            key: point.settings[key]
            if isinstance(point.settings[key], int | float)
            else setting_text(point.settings[key])
            for key in data.varied
        }
        record |= {"method": point.method, "error": point.error}
        by_class = (
            (f"{key}_{name}", outcome_of(key, name, point))
            for key, names in outcomes.items()
            for name in names
        )
        for name, figure in chain(_columns(_row(point)), by_class):
            record[name] = (estimate := as_estimate(figure)).value
            if data.seed is not None:
                record |= {f"{name}_low": estimate.low, f"{name}_high": estimate.high}
        records.append(record)
    return pd.DataFrame(records)


def _has_costs(data: SweepData) -> bool:
    return any(shadow_cost(point) for point in data.points)


def _classes(data: SweepData) -> list[str]:
    return list(dict.fromkeys(name for point in data.points for name in blocking_by_class(point)))


def _outcomes_that_matter(data: SweepData) -> dict[str, list[str]]:
    """Return the classes that each outcome concerns, leaving out those that concern none."""
    classes = [x for point in data.points if point.result for x in point.result.scenario.classes]
    concerned = {
        key: list(dict.fromkeys(traffic.name for traffic in classes if getattr(traffic, field)))
        for key, (_, field) in _OUTCOMES.items()
        if key != "service_level" or data.within is not None
    }
    return {key: names for key, names in concerned.items() if names}


def _outcome_parts(data: SweepData, bars: str) -> tuple[list[Table], list[Chart]]:
    """Return a table and a chart for each outcome that matters."""
    tables, charts = [], []
    for key, names in _outcomes_that_matter(data).items():
        title, read, unit = _OUTCOMES[key][0], partial(outcome_of, key), ""
        if key == "mean_wait" and has_units(data.scenario):
            waits = sorted(
                x for p in data.points if (x := as_estimate(read(names[0], p)).value) > 0
            )
            unit, length = unit_for(waits[len(waits) // 2] if waits else 0)
            read = partial(_wait_in, length)
        style = number if key in ("mean_wait", "attempts") else percent
        columns: dict[str, Reading] = {x: partial(read, x) for x in names[:_MOST_CLASSES_SHOWN]}
        note = _definition(data, key)
        if len(names) > len(columns):
            note += f" The JSON and CSV have all {len(names):,} classes."
        heading = f"{title} ({unit})" if unit else title
        tables.append(_table(data, heading, columns, style, note))
        draw = partial(draw_by_class, data, title, heading, read)
        caption = f"{title} at each point.{bars}"
        charts.append(Chart(key, caption, partial(draw, list(columns)), names, draw))
    return tables, charts


def _wait_in(length: float, name: str, point: Point) -> Figure:
    hours = outcome_of("mean_wait", name, point)
    return None if hours is None else scaled(as_estimate(hours), 1 / length)


def _definition(data: SweepData, key: str) -> str:
    within = getattr(data.within, "text", number(data.within))
    return {
        "service_level": f"The share of all requests that start within {within} of first arriving.",
        "mean_wait": "Time in the queue per request, including that of those who gave up.",
        "abandoned": "Attempts that gave up waiting, per request.",
        "attempts": "Attempts made, per request.",
        "overflowed": "Attempts that started in an overflow entry, per request.",
    }[key]


def _blockings(data: SweepData) -> dict[str, Reading]:
    if len(names := _classes(data)) > _MOST_CLASSES_SHOWN:
        return {"the worst class": worst_blocking}
    return {name: partial(blocking_of, name) for name in names}


def answer(data: SweepData) -> str:
    what, read, style = "the highest blocking of a class", worst_blocking, percent
    if _has_costs(data):
        what, read, style = "the expected cost", mean_cost, number
    ranked = sorted(
        (point for point in data.points if read(point) is not None),
        key=lambda point: as_estimate(read(point)).value,
    )
    ends = [
        f"{point_name(data, point)}, where it is {_cell(read(point), style)}"
        for point in ranked[:1] + ranked[-1:]
    ]
    if len(ranked) < 2:
        return f"{what.capitalize()} is known {f'only at {ends[0]}' if ends else 'nowhere'}."
    caveat = "Partial result. " if data.partial else ""
    return (
        f"{caveat}Over {len(ranked):,} points, {what} is least at "
        f"{ends[0]}, and greatest at {ends[1]}."
    )


def _table(
    data: SweepData,
    title: str,
    columns: Mapping[str, Reading],
    style: Callable[..., str],
    note: str = "",
) -> Table:
    rows = [
        [
            *(setting_text(point.settings[key]) for key in data.varied),
            *("failed" if point.error else _cell(read(point), style) for read in columns.values()),
        ]
        for point in data.points[:_MOST_ROWS_SHOWN]
    ]
    if len(data.points) > len(rows):
        note += f" These are the first {len(rows)} points; the JSON and CSV have all."
    return Table(title, [*data.varied, *columns], rows, note.strip())


def method(data: SweepData) -> list[str]:
    counts = {m: sum(point.method == m for point in data.points) for m in ("exact", "simulate")}
    parts = []
    if counts["exact"]:
        parts.append(f"Exact points: {counts['exact']:,}, whose blocking is that of the long run.")
    if counts["simulate"]:
        runs = sorted(
            {point.result.runs for point in data.points if isinstance(point.result, SimulationData)}
        )
        each = " to ".join(f"{n:,}" for n in sorted({runs[0], runs[-1]}))
        parts.append(
            f"Simulated points: {counts['simulate']:,}, with {each} runs each and seed "
            f"{data.seed}, whose blocking is that within the horizon. Points with the same "
            "traffic see the same requests. Brackets hold 95% intervals, each for its own figure."
        )
    return [" ".join(parts)]


def _at_each_level(read: Callable[[str, Point], Figure]) -> dict[str, Reading]:
    return {f"{level_name(float(level))} cost": partial(read, level) for level in _LEVELS}


def page(data: SweepData) -> Page:
    costs: dict[str, Reading] = {"Expected cost": mean_cost} | _at_each_level(cost_quantile)
    tables, charts = [], []
    bars = "" if data.seed is None else " Bars are 95% intervals."
    if _has_costs(data):
        tables.append(_table(data, "Cost over the horizon", costs, number))
        for name, (title, read) in zip(("mean", "quantile"), costs.items(), strict=False):
            draw = partial(draw_sweep, data, title, "Cost over the horizon", {"": read})
            charts.append(Chart(name, f"{title} at each point.{bars}", draw))
    tables.append(_table(data, "Blocking", blockings := _blockings(data), percent))
    if len(data.varied) > 1 and len(blockings) > 1:
        blockings = {"the worst class": worst_blocking}
    title = f"Blocking of {literal(next(iter(blockings)))}" if len(blockings) == 1 else "Blocking"
    lost, caption = "Share of requests lost", f"Blocking at each point.{bars}"
    draw = partial(draw_sweep, data, title, lost, blockings)
    by_class = partial(draw_by_class, data, "Blocking", lost, blocking_of)
    charts.append(Chart("blocking", caption, draw, _classes(data), by_class))
    more_tables, more_charts = _outcome_parts(data, bars)
    tables += more_tables
    charts += more_charts
    if data.seed is not None and any(map(mean_difference, data.points)):
        changes = {"Expected cost": mean_difference} | _at_each_level(quantile_difference)
        against = f"Each point less the one with the first {data.varied[0]}, shown as {MISSING}."
        tables.append(_table(data, "Differences", changes, number, against))
        draw = partial(
            draw_sweep,
            data,
            "Difference in expected cost",
            "Cost over the horizon",
            {"": mean_difference},
        )
        charts.append(Chart("difference", f"Against the first {data.varied[0]}.{bars}", draw))
    title = f"A sweep over {' and '.join(data.varied)}"
    return Page(title, answer(data), tables, charts, method(data), data.scenario, data.seed)


def _columns(row: Mapping[str, Any]) -> Iterator[tuple[str, Figure]]:
    """Name each figure of a row for the frame."""
    for cost in COSTS:
        for figure in rows_of(row[cost]) if row[cost] else ():
            yield f"{cost}_{figure.key}", figure.value
    for kind in ("blocking", "utilisation"):
        for name, share in (row.get(kind) or {}).items():
            yield f"{kind}_{name}", share
    if row.get("cost_rate") is not None:
        yield "cost_rate", row["cost_rate"]
    change = row["difference"] or {}
    if change.get("mean"):
        yield "difference_mean", change["mean"]
    for kind, prefix in (("quantiles", "quantile"), ("blocking", "blocking")):
        for name, estimate in (change.get(kind) or {}).items():
            yield f"difference_{prefix}_{name}", estimate


VIEW = View("sweep", keys, page, frame)
