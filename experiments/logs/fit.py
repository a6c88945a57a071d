"""`fit`: a commented scenario from a log."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Unpack

import numpy as np
import pandas as pd

from ...common import checks, files
from ...common.errors import InputError
from ...common.formatting import number, percent
from ...model.scenario import LossSystem
from ...model.traffic import mean_rate
from ...report import colours
from ...report.page import Chart, Page, Table
from ...report.result import Result, command
from ...request_logs import admission
from ...request_logs.fitting.counts import ratio
from ...request_logs.fitting.holding import time_text
from ...request_logs.fitting.scenario import Fitted, fit_log
from ...request_logs.reading.cells import SECOND
from ...request_logs.reading.reader import LogSource, Reading, read_log
from ...request_logs.requests import RequestLog
from . import explaining, showing

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Fit(Result):
    """A scenario fitted to a log.

    Attributes
    ----------
    scenario
        Its horizon is one day, or one week from Monday 00:00 if the rates repeat weekly.
    """

    _command: ClassVar[str] = "fit"
    scenario: LossSystem
    _fitted: Fitted
    _log: RequestLog
    _file: Path | None

    def to_frame(self) -> pd.DataFrame:
        """Return each class's size, mean rate per hour, erlangs and holding times in seconds."""
        fitted = self._fitted
        frame = pd.DataFrame(
            {
                "class": traffic.name,
                "requests": int(requests),
                "size": traffic.size,
                "arrival_rate": mean_rate(traffic),
                "offered_load": mean_rate(traffic) * traffic.mean_holding,
                "holding_law": holding.name,
                "mean_holding": holding.mean / (3600 * SECOND),
                "median_holding": holding.median / (3600 * SECOND),
                "holding_cv": holding.cv,
            }
            for traffic, holding, requests in zip(
                self.scenario.classes, fitted.holding, np.bincount(fitted.log.class_of), strict=True
            )
        )
        return frame.assign(blocking=np.nan if fitted.blocking is None else fitted.blocking)

    def _keys(self) -> dict[str, Any]:
        fitted, log = self._fitted, self._fitted.log
        return {
            "model": explaining.kinds(fitted),
            "reasons": {
                feature.lower().replace(" ", "_"): why
                for feature, _, why in explaining.choices(fitted)
            },
            "classes": self.to_frame().set_index("class").to_dict("index"),
            "diagnostics": {
                "first_day": log.day_name(log.days[0]),
                "last_day": log.day_name(log.days[-1]),
                "partial_days": explaining.partial_days(fitted),
                "dispersion": fitted.dispersion,
                "trend": fitted.drift.trend,
                "trend_p_value": fitted.drift.p_value,
                "persistence": fitted.drift.persistence,
            },
            "offered": len(self._log),
            "skipped": showing.skipped_count(self._log),
            "columns": log.columns,
            "file": str(self._file) if self._file else None,
        }

    def _page(self) -> Page:
        fitted = self._fitted
        header = ["Class", "Size", "Per hour", "Erlangs", "Mean", "Median", "sd/mean", "Law"]
        rows = [
            [
                *(row["class"], number(row["size"]), number(row["arrival_rate"], 4)),
                *(number(row["offered_load"], 4), time_text(held.mean, 3)),
                *(time_text(held.median, 3), f"{held.cv:.2f}", held.name),
                *([] if fitted.blocking is None else [percent(row["blocking"], 3)]),
            ]
            for row, held in zip(self.to_frame().to_dict("records"), fitted.holding, strict=True)
        ]
        header += [] if fitted.blocking is None else ["Refused"]
        saved = f" Wrote {self._file}." if self._file else ""
        return Page(
            title="Scenario fitted to a log",
            answer=f"Fitted {explaining.summary(fitted)}. {explaining.horizon(fitted)}{saved}",
            tables=[
                Table("Arrivals", ("Feature", "Chosen", "Because"), explaining.choices(fitted)),
                Table("Classes and their holding times", header, rows),
                Table("Diagnostics", ("Check", "Result"), explaining.diagnostics(fitted)),
            ],
            charts=[
                Chart("pattern", "The mean arrival rate, recorded and fitted.", self._draw_pattern),
                Chart("days", "Requests on each day, beside the fitted pattern.", self._draw_days),
            ],
            method=[
                *showing.reading_note(self._log),
                explaining.load_note(fitted),
                "The scenario is an estimate. `blockcost backtest` tests it against the log.",
            ],
            scenario=self.scenario,
        )

    def _draw_pattern(self, axes: "Axes") -> None:
        pattern, log = self._fitted.pattern, self._fitted.log
        seen = ratio(*self._fitted.counts.pooled(24, weekly=pattern.is_weekly), np.nan).ravel()
        edges = np.linspace(0, len(seen), pattern.rates.size + 1)
        axes.stairs(pattern.rates.ravel(), edges, baseline=None, lw=1.5, label="Fitted")
        axes.plot(np.arange(len(seen)) + 0.5, seen, ".", ms=4, color=colours.BLACK, label="Log")
        if pattern.is_weekly:
            names = showing.WEEKDAYS if log.dated else [f"Day {day}" for day in range(7)]
            axes.set_xticks(range(0, 168, 24), names, ha="left")
        else:
            axes.set(xticks=range(0, 25, 4), xlabel="Hour of the day")
        axes.set(title="Arrival pattern", ylabel="Requests per hour")
        showing.legend_above(axes)

    def _draw_days(self, axes: "Axes") -> None:
        fitted, log = self._fitted, self._fitted.log
        showing.daily_bars(axes, log, log.per_day(), "Log", colours.SKY)
        expected = fitted.pattern.expected(fitted.counts).sum(axis=1)
        edges = showing.day_axis(axes, log, range(log.days.start, log.days.stop + 1))
        axes.step(
            edges, [*expected, expected[-1]], where="post", lw=1, c=colours.BLACK, label="Pattern"
        )
        axes.set(title="Demand from day to day", ylabel="Requests per day")
        showing.legend_above(axes)


