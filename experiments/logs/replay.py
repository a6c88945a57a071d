"""`replay`: a recorded log through a capacity and a policy."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Unpack

import numpy as np
import pandas as pd

from ...common import checks
from ...common.arrays import Bools, Floats
from ...common.errors import InputError, shown
from ...common.formatting import number, percent
from ...model.policies import Policy, policy_name
from ...model.scenario import LossSystem, resources, sizes
from ...model.spec import table_of
from ...model.traffic import TrafficClass
from ...report import colours
from ...report.page import Chart, Page, Table
from ...report.result import Result, command
from ...request_logs import admission
from ...request_logs.reading.cells import HOUR
from ...request_logs.reading.reader import LogSource, Reading, read_log
from ...request_logs.requests import RequestLog
from . import showing

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Replay(Result):
    """What a capacity and a policy would have done to a log.

    Attributes
    ----------
    offered, lost, skipped
        Requests replayed, those of them refused, and rows left out.
    peak, peak_demand
        The most units in use at once, and the most had nothing been refused.
    cost
        The blocking costs of the lost requests, added up.
    """

    _command: ClassVar[str] = "replay"
    offered: int
    lost: int
    skipped: int
    peak: float
    peak_demand: float
    cost: float
    _log: RequestLog
    _system: LossSystem
    _refused: Bools

    def to_frame(self) -> pd.DataFrame:
        """Return the requests offered and lost, and the cost, on each calendar day."""
        log = self._log
        return pd.DataFrame(
            {
                "day": np.array(log.days).astype("datetime64[D]" if log.dated else int),
                "offered": log.per_day().astype(int),
                "lost": log.per_day(self._refused).astype(int),
                "cost": log.per_day(self._refused * _costs(self._system)[log.class_of]),
            }
        )

    def _by_class(self) -> dict[str, dict[str, float]]:
        log = self._log
        offered, lost = (
            np.bincount(which, minlength=len(log.class_names)).tolist()
            for which in (log.class_of, log.class_of[self._refused])
        )
        return {
            c.name: {"offered": offered[j], "lost": lost[j], "cost": lost[j] * c.blocking_cost}
            for j, c in enumerate(self._system.classes)
        }

    def _busy_hour(self) -> dict[str, Any]:
        """The clock hour in which the most requests started."""
        log = self._log
        hour = log.clock // HOUR
        busiest = int(hour.min() + np.bincount(hour - hour.min()).argmax())
        within = hour == busiest
        return {
            "start": log.time_name(busiest * HOUR),
            "offered": int(within.sum()),
            "lost": int(self._refused[within].sum()),
            "erlangs": float(log.size[within] @ log.duration[within] / HOUR),
        }

    def _keys(self) -> dict[str, Any]:
        log, daily = self._log, self.to_frame()
        return {
            "offered": self.offered,
            "lost": self.lost,
            "skipped": self.skipped,
            "peak": _plain(self.peak),
            "peak_demand": _plain(self.peak_demand),
            "cost": self.cost,
            "classes": self._by_class(),
            "busy_hour": self._busy_hour(),
            "days": daily.assign(day=list(map(log.day_name, log.days))).to_dict("records"),
            "skipped_rows": log.skipped,
            "columns": log.columns,
        }

    def _more_frames(self) -> dict[str, pd.DataFrame]:
        skipped = [(row, why) for why, rows in self._log.skipped.items() for row in rows.tolist()]
        classes = pd.DataFrame.from_dict(self._by_class(), orient="index")
        return {
            "classes": classes.reset_index(names="class"),
            "skipped": pd.DataFrame(sorted(skipped), columns=["row", "reason"]),
        }

    def _page(self) -> Page:
        log, system, busy = self._log, self._system, self._busy_hour()
        (capacity,) = resources(system).values()
        lost = log.per_day(self._refused)
        worst = f", on {log.day_name(log.days[lost.argmax()])}" if self.lost else ""
        figures = [
            ("Days", f"{len(lost):,}, {log.day_name(log.days[0])} to {log.day_name(log.days[-1])}"),
            ("Rows skipped", f"{self.skipped:,}"),
            ("Most units in use", number(self.peak, 15)),
            ("Most units, had none been refused", number(self.peak_demand, 15)),
            ("Lost per day, mean", number(lost.mean(), 3)),
            ("Lost on the worst day", f"{lost.max():,.0f}{worst}"),
            ("Busy hour", busy["start"]),
            ("Offered and lost in it", f"{busy['offered']:,} and {busy['lost']:,}"),
        ]
        classes = [
            (
                *(name, f"{row['offered']:,}", f"{row['lost']:,}"),
                percent(row["lost"] / row["offered"] if row["offered"] else None, 3),
                number(row["cost"], 12),
            )
            for name, row in self._by_class().items()
        ]

        def draw(axes: "Axes") -> None:
            showing.daily_bars(axes, log, lost, "Lost", colours.RED)
            axes.set(title=f"Loss per day at capacity {capacity:g}", ylabel="Requests lost")

        return Page(
            title="Replay of a log",
            answer=(
                f"At capacity {capacity:g}, {self.lost:,} of {self.offered:,} requests are lost "
                f"({percent(self.lost / self.offered, 3)}), at a cost of {number(self.cost, 12)}."
            ),
            tables=[
                Table("By class", ("Class", "Offered", "Lost", "Share lost", "Cost"), classes),
                Table("The log", ("Figure", "Value"), figures),
            ],
            charts=[Chart("days", "Requests lost on each calendar day.", draw)],
            method=[
                *showing.reading_note(log),
                (
                    f"Policy: {policy_name(system.policy)}. The system starts empty, releases come "
                    "before admissions at the same instant, and equal starts go in file order."
                ),
            ],
        )


def _plain(units: float) -> float:
    return int(units) if units.is_integer() else units


def _costs(system: LossSystem) -> Floats:
    return np.array([traffic.blocking_cost for traffic in system.classes])


@command
def replay(
    log: LogSource,
    *,
    capacity: float | None = None,
    policy: Policy | None = None,
    blocking_cost: Mapping[str, float] | None = None,
    scenario: LossSystem | None = None,
    **reading: Unpack[Reading],
) -> Replay:
    """Run a log's requests through a capacity and a policy, from an empty start.

    Parameters
    ----------
    log
        A file (CSV, TSV, Excel, Parquet, or any of them compressed) or a pandas frame.
    capacity
        Units of the one resource.
    policy
        A built-in policy or a function; by default, admit whatever fits.
    blocking_cost
        The cost of losing a request, by class name; by default 1.
    scenario
        Supplies whichever of those three is not given, and the sizes if the log has none.
    **reading
        ``start``, ``duration``, ``end``, ``class_``, ``size``, ``duration_unit``,
        ``date_format``, ``decimal``, ``timezone``, ``from_`` and ``to``; see ``docs/logs.md``.
    """
    if scenario is None and capacity is None:
        raise InputError("capacity is missing; pass --capacity, or a --scenario that has one")
    if not isinstance(scenario, LossSystem | None):
        raise InputError(f"scenario: {shown(scenario)} is not one; pass blockcost.load(path)")
    if scenario and len(resources(scenario)) > 1:
        raise InputError("scenario: a log is replayed on one resource; keep one in its capacity")
    if capacity is not None:
        with checks.at("capacity"):
            capacity = checks.non_negative(capacity)
    requests = read_log(log, reading)
    showing.warn_of_skipped(requests)
    if scenario is None:
        system = _averages(requests, capacity or 0)
    else:
        requests, system = _matched(requests, scenario, capacity)
    system = _with_costs(
        system.replace(policy=system.policy if policy is None else policy), blocking_cost
    )
    outcome = admission.under(requests, system)
    refused = ~outcome.admitted
    lost_by_class = np.bincount(requests.class_of[refused], minlength=len(system.classes))
    unlimited = admission.shared(requests, None) if refused.any() else outcome
    return Replay(
        offered=len(requests),
        lost=int(refused.sum()),
        skipped=showing.skipped_count(requests),
        peak=float(outcome.in_use.max()),
        peak_demand=float(unlimited.in_use.max()),
        cost=float(lost_by_class @ _costs(system)),
        _log=requests,
        _system=system,
        _refused=refused,
    )


def _averages(log: RequestLog, capacity: float) -> LossSystem:
    """Describe a log's classes by their averages, in hours, for a policy to read."""
    counts = np.bincount(log.class_of)
    held = np.bincount(log.class_of, log.duration) / counts / HOUR
    largest = np.zeros(len(counts))
    np.maximum.at(largest, log.class_of, log.size)
    hours = max(int(np.ptp(log.start)) / HOUR, held.mean())
    classes = [
        TrafficClass(
            name=name, arrival_rate=counts[j] / hours, mean_holding=held[j], size=largest[j]
        )
        for j, name in enumerate(log.class_names)
    ]
    return LossSystem(capacity=capacity, horizon=hours, classes=tuple(classes))


