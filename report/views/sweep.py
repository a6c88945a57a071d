"""The view of `sweep`."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING, Any, TypeAlias

from ...common.formatting import MISSING, number, percent
from ...experiments.decisions.differences import as_estimate
from ...experiments.decisions.grid import setting_text
from ...experiments.decisions.sweep_data import Point, SweepData
from ...experiments.simulate import SimulationData
from ...stats.cost_figures import COSTS, CostFigures
from ...stats.estimates import Estimate
from ..colours import GREY, PALETTE, literal
from ..page import Chart, Page, Table, interval
from ..view import View
from . import simulate, solve
from .cost_rows import rows_of
from .drawing import MARKERS, draw_estimates

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Figure: TypeAlias = Estimate | float | None
#: A column of a table, or the height of a point on a chart.
Reading: TypeAlias = Callable[[Point], Figure]

_MOST_ROWS_SHOWN = 200
_MOST_CLASSES_SHOWN = 3
#: Keys of `simulate` that the sweep gives once, not in each row.
_KEYS_OF_THE_SWEEP = ("seed", "partial")


def _shadow(point: Point) -> CostFigures[Any] | None:
    return point.result.figures.get("shadow") if point.result else None


def _mean(point: Point) -> Figure:
    return shadow.mean if (shadow := _shadow(point)) else None


def _quantile(point: Point) -> Figure:
    return shadow.quantiles["0.99"] if (shadow := _shadow(point)) else None


def _blocking_by_class(point: Point) -> Mapping[str, Estimate | float]:
    return (point.result.blocking if point.result else None) or {}


def _blocking(name: str, point: Point) -> Figure:
    return _blocking_by_class(point).get(name)


def _worst_blocking(point: Point) -> Figure:
    known = [x for x in _blocking_by_class(point).values() if not math.isnan(float(x))]
    return max(known, key=float, default=None)


def _mean_difference(point: Point) -> Figure:
    return point.difference.mean if point.difference else None


def _quantile_difference(point: Point) -> Figure:
    return (point.difference.quantiles or {}).get("0.99") if point.difference else None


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

    records = []
    for point in data.points:
        record = {
            key: point.settings[key]
            if isinstance(point.settings[key], int | float)
            else setting_text(point.settings[key])
            for key in data.varied
        }
        record |= {"method": point.method, "error": point.error}
        for name, figure in _columns(_row(point)):
            record[name] = (estimate := as_estimate(figure)).value
            if data.seed is not None:
                record |= {f"{name}_low": estimate.low, f"{name}_high": estimate.high}
        records.append(record)
    return pd.DataFrame(records)


def _has_costs(data: SweepData) -> bool:
    return any(_shadow(point) for point in data.points)


def _name(data: SweepData, point: Point, keys: Sequence[str] | None = None) -> str:
    return ", ".join(
        f"{key} {setting_text(point.settings[key])}"
        for key in data.varied
        if keys is None or key in keys
    )


def _blockings(data: SweepData) -> dict[str, Reading]:
    names = dict.fromkeys(name for point in data.points for name in _blocking_by_class(point))
    if len(names) > _MOST_CLASSES_SHOWN:
        return {"the worst class": _worst_blocking}
    return {name: partial(_blocking, name) for name in names}


def answer(data: SweepData) -> str:
    what, read, style = "the highest blocking of a class", _worst_blocking, percent
    if _has_costs(data):
        what, read, style = "the expected cost", _mean, number
    ranked = sorted(
        (point for point in data.points if read(point) is not None),
        key=lambda point: as_estimate(read(point)).value,
    )
    ends = [
        f"{_name(data, point)}, where it is {_cell(read(point), style)}"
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
    if _has_costs(data):
        parts.append("Costs are shadow costs; the JSON and CSV have both models.")
    return [" ".join(parts)]


def page(data: SweepData) -> Page:
    costs: dict[str, Reading] = {"Expected cost": _mean, "99% cost": _quantile}
    tables, charts = [], []
    bars = "" if data.seed is None else " Bars are 95% intervals."
    if _has_costs(data):
        tables.append(_table(data, "Cost over the horizon", costs, number))
        for name, (title, read) in zip(("mean", "quantile"), costs.items(), strict=True):
            draw = partial(_draw, data, title, "Cost over the horizon", {"": read})
            charts.append(Chart(name, f"{title} at each point.{bars}", draw))
    tables.append(_table(data, "Blocking", blockings := _blockings(data), percent))
    if len(data.varied) > 1 and len(blockings) > 1:
        blockings = {"the worst class": _worst_blocking}
    title = f"Blocking of {literal(next(iter(blockings)))}" if len(blockings) == 1 else "Blocking"
    draw = partial(_draw, data, title, "Share of requests refused", blockings)
    charts.append(Chart("blocking", f"Blocking at each point.{bars}", draw))
    if data.seed is not None and any(map(_mean_difference, data.points)):
        changes: dict[str, Reading] = {
            "Expected cost": _mean_difference,
            "99% cost": _quantile_difference,
        }
        against = f"Each point less the one with the first {data.varied[0]}, shown as {MISSING}."
        tables.append(_table(data, "Differences", changes, number, against))
        draw = partial(
            _draw,
            data,
            "Difference in expected cost",
            "Cost over the horizon",
            {"": _mean_difference},
        )
        charts.append(Chart("difference", f"Against the first {data.varied[0]}.{bars}", draw))
    title = f"A sweep over {' and '.join(data.varied)}"
    return Page(title, answer(data), tables, charts, method(data), data.scenario, data.seed)


def _draw(
    data: SweepData, title: str, ylabel: str, readings: Mapping[str, Reading], axes: "Axes"
) -> None:
    """Put the numeric key with the most values along the axis, and a series for the rest."""
    texts = {
        k: list(dict.fromkeys(setting_text(point.settings[k]) for point in data.points))
        for k in data.varied
    }
    numeric = {
        k: all(isinstance(point.settings[k], int | float) for point in data.points) for k in texts
    }
    along = max(texts, key=lambda key: (numeric[key] and len(texts[key]) > 1, len(texts[key])))
    place = {text: n for n, text in enumerate(texts[along])}
    others = [key for key in data.varied if key != along]
    series: dict[str, list[tuple[float, Estimate]]] = {}
    for name, read in readings.items():
        for point in data.points:
            label = _name(data, point, others) if others else name
            x = (
                point.settings[along]
                if numeric[along]
                else place[setting_text(point.settings[along])]
            )
            series.setdefault(label, []).append((x, as_estimate(read(point))))
    for (label, points), colour, marker in zip(series.items(), cycle(PALETTE), cycle(MARKERS)):
        if all(math.isnan(estimate.value) for _, estimate in points):
            continue
        places, estimates = zip(*sorted(points, key=lambda point: point[0]), strict=True)
        draw_estimates(
            axes, places, estimates, colour, marker, literal(label), joined=numeric[along]
        )
    if not numeric[along]:
        _label_places(axes, texts[along])
    elif all(isinstance(point.settings[along], int) for point in data.points):
        axes.locator_params(axis="x", integer=True)
    if _mean_difference in readings.values():
        axes.axhline(0, color=GREY, linewidth=1)
    else:
        axes.set_ylim(bottom=0)
    axes.set(title=title, xlabel=literal(along), ylabel=ylabel)
    if 1 < len(series) <= len(PALETTE) and axes.get_legend_handles_labels()[0]:
        axes.legend()
    elif len(series) > len(PALETTE):
        axes.set_xlabel(literal(f"{along} (a line for each {' and '.join(others)})"))


def _label_places(axes: "Axes", texts: Sequence[str]) -> None:
    import textwrap

    every = -(-len(texts) // 8)
    width = max(52 * every // len(texts), 7)
    labels = [literal(textwrap.fill(text, width, max_lines=4, placeholder="…")) for text in texts]
    axes.set_xticks(range(0, len(texts), every), labels[::every], fontsize=9)
    axes.set_xlim(-0.5, len(texts) - 0.5)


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
