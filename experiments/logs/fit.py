"""`fit`: a commented scenario from a log."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Unpack

from ...common import checks, files
from ...common.errors import InputError
from ...common.feedback import warn
from ...model.scenario import LossSystem
from ...request_logs import admission
from ...request_logs.fitting.calibration import (
    PLANNING_SHARE,
    Calibration,
    Comparison,
    calibrate,
    compared,
)
from ...request_logs.fitting.diagnostics import warn_of_full_log
from ...request_logs.fitting.record import Replays
from ...request_logs.fitting.scenario import Fitted, fit_log
from ...request_logs.reading.reader import LogSource, Reading, read_log
from ...request_logs.reading.sources import paths_of
from ...request_logs.requests import RequestLog
from . import explaining
from .log_check import offered_units

#: Worth a warning: a calibration factor beyond this, up or down; a miss of this share at the fitted
#: capacity; and one of this share at the usual target, which moves a plan by about 5%.
_LARGE_FACTOR, _MISS, _MISS_ELSEWHERE = 1.25, 0.15, 0.5


@dataclass(frozen=True, eq=False)
class FitData:
    """A fitted scenario, the evidence for it, and where it was written."""

    scenario: LossSystem
    fitted: Fitted
    calibration: Calibration | None  #: None for a log of admitted requests
    at_target: Comparison | None  #: at the capacity at which the log loses 1%
    log: RequestLog  #: all of it, where `fitted` has only the days that were fitted
    file: Path | None


def fit(
    log: LogSource,
    *,
    capacity: float,
    out: files.PathLike | None = None,
    overwrite: bool = False,
    carried: bool = False,
    by_day: bool = False,
    **reading: Unpack[Reading],
) -> FitData:
    """Fit the simplest scenario that a log supports, calibrated to lose what the log does.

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
    fitted = fit_log(requests, capacity, carried=carried, by_day=by_day)
    scenario, calibration, at_target = fitted.system, None, None
    # A carried log lacks the refused requests, so its replay is nothing to hold a scenario to.
    if not carried:
        peak = float(admission.shared(requests, None).in_use.max())
        warn_of_full_log(peak, capacity, "pass --carried to estimate the offered load")
        replays = Replays(requests, fitted)
        calibration = calibrate(fitted, replays, capacity)
        scenario = calibration.system
        record = replays.record(offered_units(scenario), round(scenario.horizon / 24))
        scenario = scenario.replace(log=record)
        at_target = compared(scenario, replays, replays.needed(PLANNING_SHARE))
        _warn_of_misses(calibration, at_target)
    if file:
        text = explaining.scenario_text(scenario, fitted, calibration, at_target)
        files.write_atomically(file, text)
    return FitData(scenario, fitted, calibration, at_target, requests, file)


def _warn_of_misses(calibration: Calibration, at_target: Comparison | None) -> None:
    if abs(math.log(calibration.factor)) > math.log(_LARGE_FACTOR):
        warn(
            f"The scenario loses what the log does only with its {explaining.scaled(calibration)} "
            f"multiplied by {calibration.factor:.2g}, so its utilisation and prices are not the "
            "log's. Use `blockcost forecast` on the log itself where you can."
        )
    if (after := calibration.after) and after.misses_by(_MISS):
        warn(f"{explaining.comparison(after)} No factor closes that gap; use `blockcost forecast`.")
    if at_target and at_target.misses_by(_MISS_ELSEWHERE):
        warn(
            f"The log needs a capacity of {at_target.capacity:g} to lose {PLANNING_SHARE:.0%}. "
            f"{explaining.comparison(at_target)} So `plan` on the scenario will say too "
            f"{'much' if at_target.ratio > 1 else 'little'}; size with `blockcost forecast`."
        )


def _destination(out: files.PathLike, log: LogSource, *, overwrite: bool) -> Path:
    file = files.as_path(out)
    with files.os_errors(file, "write this file"):
        if file.exists() and any(path.exists() and file.samefile(path) for path in paths_of(log)):
            raise InputError(f"{file}: this is the log itself; give --out another name")
    return files.check_new_file(file, overwrite=overwrite)
