"""The view of `backtest`."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...common.formatting import MISSING, counted, level_name, number
from ...experiments.logs import explaining
from ...experiments.logs.backtest import BacktestData
from ...experiments.logs.verdict import LaterDays, Spread
from .. import colours
from ..page import Chart, Page, Table, interval
from ..view import View
from .log_charts import legend_above
from .log_reading import daily_bars, day_axis, reading_notes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVELS = (0.95, 0.99)


def frame(data: BacktestData) -> pd.DataFrame:
    """Return each day's loss in the replay, and whether the earlier fit saw that day."""
    log, fitted = data.log, data.fitted.log.days
    days = np.array(log.days)
    unseen = fitted.stop - (data.later.days if data.later else 0)
    return pd.DataFrame(
        {
            "day": days.astype("datetime64[D]" if log.dated else int),
            "lost": data.lost.astype(int),
            "fitted": (days >= fitted.start) & (days < fitted.stop),
            "later": (days >= unseen) & (days < fitted.stop),
        }
    )


def keys(data: BacktestData) -> dict[str, Any]:
    law, later = data.model.law, data.later
    return {
        "observed": data.observed,
        "predicted": data.predicted,
        "constant_rate": data.constant_rate,
        "days": len(data.lost),
        "fitted_days": len(data.fitted.log.days),
        "forecast": {
            "mean": law.mean(),
            "sd": law.std(),
            "quantiles": {str(level): law.ppf(level) for level in _LEVELS},
        },
        "later": later and vars(later) | {"p_value": later.p_value, "score": later.score},
        "trusted": not data.doubts,
        "doubts": data.doubts,
        "model": explaining.kinds(data.fitted),
        "runs": data.model.runs,
        "seed": data.seed,
        "skipped": data.log.skipped_count,
        "columns": data.log.columns,
    }


def page(data: BacktestData) -> Page:
    law, lost = data.model.law, data.fitted_lost
    lines = [
        f"The scenario loses {number(law.mean().value, 3)} requests a day on average, against "
        f"{number(lost.mean(), 3)} in the log. Its 99% day loses {interval(law.ppf(0.99))}."
    ]
    if (later := data.later) and not np.isnan(later.score):
        lines.append(
            f"Fitted to the earlier days, its error on the last {later.days:,} was "
            f"{later.score:.2f} times that of a plain replay."
        )
    failed = f"Checks that fail: {'; '.join(data.doubts)}." if data.doubts else "No check fails."
    answer = "\n".join([*lines, failed])
    return Page(
        title="Backtest of a fitted scenario",
        answer=answer,
        tables=[_fitted_table(data), *([_later_table(data.later)] if data.later else [])],
        charts=[
            Chart(
                "days", "Each day's loss, and the predicted 95% figure.", partial(_draw_days, data)
            ),
            Chart(
                "tail", "How often a day loses more than a given number.", partial(_draw_tail, data)
            ),
        ],
        method=[
            *reading_notes(data.log),
            f"Fitted {explaining.summary(data.fitted)}, and simulated {data.model.runs:,} "
            f"days with seed {data.seed}. Brackets are 95% intervals for the simulation alone; "
            "they leave out the error of the model and of its fit.",
            explaining.calibration_note(data.calibration, None),
            "The checks describe this log. They do not foretell how the scenario will do on days "
            "to come, which depends mostly on whether demand stays as it was. For those days, use "
            "`blockcost forecast`.",
        ],
        scenario=data.scenario,
        seed=data.seed,
    )


def _fitted_table(data: BacktestData) -> Table:
    lost = data.fitted_lost
    seen = Spread.seen(lost)
    quantiles = [
        number(float(np.quantile(lost, level, method="inverted_cdf")))
        if len(lost) >= round(1 / (1 - level))
        else MISSING
        for level in _LEVELS
    ]
    columns = [
        ["Mean", "sd", *(f"{level_name(level)} day" for level in _LEVELS)],
        [number(seen.mean, 3), number(seen.sd, 3), *quantiles],
    ]
    for law in (data.model.law, data.constant.law):
        columns.append(list(map(interval, [law.mean(), law.std(), *map(law.ppf, _LEVELS)])))
    notes = ["Constant rate: mean rates and exponential holding times, as in the paper."]
    if len(lost) < 100:
        notes.append("With under 100 days, the log itself cannot confirm a 99% day.")
    if len(lost) < len(data.lost):
        notes.append(
            f"Over all {len(data.lost):,} days, with no loss predicted on the quiet ones, the "
            f"log has mean {data.observed.mean:.3g} and sd {data.observed.sd:.3g}, and the "
            f"model {data.predicted.mean:.3g} and {data.predicted.sd:.3g}."
        )
    return Table(
        f"Requests lost per day, on the {counted(len(lost), 'fitted day')}",
        ("Figure", "The log, replayed", "Fitted model", "Constant rate"),
        list(zip(*columns, strict=True)),
        " ".join(notes),
    )


def _draw_days(data: BacktestData, axes: "Axes") -> None:
    log, days = data.log, data.fitted.log.days
    daily_bars(axes, log, data.lost, "Log", colours.SKY)
    lines = [(days.start, data.model.law.ppf(0.95), colours.BLACK, "95% day")]
    if later := data.later:
        lines.append((days.stop - later.days, later.level_95, colours.RED, "Same, fitted earlier"))
    for (first, level, colour, label), style in zip(lines, ("-", "--"), strict=False):
        ends = day_axis(axes, log, [first, days.stop])
        axes.plot(ends, [level.value] * 2, style, color=colour, label=label)
    axes.set(title="Loss per day", ylabel="Requests lost")
    legend_above(axes)


def _draw_tail(data: BacktestData, axes: "Axes") -> None:
    values, counts = np.unique(data.fitted_lost, return_counts=True)
    floor = min(0.003, 0.5 / counts.sum())
    for sample, colour, label in [
        (data.model.sample, colours.BLUE, "Fitted model"),
        (data.constant.sample, colours.ORANGE, "Constant rate"),
    ]:
        above = np.maximum(1 - np.cumsum(sample.counts) / sample.counts.sum(), floor / 10)
        axes.step([0, *sample.values], [1, *above], where="post", color=colour, label=label)
    above = np.maximum(1 - np.cumsum(counts) / counts.sum(), floor / 10)
    axes.step([0, *values], [1, *above], where="post", color=colours.BLACK, label="Log")
    right = 1.1 * max(values[-1], data.model.law.ppf(1 - max(floor, 0.001)).value, 1)
    axes.set(yscale="log", ylim=(floor, 1.1), xlim=(-0.02 * right, right))
    axes.set(title="Bad days", xlabel="Requests lost", ylabel="Share of days that lose more")
    axes.legend(loc="upper right")


def _later_table(later: LaterDays) -> Table:
    return Table(
        f"On the last {later.days:,} days, from a fit to the days before {later.first_day}",
        ("Figure", "The log, replayed", "Earlier fit", "Earlier replay"),
        [
            (
                "Mean",
                number(later.observed.mean, 3),
                number(later.predicted.mean, 3),
                number(later.replay_mean, 3),
            ),
            ("sd", number(later.observed.sd, 3), number(later.predicted.sd, 3), MISSING),
            ("Error (CRPS)", MISSING, number(later.crps, 3), number(later.replay_crps, 3)),
        ],
        f"The predicted 95% figure, {number(later.level_95.value)}, was exceeded on "
        f"{later.exceeded:,} of {later.days:,} days; "
        f"a true model would average {0.05 * later.days:.2g} at most.",
    )


VIEW = View("backtest", keys, page, frame)