@command
def fit(
    log: LogSource,
    *,
    capacity: float,
    out: files.PathLike | None = None,
    overwrite: bool = False,
    carried: bool = False,
    by_day: bool = False,
    **reading: Unpack[Reading],
) -> Fit:
    """Fit the simplest scenario that a log supports.

    Parameters
    ----------
    log
        A file or a pandas frame, as for `replay`.
    capacity
        The scenario's capacity.
    out, overwrite
        A file for the commented scenario, and whether it may replace one that exists.
    carried
        The log holds only the requests that this capacity admitted; estimate those offered.
        Assumes complete sharing, and that refused requests did not try again.
    by_day
        Make a weekly pattern into one day drawn at random from the week, so that figures are
        per day rather than per week.
    **reading
        As for `replay`.
    """
    with checks.at("capacity"):
        capacity = checks.positive(capacity)
    file = None if out is None else _destination(out, log, overwrite=overwrite)
    requests = read_log(log, reading)
    showing.warn_of_skipped(requests)
    fitted = fit_log(requests, capacity, carried=carried, by_day=by_day)
    if not carried:
        peak = float(admission.shared(requests, None).in_use.max())
        showing.warn_of_full_log(peak, capacity, "pass --carried to estimate the offered load")
    if file:
        files.write_atomically(file, explaining.scenario_text(fitted))
    return Fit(scenario=fitted.system, _fitted=fitted, _log=requests, _file=file)


def _destination(out: files.PathLike, log: LogSource, *, overwrite: bool) -> Path:
    file = files.as_path(out)
    if not isinstance(log, pd.DataFrame):
        with files.os_errors(file, "write this file"):
            if file.exists() and files.as_path(log).exists() and file.samefile(log):
                raise InputError(f"{file}: this is the log itself; give --out another name")
    return files.check_new_file(file, overwrite=overwrite)
