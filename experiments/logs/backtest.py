"""`backtest`: the fitted scenario against the log that it came from."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Unpack

import numpy as np
import pandas as pd

from ...common import checks, limits
from ...common.arrays import Floats
from ...common.errors import InputError
from ...common.feedback import collected_warnings
from ...common.formatting import MISSING, level_name, number
from ...model.scenario import LossSystem
from ...report import colours
from ...report.page import Chart, Page, Table, interval
from ...report.result import Result, command
from ...request_logs import admission
from ...request_logs.fitting.scenario import Fitted, fit_log
from ...request_logs.reading.reader import LogSource, Reading, read_log
from ...request_logs.requests import RequestLog
from ...sim.execution.executors import seed_from, worker_count
from ...stats.simulated_law import SimulatedCost
from . import explaining, showing, verdict
from .forecast import Forecast, constant_rate
from .verdict import LaterDays, Spread

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVELS = (0.95, 0.99)
#: The fewest days that are split into an earlier two thirds and a later third.
_SPLIT_DAYS = 6


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Backtest(Result):
    """Requests lost per day: in the replayed log, and as predicted.

    Attributes
    ----------
    observed, predicted
        Each has the `mean` and `sd` over every calendar day from the log's first to its last.
    forecast
        The simulated law of one day's loss; ``forecast.ppf(0.99)`` is the 99% day.
    doubts
        The reasons not to trust the forecast; empty if it passed every check.
    """

    _command: ClassVar[str] = "backtest"
    observed: Spread
    predicted: Spread
    doubts: tuple[str, ...]
    seed: int
    _log: RequestLog
    _lost: Floats
    _fitted: Fitted
    _model: Forecast
    _constant: Forecast
    _later: LaterDays | None

    @property
    def forecast(self) -> SimulatedCost:
        """The simulated law of the requests lost on one day."""
        return self._model.law

    @property
    def _fitted_lost(self) -> Floats:
        return _on(self._fitted.log.days, self._log, self._lost)

    def to_frame(self) -> pd.DataFrame:
        """Return each day's loss in the replay, and whether the earlier fit saw that day."""
        log, fitted = self._log, self._fitted.log.days
        days = np.array(log.days)
        unseen = fitted.stop - (self._later.days if self._later else 0)
        return pd.DataFrame(
            {
                "day": days.astype("datetime64[D]" if log.dated else int),
                "lost": self._lost.astype(int),
                "fitted": (days >= fitted.start) & (days < fitted.stop),
                "later": (days >= unseen) & (days < fitted.stop),
            }
        )

    def _keys(self) -> dict[str, Any]:
        share = len(self._fitted.log.days) / len(self._lost)
        law, later = self.forecast, self._later
        return {
            "observed": self.observed,
            "predicted": self.predicted,
            "constant_rate": Spread.simulated(self._constant.diluted(share)),
            "days": len(self._lost),
            "fitted_days": len(self._fitted.log.days),
            "forecast": {
                "mean": law.mean(),
                "sd": law.std(),
                "quantiles": {str(level): law.ppf(level) for level in _LEVELS},
            },
            "later": later and vars(later) | {"p_value": later.p_value},
            "trusted": not self.doubts,
            "doubts": self.doubts,
            "model": explaining.kinds(self._fitted),
            "runs": self._model.runs,
            "seed": self.seed,
            "skipped": showing.skipped_count(self._log),
            "columns": self._log.columns,
        }

    def _page(self) -> Page:
        law, lost = self.forecast, self._fitted_lost
        outlook = (
            f"The model loses {number(law.mean().value, 3)} requests a day on average, against "
            f"{number(lost.mean(), 3)} in the log. Its 99% day loses {interval(law.ppf(0.99))}."
        )
        if self.doubts:
            answer = f"Do not trust this forecast: {'; '.join(self.doubts)}.\n{outlook}"
        else:
            answer = f"The forecast passes every check. {outlook}"
        return Page(
            title="Backtest of a fitted scenario",
            answer=answer,
            tables=[self._fitted_table(), *([_later_table(self._later)] if self._later else [])],
            charts=[
                Chart("days", "Each day's loss, and the predicted 95% figure.", self._draw_days),
                Chart("tail", "How often a day loses more than a given number.", self._draw_tail),
            ],
            method=[
                *showing.reading_note(self._log),
                f"Fitted {explaining.summary(self._fitted)}, and simulated {self._model.runs:,} "
                f"days with seed {self.seed}. Brackets are 95% intervals for the simulation alone; "
                "they leave out the error of the model and of its fit.",
            ],
            scenario=self._fitted.system,
            seed=self.seed,
        )

    def _fitted_table(self) -> Table:
        lost = self._fitted_lost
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
        for law in (self.forecast, self._constant.law):
            columns.append(list(map(interval, [law.mean(), law.std(), *map(law.ppf, _LEVELS)])))
        notes = ["Constant rate: mean rates and exponential holding times, as in the paper."]
        if len(lost) < 100:
            notes.append("With under 100 days, the log itself cannot confirm a 99% day.")
        if len(lost) < len(self._lost):
            notes.append(
                f"Over all {len(self._lost):,} days, with no loss predicted on the quiet ones, the "
                f"log has mean {self.observed.mean:.3g} and sd {self.observed.sd:.3g}, and the "
                f"model {self.predicted.mean:.3g} and {self.predicted.sd:.3g}."
            )
        return Table(
            f"Requests lost per day, on the {showing.counted(len(lost), 'fitted day')}",
            ("Figure", "The log, replayed", "Fitted model", "Constant rate"),
            list(zip(*columns, strict=True)),
            " ".join(notes),
        )

    def _draw_days(self, axes: "Axes") -> None:
        log, days = self._log, self._fitted.log.days
        showing.daily_bars(axes, log, self._lost, "Log", colours.SKY)
        lines = [(days.start, self.forecast.ppf(0.95), colours.BLACK, "95% day")]
        if later := self._later:
            lines.append(
                (days.stop - later.days, later.level_95, colours.RED, "Same, fitted earlier")
            )
        for (first, level, colour, label), style in zip(lines, ("-", "--"), strict=False):
            ends = showing.day_axis(axes, log, [first, days.stop])
            axes.plot(ends, [level.value] * 2, style, color=colour, label=label)
        axes.set(title="Loss per day", ylabel="Requests lost")
        showing.legend_above(axes)

    def _draw_tail(self, axes: "Axes") -> None:
        values, counts = np.unique(self._fitted_lost, return_counts=True)
        floor = min(0.003, 0.5 / counts.sum())
        for sample, colour, label in [
            (self._model.sample, colours.BLUE, "Fitted model"),
            (self._constant.sample, colours.ORANGE, "Constant rate"),
        ]:
            above = np.maximum(1 - np.cumsum(sample.counts) / sample.counts.sum(), floor / 10)
            axes.step([0, *sample.values], [1, *above], where="post", color=colour, label=label)
        above = np.maximum(1 - np.cumsum(counts) / counts.sum(), floor / 10)
        axes.step([0, *values], [1, *above], where="post", color=colours.BLACK, label="Log")
        right = 1.1 * max(values[-1], self.forecast.ppf(1 - max(floor, 0.001)).value, 1)
        axes.set(yscale="log", ylim=(floor, 1.1), xlim=(-0.02 * right, right))
        axes.set(title="Bad days", xlabel="Requests lost", ylabel="Share of days that lose more")
        axes.legend(loc="upper right")


