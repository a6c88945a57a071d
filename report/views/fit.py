"""The view of `fit`."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...common.formatting import number, percent
from ...experiments.logs import explaining
from ...experiments.logs.fit import FitData
from ...model.traffic import mean_rate
from ...request_logs.fitting.calibration import Comparison
from ...request_logs.fitting.counts import ratio
from ...request_logs.fitting.holding import time_text
from ...request_logs.reading.cells import HOUR
from .. import colours
from ..page import Chart, Page, Table
from ..view import View
from .log_charts import legend_above, weekday_names
from .log_reading import daily_bars, day_axis, reading_notes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def frame(data: FitData) -> pd.DataFrame:
    """Return each class's size, mean rate per hour, erlangs and holding times in hours."""
    fitted = data.fitted
    classes = pd.DataFrame(
        {
            "class": traffic.name,
            "requests": int(requests),
            "size": traffic.size,
            "arrival_rate": mean_rate(traffic),
            "offered_load": mean_rate(traffic) * holding.mean / HOUR,
            "holding_law": holding.name,
            "mean_holding": holding.mean / HOUR,
            "median_holding": holding.median / HOUR,
            "holding_cv": holding.cv,
        }
        for traffic, holding, requests in zip(
            fitted.system.classes, fitted.holding, np.bincount(fitted.log.class_of), strict=True
        )
    )
    return classes.assign(blocking=np.nan if fitted.blocking is None else fitted.blocking)


def keys(data: FitData) -> dict[str, Any]:
    fitted, log = data.fitted, data.fitted.log
    return {
        "model": explaining.kinds(fitted),
        "reasons": {choice.key: choice.reason for choice in explaining.choices(fitted)},
        "classes": frame(data).set_index("class").to_dict("index"),
        "diagnostics": {
            "first_day": log.day_name(log.days[0]),
            "last_day": log.day_name(log.days[-1]),
            "partial_days": explaining.partial_days(fitted),
            "dispersion": fitted.dispersion,
            "trend": fitted.drift.trend,
            "trend_p_value": fitted.drift.p_value,
            "persistence": fitted.drift.persistence,
        },
        "calibration": _calibration_keys(data),
        "offered": len(data.log),
        "skipped": data.log.skipped_count,
        "columns": log.columns,
        "file": str(data.file) if data.file else None,
    }


def _calibration_keys(data: FitData) -> dict[str, Any] | None:
    def figures(compared: Comparison | None) -> dict[str, Any] | None:
        names = ("capacity", "replayed", "simulated", "ratio")
        return {name: getattr(compared, name) for name in names} if compared else None

    if (calibration := data.calibration) is None:
        return None
    return {
        "factor": calibration.factor,
        "of": "arrival_rate" if calibration.on_rates else "mean_holding",
        "before": figures(calibration.before),
        "after": figures(calibration.after),
        "at_one_percent": figures(data.at_target),
    }


def page(data: FitData) -> Page:
    fitted = data.fitted
    header = ["Class", "Size", "Per hour", "Erlangs", "Mean", "Median", "sd/mean", "Shape"]
    rows = [
        [
            *(row["class"], number(row["size"]), number(row["arrival_rate"], 4)),
            *(number(row["offered_load"], 4), time_text(held.mean, 3)),
            *(time_text(held.median, 3), f"{held.cv:.2f}", held.name),
            *([] if fitted.blocking is None else [percent(row["blocking"], 3)]),
        ]
        for row, held in zip(frame(data).to_dict("records"), fitted.holding, strict=True)
    ]
    header += [] if fitted.blocking is None else ["Refused"]
    choices = [(c.feature, c.chosen, c.reason) for c in explaining.choices(fitted)]
    saved = f" Wrote {data.file}." if data.file else ""
    return Page(
        title="Scenario fitted to a log",
        answer=f"Fitted {explaining.summary(fitted)}. {explaining.horizon(fitted)}{saved}\n"
        + explaining.calibration_note(data.calibration, data.at_target),
        tables=[
            Table("Arrivals", ("Feature", "Chosen", "Because"), choices),
            Table("Classes and their holding times, in the log", header, rows),
            Table("Diagnostics", ("Check", "Result"), explaining.diagnostics(fitted)),
        ],
        charts=[
            Chart(
                "pattern",
                "The mean arrival rate, recorded and fitted.",
                partial(_draw_pattern, data),
            ),
            Chart(
                "days",
                "Requests on each day, beside the fitted pattern.",
                partial(_draw_days, data),
            ),
        ],
        method=[
            *reading_notes(data.log),
            explaining.load_note(fitted),
            "The scenario is an estimate. `blockcost backtest` tests it against the log.",
        ],
        scenario=data.scenario,
    )


def _draw_pattern(data: FitData, axes: "Axes") -> None:
    pattern, log = data.fitted.pattern, data.fitted.log
    seen = ratio(*data.fitted.counts.pooled(24, weekly=pattern.is_weekly), np.nan).ravel()
    edges = np.linspace(0, len(seen), pattern.rates.size + 1)
    axes.stairs(pattern.rates.ravel(), edges, baseline=None, lw=1.5, label="Fitted")
    axes.plot(np.arange(len(seen)) + 0.5, seen, ".", ms=4, color=colours.BLACK, label="Log")
    if pattern.is_weekly:
        names = weekday_names(log)
        axes.set_xticks(range(0, 168, 24), names, ha="left")
    else:
        axes.set(xticks=range(0, 25, 4), xlabel="Hour of the day")
    axes.set(title="Arrival pattern", ylabel="Requests per hour")
    legend_above(axes)


def _draw_days(data: FitData, axes: "Axes") -> None:
    fitted, log = data.fitted, data.fitted.log
    daily_bars(axes, log, log.per_day(), "Log", colours.SKY)
    expected = fitted.pattern.expected(fitted.counts).sum(axis=1)
    edges = day_axis(axes, log, range(log.days.start, log.days.stop + 1))
    axes.step(
        edges, [*expected, expected[-1]], where="post", lw=1, c=colours.BLACK, label="Pattern"
    )
    axes.set(title="Demand from day to day", ylabel="Requests per day")
    legend_above(axes)


VIEW = View("fit", keys, page, frame)
