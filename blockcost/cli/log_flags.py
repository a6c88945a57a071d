"""The flags that the commands on a request log share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeAlias

from cyclopts import Parameter

import blockcost

from ..common.errors import InputError
from .app import imported_policy
from .by_class import by_class

Log: TypeAlias = Annotated[
    list[Path] | None,
    Parameter(
        help="Request log: CSV, Excel, Parquet, JSON or a known export, compressed or not. "
        "Several files are one log."
    ),
]


@Parameter(name="*")
@dataclass(frozen=True)
class Columns:
    """How to read the log. A column is given by its heading, or by its number from 1.

    Parameters
    ----------
    example
        Use the bundled log of a render farm; its class is job and its size is gpus.
    start
        Column of start times, or DATE,TIME, or YEAR,MONTH,DAY and so on. Usually guessed.
    duration
        Column of durations: numbers, or h:mm:ss. A+B is the sum of two.
    end
        Column of end times, or DATE,TIME, in place of --duration or of --start.
    class_
        Column that names each request's class.
    size
        Column of the units that each request holds; 1 if not given. For Slurm, also gpus.
    id
        Column whose rows with one value are one request.
    where
        COL=A,B or COL!=A,B: use only these rows. Repeats.
    refused
        COL=A,B: these rows were refused, and count as demand with durations drawn from the rest.
    sheet
        Sheet of a workbook, or file of a zip archive. Repeats.
    duration_unit
        Unit of numeric durations, such as ms or min; seconds, unless the heading names one.
    date_format
        day-first, month-first, or a format such as "%d/%m/%Y %H:%M"; for numbers, a unit such
        as ms, or epoch-s, epoch-ms or excel; swapped if day and month were exchanged.
    decimal
        The decimal mark, point or comma, where the numbers leave it in doubt.
    timezone
        Zone whose clock decides days and hours, such as Europe/Paris.
    from_
        Use requests that start at or after this time, on the log's own clock.
    to
        Use requests that start before this time.
    open_until
        Count requests with no end as lasting until this time, or until the log's last: last.
    min_duration
        Count shorter requests, those of no length included, as lasting this long, as in 1d.
    max_duration
        Skip longer requests.
    """

    example: bool = False
    start: str | None = None
    duration: str | None = None
    end: str | None = None
    class_: Annotated[str | None, Parameter(name="--class")] = None
    size: str | None = None
    id: str | None = None
    where: list[str] | None = None
    refused: list[str] | None = None
    sheet: list[str] | None = None
    duration_unit: str | None = None
    date_format: str | None = None
    decimal: str | None = None
    timezone: str | None = None
    from_: Annotated[str | None, Parameter(name="--from")] = None
    to: str | None = None
    open_until: str | None = None
    min_duration: str | None = None
    max_duration: str | None = None

    def arguments(self, log: list[Path] | None) -> dict[str, Any]:
        """Return the arguments that tell a function which log to read, and how."""
        if bool(log) == self.example:
            raise InputError("give either a log file or --example")
        if not log:
            from ..request_logs.synthetic import EXAMPLE

            log = [EXAMPLE]
        reading = {key: value for key, value in vars(self).items() if key != "example"}
        return {"log": log if len(log) > 1 else log[0]} | reading


@Parameter(name="*")
@dataclass(frozen=True)
class Rules:
    """Costs and the admission policy to try on the log.

    Parameters
    ----------
    blocking_cost
        CLASS=X: the cost of losing a request of that class, by default 1. Repeats.
    reserve
        CLASS=UNITS: admit that class only if so many units stay free afterwards. Repeats.
    limit
        CLASS=UNITS: let that class hold at most so many units. Repeats.
    policy
        A Python policy, as module:object.
    scenario
        Scenario file that supplies the capacity, policy, costs and sizes not given otherwise,
        and any queue, schedule, waiting, retries and overflow.
    """

    blocking_cost: list[str] | None = None
    reserve: list[str] | None = None
    limit: list[str] | None = None
    policy: str | None = None
    scenario: Path | None = None

    def arguments(self) -> dict[str, Any]:
        """Return a function's ``policy``, ``blocking_cost`` and ``scenario``."""
        if sum(map(bool, (self.reserve, self.limit, self.policy))) > 1:
            raise InputError("--reserve, --limit and --policy are different policies; keep one")
        policy = imported_policy(self.policy) if self.policy else None
        if self.reserve:
            policy = blockcost.TrunkReservation(reserve=by_class("--reserve", self.reserve))
        if self.limit:
            policy = blockcost.Thresholds(limits=by_class("--limit", self.limit))
        return {
            "policy": policy,
            "blocking_cost": by_class("--blocking-cost", self.blocking_cost),
            "scenario": blockcost.load(self.scenario) if self.scenario else None,
        }