def _later_table(later: LaterDays) -> Table:
    return Table(
        f"On the last {later.days:,} days, from a fit to the days before {later.first_day}",
        ("Figure", "The log, replayed", "Earlier fit"),
        [
            ("Mean", number(later.observed.mean, 3), number(later.predicted.mean, 3)),
            ("sd", number(later.observed.sd, 3), number(later.predicted.sd, 3)),
        ],
        f"The predicted 95% figure, {number(later.level_95.value)}, was exceeded on "
        f"{later.exceeded:,} of {later.days:,} days; "
        f"a true model would average {0.05 * later.days:.2g} at most.",
    )


@command
def backtest(
    log: LogSource,
    *,
    capacity: float,
    runs: int | None = None,
    rng: int | np.random.Generator | None = None,
    workers: int | None = None,
    **reading: Unpack[Reading],
) -> Backtest:
    """Simulate the scenario that `fit` writes, and set its daily loss against the log's replay.

    A second fit, to the first two thirds of the days, is tested on the last third.

    Parameters
    ----------
    log
        A file or a pandas frame, as for `replay`. It is taken to hold every request offered.
    capacity
        Units, shared by all classes, in both the replay and the scenario.
    runs
        Days to simulate for each model; by default 20,000, or fewer if they are busy.
    rng, workers
        The seed, and the cores to use.
    **reading
        As for `replay`.
    """
    with checks.at("capacity"):
        capacity = checks.positive(capacity)
    with checks.at("runs"):
        runs = None if runs is None else checks.whole(runs, 2, limits.RUNS)
    seed = seed_from(rng)
    forecast = partial(
        Forecast, runs=runs, rng=np.random.default_rng(seed), workers=worker_count(workers)
    )
    requests = read_log(log, reading)
    showing.warn_of_skipped(requests)
    fitted = fit_log(requests, capacity)
    outcome = admission.shared(requests, capacity)
    if outcome.admitted.all():
        mend = "backtest at a lower capacity, and use `fit --carried`"
        showing.warn_of_full_log(float(outcome.in_use.max()), capacity, mend)
    lost = requests.per_day(~outcome.admitted)
    fitted_lost = _on(fitted.log.days, requests, lost)
    model, constant = forecast(fitted.system), forecast(constant_rate(fitted))
    later = _later_days(requests, fitted.log.days, capacity, fitted_lost, forecast)
    return Backtest(
        observed=Spread.seen(lost),
        predicted=Spread.simulated(model.diluted(len(fitted_lost) / len(lost))),
        doubts=tuple(verdict.doubts(fitted, fitted_lost, Spread.simulated(model.law), later)),
        seed=seed,
        _log=requests,
        _lost=lost,
        _fitted=fitted,
        _model=model,
        _constant=constant,
        _later=later,
    )


def _on(days: range, log: RequestLog, per_day: Floats) -> Floats:
    return per_day[days.start - log.days.start : days.stop - log.days.start]


def _later_days(
    log: RequestLog,
    days: range,
    capacity: float,
    lost: Floats,
    forecast: Callable[[LossSystem], Forecast],
) -> LaterDays | None:
    """Fit the first two thirds of `days` and test on the rest; None if they hold too little."""
    if len(days) < _SPLIT_DAYS:
        return None
    split = len(days) - len(days) // 3
    # Its warnings are those of the whole fit over again, or concern days that nobody will use.
    with collected_warnings(quiet=True):
        try:
            earlier = fit_log(log.during(days[:split]), capacity)
        except InputError:
            return None
        law = forecast(earlier.system).law
    level = law.ppf(0.95)
    return LaterDays(
        first_day=log.day_name(days[split]),
        days=len(days) - split,
        observed=Spread.seen(lost[split:]),
        predicted=Spread.simulated(law),
        level_95=level,
        exceeded=int((lost[split:] > level.value).sum()),
    )
