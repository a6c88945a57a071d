"""Commands that read a request log: replay, fit and backtest."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeAlias

from cyclopts import Parameter

import blockcost

from ..common import checks
from ..common.errors import InputError, shown
from .app import Output, Seed, Whole, app, imported_policy

Log: TypeAlias = Annotated[
    Path | None, Parameter(help="Request log: CSV, TSV, Excel or Parquet, compressed or not.")
]


@Parameter(name="*")
@dataclass(frozen=True)
class Columns:
    """How to read the log.

    Parameters
    ----------
    example
        Use the bundled log of a render farm; its class is job and its size is gpus.
    start
        Column of start times, or DATE,TIME for two. Guessed if there is one candidate.
    duration
        Column of durations: numbers, or h:mm:ss.
    end
        Column of end times, or DATE,TIME, in place of --duration.
    class_
        Column that names each request's class.
    size
        Column of the units that each request holds; 1 if not given.
    duration_unit
        Unit of numeric durations, such as ms or min; seconds, unless the heading names one.
    date_format
        day-first, month-first, or a format such as "%d/%m/%Y %H:%M"; for numbers, a unit such
        as ms, or epoch-s, epoch-ms or excel.
    decimal
        The decimal mark, point or comma, where the numbers leave it in doubt.
    timezone
        Zone whose clock decides days and hours, such as Europe/Paris.
    from_
        Use requests that start at or after this time, on the log's own clock.
    to
        Use requests that start before this time.
    """

    example: bool = False
    start: str | None = None
    duration: str | None = None
    end: str | None = None
    class_: Annotated[str | None, Parameter(name="--class")] = None
    size: str | None = None
    duration_unit: str | None = None
    date_format: str | None = None
    decimal: str | None = None
    timezone: str | None = None
    from_: Annotated[str | None, Parameter(name="--from")] = None
    to: str | None = None

    def arguments(self, log: Path | None) -> dict[str, Any]:
        """Return the arguments that tell a function which log to read, and how."""
        if (log is None) != self.example:
            raise InputError("give either a log file or --example")
        if self.example:
            from ..request_logs.synthetic import EXAMPLE

            log = EXAMPLE
        return {"log": log} | {key: value for key, value in vars(self).items() if key != "example"}


def _by_class(flag: str, entries: list[str] | None) -> dict[str, float]:
    """Read the repeats of a flag that takes CLASS=NUMBER."""
    table = {}
    for entry in entries or []:
        name, _, text = entry.rpartition("=")
        with checks.at(f"{flag} {shown(entry)}"):
            if checks.DECIMAL_COMMA.search(text):
                raise InputError(f"this {checks.DECIMAL_COMMA_MEND}")
            if name in table:
                raise InputError("this class is given twice; keep one")
            try:
                number = float(text if name else "")
            except ValueError:
                raise InputError("write CLASS=NUMBER, as in video=2") from None
            table[name] = checks.non_negative(number)
    return table


@app.command
def replay(
    log: Log = None,
    /,
    *,
    capacity: float | None = None,
    blocking_cost: list[str] | None = None,
    reserve: list[str] | None = None,
    limit: list[str] | None = None,
    policy: str | None = None,
    scenario: Path | None = None,
    columns: Columns = Columns(),
    output: Output = Output(),
) -> None:
    """Run a request log through a capacity and a policy.

    Parameters
    ----------
    capacity
        Units of capacity.
    blocking_cost
        CLASS=X: the cost of losing a request of that class, by default 1. Repeats.
    reserve
        CLASS=UNITS: admit that class only if so many units stay free afterwards. Repeats.
    limit
        CLASS=UNITS: let that class hold at most so many units. Repeats.
    policy
        A Python policy, as module:object.
    scenario
        Scenario file that supplies the capacity, policy, costs and sizes not given otherwise.
    """
    if sum(map(bool, (reserve, limit, policy))) > 1:
        raise InputError("--reserve, --limit and --policy are different policies; keep one")
    rule = imported_policy(policy) if policy else None
    if reserve:
        rule = blockcost.TrunkReservation(reserve=_by_class("--reserve", reserve))
    if limit:
        rule = blockcost.Thresholds(limits=_by_class("--limit", limit))
    output.deliver(
        lambda: blockcost.replay(
            capacity=capacity,
            policy=rule,
            blocking_cost=_by_class("--blocking-cost", blocking_cost),
            scenario=blockcost.load(scenario) if scenario else None,
            **columns.arguments(log),
        )
    )


@app.command
def fit(
    log: Log = None,
    /,
    *,
    capacity: float,
    out: str | None = None,
    force: bool = False,
    carried: bool = False,
    by_day: bool = False,
    columns: Columns = Columns(),
    json: bool = False,
    report: Path | None = None,
) -> None:
    """Fit the simplest scenario that a request log supports.

    Parameters
    ----------
    capacity
        Units of capacity in the scenario.
    out
        File for the commented scenario.
    force
        Replace that file if it exists.
    carried
        The log holds only the requests that this capacity admitted; estimate those offered.
    by_day
        Turn a weekly pattern into one day drawn from the week, for figures per day.
    json
        Print one JSON object instead of tables.
    report
        Folder for the HTML report, figures, CSV and JSON.
    """
    Output(json, report).deliver(
        lambda: blockcost.fit(
            capacity=capacity,
            out=out,
            overwrite=force,
            carried=carried,
            by_day=by_day,
            **columns.arguments(log),
        )
    )


@app.command
def backtest(
    log: Log = None,
    /,
    *,
    capacity: float,
    runs: Whole = None,
    seed: Seed = None,
    workers: Whole = None,
    columns: Columns = Columns(),
    output: Output = Output(),
) -> None:
    """Test the scenario that `fit` writes against the log itself.

    Parameters
    ----------
    capacity
        Units of capacity, for both the replay and the scenario.
    runs
        Days to simulate for each model; by default 20,000, or fewer if they are busy.
    workers
        Cores to use; all by default. The result does not depend on it.
    """
    output.deliver(
        lambda: blockcost.backtest(
            capacity=capacity, runs=runs, rng=seed, workers=workers, **columns.arguments(log)
        )
    )
