"""`fit`: a commented scenario from a log."""

from dataclasses import dataclass
from pathlib import Path
from typing import Unpack

import pandas as pd

from ...common import checks, files
from ...common.errors import InputError
from ...model.scenario import LossSystem
from ...request_logs import admission
from ...request_logs.fitting.diagnostics import warn_of_full_log
from ...request_logs.fitting.scenario import Fitted, fit_log
from ...request_logs.reading.reader import LogSource, Reading, read_log
from ...request_logs.requests import RequestLog
from . import explaining


@dataclass(frozen=True, eq=False)
class FitData:
    """A fitted scenario, the evidence for it, and where it was written."""

    scenario: LossSystem
    fitted: Fitted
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
    fitted = fit_log(requests, capacity, carried=carried, by_day=by_day)
    if not carried:
        peak = float(admission.shared(requests, None).in_use.max())
        warn_of_full_log(peak, capacity, "pass --carried to estimate the offered load")
    if file:
        files.write_atomically(file, explaining.scenario_text(fitted))
    return FitData(fitted.system, fitted, requests, file)


def _destination(out: files.PathLike, log: LogSource, *, overwrite: bool) -> Path:
    file = files.as_path(out)
    if not isinstance(log, pd.DataFrame):
        with files.os_errors(file, "write this file"):
            if file.exists() and files.as_path(log).exists() and file.samefile(log):
                raise InputError(f"{file}: this is the log itself; give --out another name")
    return files.check_new_file(file, overwrite=overwrite)
