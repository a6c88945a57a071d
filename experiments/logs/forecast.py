"""`forecast`: from a log to the coming days' loss, and a capacity."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np

from ...common import checks
from ...common.arrays import Floats
from ...common.errors import InputError
from ...model import units
from ...model.outcomes import Outcomes
from ...model.policies import Policy
from ...model.scenario import LossSystem, resources
from ...request_logs.figures import read_within
from ...request_logs.forecasting.days import as_recorded
from ...request_logs.forecasting.history import History, history_of
from ...request_logs.forecasting.level import Recent, Trend, recent_days, trend_of
from ...request_logs.forecasting.outcomes import coming_outcomes
from ...request_logs.forecasting.outlook import at_level, outlook
from ...request_logs.forecasting.replays import Pool, pool_for
from ...request_logs.forecasting.scoring import HoldOut, hold_out, last_days
from ...request_logs.forecasting.targets import (
    Budget,
    LeastCost,
    MaxBlocking,
    ServiceLevel,
    Sizing,
    Target,
)
from ...request_logs.matching import main_resource, system_for, with_waiting
from ...request_logs.reading.reader import LogSource, Reading, read_log
from ...request_logs.requests import RequestLog
from ...sim.execution.executors import seed_from
from ...sim.options import Seed
from ...stats.estimates import Estimate
from . import forecast_warnings
from .forecast_figures import AtCapacity, ClassLoss, Need, at_capacity, class_losses, curve

_USUAL_BLOCKING, _USUAL_LEVEL = 0.01, 0.99
#: Ten years, which is far more than any log can speak for.
_MOST_DAYS = 3660
#: A trend is followed to the end of the forecast, and for a quarter if that is longer.
_QUARTER = 91
#: Fifty-two weeks, so that the weekdays agree.
_YEAR = 364


@dataclass(frozen=True, kw_only=True, eq=False)
class ForecastData:
    """The coming days at one capacity, the capacity to recommend, and the evidence."""

    log: RequestLog
    history: History
    recent: Recent
    scenario: LossSystem | None  #: the user's, at the capacity shown
    system: LossSystem  #: that, or else one that holds the log's classes, costs and policy
    growth: float
    target: Target
    sizing: Sizing
    shown: AtCapacity  #: at the capacity given, or else at the one recommended
    curve: list[AtCapacity]
    classes: dict[str, ClassLoss]
    outcomes: dict[str, Outcomes[Estimate]] | None  #: with a scenario or a service level
    within: float | None
    never_give_up: bool  #: whether every class waits or retries for ever
    by_hour: Floats  #: (7, 24) the mean requests lost at the capacity shown
    recorded_lost: Floats  #: on each of the log's own days, at the capacity shown
    trend: Trend | None
    if_trend_goes_on: list[Need]
    year_before: float | None  #: the capacity that the same days needed a year earlier
    hold_out: HoldOut | None
    seed: int

    @property
    def is_queue(self) -> bool:
        """Whether every request starts in the end, so that only its wait is of interest."""
        return self.within is not None and self.never_give_up


def forecast(
    log: LogSource,
    *,
    capacity: float | None = None,
    max_blocking: float | None = None,
    budget: float | None = None,
    level: float | None = None,
    unit_cost: float | None = None,
    min_service_level: float | None = None,
    within: float | str | None = None,
    days: int = 28,
    growth: float = 1.0,
    policy: Policy | None = None,
    blocking_cost: Mapping[str, float] | None = None,
    scenario: LossSystem | None = None,
    rng: Seed = 0,
    **reading: Unpack[Reading],
) -> ForecastData:
    """Forecast the loss on the days that follow a log, and recommend a capacity for them.

    Parameters
    ----------
    log
        A file or a pandas frame, as for `replay`. It is taken to hold every request offered.
    capacity
        The capacity whose loss to forecast; by default the scenario's, or the one recommended.
    max_blocking
        Recommend the capacity that loses at most this share of all requests; by default 0.01.
    budget, level
        Or the one at which a day's lost requests cost at most `budget`, with probability `level`
        (by default 0.99).
    unit_cost
        Or the one with the least total cost, if a unit costs this much per day.
    min_service_level, within
        Or the one at which this share of all requests starts `within` a time, such as ``"20 s"``.
        This target may be combined with `max_blocking` or `budget`. With neither, and no
        scenario, requests wait until they can start.
    days
        How many days to forecast, from the log's last.
    growth
        A factor on demand: 1.3 is 30% more requests.
    policy, blocking_cost, scenario
        As for `replay`: the scenario may add waiting, retries, overflow and a schedule.
    rng
        The seed. It is fixed by default, so that the same log gets the same recommendation.
    **reading
        As for `replay`.
    """
    for_loss = _target(max_blocking, budget, level, unit_cost)
    target = _with_service_level(for_loss, min_service_level, within)
    with checks.at("days"):
        days = checks.whole(units.in_unit(days, "d"), 1, _MOST_DAYS)
    growth = checks.named("growth", checks.factor, growth)
    capacity = checks.optional("capacity", checks.non_negative, capacity)
    seed = seed_from(rng)
    requests, system = system_for(
        read_log(log, reading),
        capacity=capacity,
        policy=policy,
        blocking_cost=blocking_cost,
        scenario=scenario,
    )
    if scenario is not None:
        capacity = resources(system)[main_resource(system)]
    elif target and not for_loss:
        system = with_waiting(system)
    pool = pool_for(requests, system, seed, read_within(requests, system, within))
    if target is None and pool.never_give_up.all():
        # No capacity loses anything, so the usual share is that of the requests that start late.
        target, pool = ServiceLevel(1 - _USUAL_BLOCKING), replace(pool, within=pool.within or 0.0)
    target = target or MaxBlocking(_USUAL_BLOCKING)
    history = history_of(requests)
    recent = recent_days(history, days)
    for_outlook, for_trend, for_test = np.random.default_rng(seed).spawn(3)
    # The test comes first, so that its replays are freed before the forecast makes its own.
    test = None
    if (first := last_days(history, days)) is not None:
        test = hold_out(history, first, pool, target, capacity if growth == 1 else None, for_test)
    trend = trend_of(history)
    needs = _if_trend_goes_on(history, recent, trend, pool, target, growth, for_trend)
    coming = outlook(history, recent, pool, growth, for_outlook)
    sizing = target.size(coming)
    capacity = sizing.capacity if capacity is None else capacity
    every_day = as_recorded(history, pool, np.arange(len(history.work)))
    has_outcomes = (scenario is not None or within is not None) and coming.is_stable(capacity)
    data = ForecastData(
        log=requests,
        history=history,
        recent=recent,
        scenario=scenario and pool.at(capacity),
        system=pool.at(capacity),
        growth=growth,
        target=target,
        sizing=sizing,
        shown=at_capacity(coming, capacity),
        curve=curve(coming, sizing, capacity),
        classes=class_losses(coming, capacity),
        outcomes=coming_outcomes(coming, capacity) if has_outcomes else None,
        within=pool.within,
        never_give_up=bool(pool.never_give_up.all()),
        by_hour=coming.by_hour(capacity),
        recorded_lost=every_day.at(capacity).lost / history.per_day,
        trend=trend,
        if_trend_goes_on=needs,
        year_before=_year_before(history, days, pool, target) if growth == 1 else None,
        hold_out=test,
        seed=seed,
    )
    forecast_warnings.of_days(history, recent)
    forecast_warnings.of_level(history, trend, needs, sizing, data.year_before)
    forecast_warnings.of_result(target, sizing, data.classes, data.shown, test)
    forecast_warnings.of_backlog(coming, target, data.shown)
    return data


def _target(
    max_blocking: float | None, budget: float | None, level: float | None, unit_cost: float | None
) -> MaxBlocking | Budget | LeastCost | None:
    if sum(given is not None for given in (max_blocking, budget, unit_cost)) > 1:
        raise InputError("--max-blocking, --budget and --unit-cost are different targets; keep one")
    if budget is not None:
        level = checks.optional("level", checks.fraction, level) or _USUAL_LEVEL
        return Budget(checks.named("budget", checks.non_negative, budget), level)
    if level is not None:
        raise InputError("level: this is the chance of keeping to a budget; add --budget")
    if unit_cost is not None:
        return LeastCost(checks.named("unit_cost", checks.positive, unit_cost))
    share = checks.optional("max_blocking", checks.fraction, max_blocking)
    return MaxBlocking(share) if share else None


def _with_service_level(
    other: MaxBlocking | Budget | LeastCost | None, share: float | None, within: object
) -> Target | None:
    if share is None:
        return other
    if within is None:
        raise InputError("min_service_level: say within what time, as in --within 20s")
    if isinstance(other, LeastCost):
        raise InputError("--min-service-level and --unit-cost are different targets; keep one")
    return ServiceLevel(checks.named("min_service_level", checks.fraction, share), other)


def _if_trend_goes_on(
    history: History,
    recent: Recent,
    trend: Trend | None,
    pool: Pool,
    target: Target,
    growth: float,
    rng: np.random.Generator,
) -> list[Need]:
    """Return the capacity that rising demand will need after the forecast's days, and later."""
    today = recent.weight @ (history.work[recent.days] * recent.to_today)
    # A log that a real capacity has smoothed does not show what more demand would need.
    if trend is None or trend.per_week < 0 or not today or history.ceiling is not None:
        return []
    needs = []
    for ahead in sorted({recent.days_ahead, max(recent.days_ahead, _QUARTER)}):
        factor = growth * float(trend.work_on(ahead) / today)
        then = at_level(history, recent, pool, factor, rng)
        needs.append(Need(ahead, factor, target.size(then).capacity))
    return needs


def _year_before(history: History, days: int, pool: Pool, target: Target) -> float | None:
    """Return what the same days needed a year earlier, if the log has most of them."""
    first = len(history.work) - _YEAR
    same = history.usable[(history.usable >= first) & (history.usable < first + days)]
    if days > _YEAR or len(same) <= days / 2:
        return None
    return target.size(as_recorded(history, pool, same)).capacity
