"""`backtest`: the fitted scenario against the log that it came from."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Unpack

import numpy as np

from ...common import checks, limits
from ...common.arrays import Floats
from ...common.errors import InputError
from ...common.feedback import collected_warnings
from ...model.scenario import LossSystem
from ...request_logs import admission
from ...request_logs.fitting.calibration import Calibration, calibrate
from ...request_logs.fitting.diagnostics import warn_of_full_log
from ...request_logs.fitting.record import Replays
from ...request_logs.fitting.scenario import Fitted, fit_log
from ...request_logs.fitting.simulated_days import SimulatedDays, constant_rate
from ...request_logs.forecasting.scoring import LEVELS, crps
from ...request_logs.reading.reader import LogSource, Reading, read_log
from ...request_logs.requests import RequestLog
from ...sim.execution.executors import seed_from, worker_count
from . import verdict
from .verdict import LaterDays, Spread

#: The fewest days that are split into an earlier two thirds and a later third.
_SPLIT_DAYS = 6


@dataclass(frozen=True, kw_only=True, eq=False)
class BacktestData:
    """Requests lost per day: in the replayed log, and as the fitted scenario predicts."""

    scenario: LossSystem
    observed: Spread  #: this and the next two are over every calendar day of the log
    predicted: Spread
    constant_rate: Spread
    doubts: tuple[str, ...]
    seed: int
    log: RequestLog
    lost: Floats  #: on each of the log's days
    fitted: Fitted
    calibration: Calibration
    fitted_lost: Floats  #: on each of the days that were fitted
    model: SimulatedDays
    constant: SimulatedDays
    later: LaterDays | None


def backtest(
    log: LogSource,
    *,
    capacity: float,
    runs: int | None = None,
    rng: int | np.random.Generator | None = None,
    workers: int | None = None,
    **reading: Unpack[Reading],
) -> BacktestData:
    """Simulate the scenario that `fit` writes, and set its daily loss against the log's replay.

    A second fit, to the first two thirds of the days, is scored on the last third, beside a plain
    replay of the same two thirds.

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
        SimulatedDays, runs=runs, rng=np.random.default_rng(seed), workers=worker_count(workers)
    )
    requests = read_log(log, reading)
    fitted = fit_log(requests, capacity)
    outcome = admission.shared(requests, capacity)
    if outcome.admitted.all():
        remedy = "backtest at a lower capacity, and use `fit --carried`"
        warn_of_full_log(float(outcome.in_use.max()), capacity, remedy)
    lost = requests.per_day(~outcome.admitted)
    fitted_lost = _on(fitted.log.days, requests, lost)
    calibration = calibrate(fitted, Replays(requests, fitted), capacity)
    model, constant = forecast(calibration.system), forecast(constant_rate(fitted))
    later = _later_days(requests, fitted.log.days, capacity, fitted_lost, forecast)
    share = len(fitted_lost) / len(lost)
    return BacktestData(
        scenario=calibration.system,
        observed=Spread.seen(lost),
        predicted=Spread.simulated(model.diluted(share)),
        constant_rate=Spread.simulated(constant.diluted(share)),
        doubts=tuple(
            verdict.doubts(fitted, calibration, fitted_lost, Spread.simulated(model.law), later)
        ),
        seed=seed,
        log=requests,
        lost=lost,
        fitted_lost=fitted_lost,
        fitted=fitted,
        calibration=calibration,
        model=model,
        constant=constant,
        later=later,
    )


def _on(days: range, log: RequestLog, per_day: Floats) -> Floats:
    return per_day[days.start - log.days.start : days.stop - log.days.start]


def _later_days(
    log: RequestLog,
    days: range,
    capacity: float,
    lost: Floats,
    forecast: Callable[[LossSystem], SimulatedDays],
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
        replays = Replays(log.during(range(log.days.start, days[split])), earlier)
        law = forecast(calibrate(earlier, replays, capacity).system).law
    predicted = np.array([law.ppf(level).value for level in LEVELS.tolist()])
    level = law.ppf(0.95)
    return LaterDays(
        first_day=log.day_name(days[split]),
        days=len(days) - split,
        observed=Spread.seen(lost[split:]),
        predicted=Spread.simulated(law),
        level_95=level,
        exceeded=int((lost[split:] > level.value).sum()),
        crps=crps(predicted, lost[split:]),
        replay_crps=crps(np.quantile(lost[:split], LEVELS, method="inverted_cdf"), lost[split:]),
        replay_mean=float(lost[:split].mean()),
    )
