"""`replay`: a recorded log through a capacity and a policy."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from ...common.arrays import Bools, Floats, Ints
from ...common.errors import InputError
from ...model.policies import Policy, policy_name
from ...model.scenario import LossSystem, resources
from ...request_logs import admission
from ...request_logs.matching import system_for
from ...request_logs.reading.cells import HOUR
from ...request_logs.reading.reader import LogSource, Reading, read_log
from ...request_logs.requests import RequestLog


@dataclass(frozen=True)
class Totals:
    """Requests and their cost, for each class or for each day."""

    offered: Ints
    lost: Ints
    cost: Floats


@dataclass(frozen=True)
class BusyHour:
    """The clock hour in which the most requests started."""

    start: str
    offered: int
    lost: int
    erlangs: float  #: size × duration of those requests, per hour


@dataclass(frozen=True, eq=False)
class ReplayData:
    """What a capacity and a policy would have done to a log."""

    log: RequestLog
    capacity: float
    policy: str
    offered: int
    lost: int
    skipped: int
    peak: float
    peak_demand: float
    cost: float
    by_class: Totals
    by_day: Totals
    busy_hour: BusyHour


def replay(
    log: LogSource,
    *,
    capacity: float | None = None,
    policy: Policy | None = None,
    blocking_cost: Mapping[str, float] | None = None,
    scenario: LossSystem | None = None,
    **reading: Unpack[Reading],
) -> ReplayData:
    """Run a log's requests through a capacity and a policy, from an empty start.

    Parameters
    ----------
    log
        A file (CSV, Excel, Parquet, JSON or a known export), a pandas frame, or a list of them.
    capacity
        Units of the one resource.
    policy
        A built-in policy or a function; by default, admit whatever fits.
    blocking_cost
        The cost of losing a request, by class name; by default 1.
    scenario
        Supplies whichever of those three is not given, and the sizes if the log has none.
    **reading
        Which columns and rows to read, and how, such as ``start``, ``class_``, ``size`` and
        ``where``; see ``docs/reading-logs.md``.
    """
    if scenario is None and capacity is None:
        raise InputError("capacity is missing; pass --capacity, or a --scenario that has one")
    requests, system = system_for(
        read_log(log, reading),
        capacity=capacity,
        policy=policy,
        blocking_cost=blocking_cost,
        scenario=scenario,
    )
    outcome = admission.under(requests, system)
    lost = ~outcome.admitted
    cost = lost * np.array([traffic.blocking_cost for traffic in system.classes])[requests.class_of]
    unlimited = admission.shared(requests, None) if lost.any() else outcome
    by_class = _totals(requests.class_of, len(system.classes), lost, cost)
    (units,) = resources(system).values()
    return ReplayData(
        log=requests,
        capacity=units,
        policy=policy_name(system.policy),
        offered=len(requests),
        lost=int(lost.sum()),
        skipped=requests.skipped_count,
        peak=float(outcome.in_use.max()),
        peak_demand=float(unlimited.in_use.max()),
        cost=float(by_class.cost.sum()),
        by_class=by_class,
        by_day=_totals(requests.day_of, len(requests.days), lost, cost),
        busy_hour=_busy_hour(requests, lost),
    )


def _totals(group: Ints, groups: int, lost: Bools, cost: Floats) -> Totals:
    return Totals(
        offered=np.bincount(group, minlength=groups),
        lost=np.bincount(group[lost], minlength=groups),
        cost=np.bincount(group, cost, groups).astype(float),
    )


def _busy_hour(log: RequestLog, lost: Bools) -> BusyHour:
    hour = log.clock // HOUR
    busiest = int(hour.min() + np.bincount(hour - hour.min()).argmax())
    within = hour == busiest
    return BusyHour(
        start=log.time_name(busiest * HOUR),
        offered=int(within.sum()),
        lost=int(lost[within].sum()),
        erlangs=float(log.size[within] @ log.duration[within] / HOUR),
    )