def _matched(
    log: RequestLog, scenario: LossSystem, capacity: float | None
) -> tuple[RequestLog, LossSystem]:
    """Number a log's classes as a scenario does, and take its sizes if the log has none."""
    names = tuple(traffic.name for traffic in scenario.classes)
    if "class" not in log.columns and len(names) == 1:
        log = replace(log, class_names=names)
    elif set(log.class_names) - set(names) and set((split := log.by_size()[0]).class_names) & (
        set(names) - set(log.class_names)
    ):
        log = split
    elif "class" not in log.columns:
        raise InputError("the scenario has several classes; name the log's column with --class")
    with checks.at(f"{log.source}: the scenario must have each of the log's classes"):
        position = [names.index(checks.one_of(name, names, "class")) for name in log.class_names]
    log = replace(log, class_of=np.array(position)[log.class_of], class_names=names)
    if "size" not in log.columns:
        log = replace(log, size=np.array(sizes(scenario))[log.class_of, 0])
    changes: dict[str, Any] = {"start": "empty"}
    if capacity is not None:
        (resource,) = resources(scenario)
        changes["capacity"] = {resource: capacity} if resource else capacity
    return log, scenario.replace(**changes)


def _with_costs(system: LossSystem, costs: Mapping[str, float] | None) -> LossSystem:
    names = [traffic.name for traffic in system.classes]
    with checks.at("blocking_cost"):
        given = table_of(checks.non_negative, costs or {}, 'by class, such as {"video": 5}')
        cost = {checks.one_of(name, names, "class"): value for name, value in given.items()}
    classes = [c.replace(blocking_cost=cost.get(c.name, c.blocking_cost)) for c in system.classes]
    return system.replace(classes=classes)
