"""`replay`: a recorded log through a capacity and a policy."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from ...common.arrays import Bools, Floats, Ints
from ...common.errors import InputError
from ...common.feedback import warn
from ...model.outcomes import Outcomes
from ...model.policies import Policy, policy_name
from ...model.scenario import LossSystem, resources
from ...request_logs import admission
from ...request_logs.figures import Peaks, outcomes_of, peaks_of, read_within
from ...request_logs.matching import main_resource, system_for
from ...request_logs.reading.cells import HOUR
from ...request_logs.reading.reader import LogSource, Reading, read_log
from ...request_logs.requests import RequestLog
from ...sim.execution.executors import seed_from
from ...sim.options import Seed


@dataclass(frozen=True)
class Totals:
    """Requests, their cost and the most units in use, for each class or for each day."""

    offered: Ints
    lost: Ints
    cost: Floats
    peak: Floats
    peak_demand: Floats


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
    system: LossSystem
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
    outcomes: dict[str, Outcomes[float]]
    within: float | None
    seed: int | None  #: None if nothing was drawn
    prices: dict[str, dict[str, float]] | None  #: the mean and the total, by class
    request_prices: Floats | None  #: NaN for a lost request


def replay(
    log: LogSource,
    *,
    capacity: float | None = None,
    policy: Policy | None = None,
    blocking_cost: Mapping[str, float] | None = None,
    scenario: LossSystem | None = None,
    within: float | str | None = None,
    prices: bool = False,
    rng: Seed = None,
    **reading: Unpack[Reading],
) -> ReplayData:
    """Run a log's requests through a capacity and a policy, from an empty start.

    Parameters
    ----------
    log
        A file (CSV, Excel, Parquet, JSON or a known export), a pandas frame, or a list of them.
    capacity
        Units of the resource that the requests hold; under a schedule, in its largest slot.
    policy
        A built-in policy or a function; by default, admit whatever fits.
    blocking_cost
        The cost of losing a request, by class name; by default 1.
    scenario
        Supplies whichever of those three is not given, and the sizes if the log has none.
        Its queue, schedules and each class's ``wait``, ``retry`` and ``overflow`` apply too.
    within
        Report the share of requests that start within this time, such as ``"20 s"``.
    prices
        Give each admitted request its price: the log's cost with it, less the cost without it.
    rng
        A seed or generator for patience and retries; drawn and reported if not given.
    **reading
        Which columns and rows to read, and how, such as ``start``, ``class_``, ``size`` and
        ``where``; see ``docs/reference/logs.md``.
    """
    if scenario is None and capacity is None:
        raise InputError("capacity is missing; pass --capacity, or a --scenario that has one")
    seed = seed_from(rng)
    requests, system = system_for(
        read_log(log, reading),
        capacity=capacity,
        policy=policy,
        blocking_cost=blocking_cost,
        scenario=scenario,
    )
    time_limit = read_within(requests, system, within)
    # Prices come first, while a policy that has a memory is still as it was given.
    request_prices = admission.prices(requests, system, seed) if prices else None
    outcome = admission.under(requests, system, seed)
    if outcome.stuck:
        warn(f"{outcome.stuck}. Each counts as lost, and its wait is left out of the mean.")
    lost = ~outcome.admitted
    demand = peaks_of(requests)
    is_same = not (lost.any() or outcome.overflowed.any() or admission.may_be_late(system))
    peaks = demand if is_same else peaks_of(requests, outcome)
    by_class, by_day = _totals(outcome, peaks, demand)
    if request_prices is not None:
        request_prices[lost] = np.nan
    return ReplayData(
        log=requests,
        system=system,
        capacity=resources(system)[main_resource(system)],
        policy=policy_name(system.policy),
        offered=len(requests),
        lost=int(lost.sum()),
        skipped=requests.skipped_count,
        peak=float(by_day.peak.max()),
        peak_demand=float(by_day.peak_demand.max()),
        cost=float(by_class.cost.sum()),
        by_class=by_class,
        by_day=by_day,
        busy_hour=_busy_hour(requests, lost),
        outcomes=outcomes_of(outcome, system, time_limit),
        within=time_limit,
        seed=seed if admission.is_random(system) else None,
        prices=None if request_prices is None else _by_class(requests, request_prices),
        request_prices=request_prices,
    )


def _totals(outcome: admission.Replayed, peaks: Peaks, demand: Peaks) -> tuple[Totals, Totals]:
    def totals(group: Ints, peak: Floats, peak_demand: Floats) -> Totals:
        return Totals(
            offered=np.bincount(group, minlength=len(peak)),
            lost=np.bincount(group[~outcome.admitted], minlength=len(peak)),
            cost=np.bincount(group, outcome.cost, len(peak)).astype(float),
            peak=peak,
            peak_demand=peak_demand,
        )

    log = outcome.log
    return (
        totals(log.class_of, peaks.by_class, demand.by_class),
        totals(log.day_of, peaks.by_day, demand.by_day),
    )


def _by_class(log: RequestLog, prices: Floats) -> dict[str, dict[str, float]]:
    priced = ~np.isnan(prices)
    counts = np.bincount(log.class_of[priced], minlength=len(log.class_names)).tolist()
    totals = np.bincount(log.class_of[priced], prices[priced], len(counts)).astype(float).tolist()
    return {
        name: {"mean": total / count if count else np.nan, "total": total}
        for name, count, total in zip(log.class_names, counts, totals, strict=True)
    }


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
