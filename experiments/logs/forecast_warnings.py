"""What a planner must know before acting on a forecast."""

from collections.abc import Mapping, Sequence

from ...common.feedback import warn
from ...common.formatting import counted, number, percent
from ...request_logs.forecasting.days import Days
from ...request_logs.forecasting.history import WEEK, History
from ...request_logs.forecasting.level import Recent, Trend
from ...request_logs.forecasting.scoring import HoldOut
from ...request_logs.forecasting.targets import LeastCost, MaxBlocking, ServiceLevel, Sizing, Target
from ...stats.estimates import SIDE
from .forecast_figures import AtCapacity, ClassLoss, Need

#: A class is singled out if it loses this many times the share that all requests may lose.
_UNFAIR = 2
#: Last year's need is worth a warning if it was this many times today's recommendation.
_SEASONAL = 1.1
#: A forecast reaches too far if it covers this many times the days of its log.
_FAR_AHEAD = 3


def of_days(history: History, recent: Recent) -> None:
    """Warn if the log is too short, or has days missing."""
    log, usable, days_ahead = history.log, len(history.usable), recent.days_ahead
    if not history.has_whole_day:
        warn(
            f"The log covers no whole day. Its {number(24 / history.per_day, 3)} hours are taken "
            "to stand for every hour of every day, and the ranges cannot allow for busier days."
        )
    elif usable < 2 * WEEK:
        warn(
            f"With {counted(usable, 'usable day')}, the log cannot show its weekly pattern or how "
            "bad a busy day gets; the ranges may be too narrow. Two weeks or more are better."
        )
    elif days_ahead > _FAR_AHEAD * usable:
        warn(
            f"{usable:,} days of log say little about the next {days_ahead:,}; they cannot show a "
            "season or a slow trend."
        )
    if gaps := [day for day in history.left_out.get("gap", ()) if day > recent.days[0]]:
        warn(
            f"No request starts on {counted(len(gaps), 'day')} that should be busy, the first "
            f"being {log.day_name(log.days[gaps[0]])}. They are left out as gaps in the recording."
        )
    if history.fill_days > history.usable[0] + 1 and "quiet" not in history.left_out:
        warn(
            f"Requests last so long that an empty system takes {history.fill_days:,} days to fill. "
            "If any were in progress when the log began, the forecast lacks their load and the "
            "capacity is too low; add them to the log."
        )


def of_level(
    history: History,
    trend: Trend | None,
    needs: Sequence[Need],
    sizing: Sizing,
    year_before: float | None,
) -> None:
    """Warn if demand is likely to be higher than the recent days show."""
    if history.ceiling is not None:
        warn(
            f"The log looks bounded by a real capacity of about {number(history.ceiling)}: use "
            "often reaches that and hardly ever passes it. Demand that found no room is unseen, so "
            "near or above that capacity the loss is understated. If the log marks refused "
            "requests, pass --refused."
        )
    if trend and trend.per_week > 0:
        then = " and ".join(f"{number(n.capacity)} in {counted(n.days, 'day')}" for n in needs)
        warn(
            f"Demand is growing, by about {percent(trend.per_week, 2)} of today's level a week "
            f"over the last {trend.weeks} weeks. The recommendation assumes no further growth. "
            + (f"If the trend goes on, you need {then}." if needs else "--growth allows for some.")
        )
    if year_before is not None and year_before > _SEASONAL * sizing.capacity:
        warn(
            f"The same days a year earlier needed {number(year_before)}. If demand follows the "
            "seasons, the recent days understate what is coming."
        )


def of_result(
    target: Target,
    sizing: Sizing,
    classes: Mapping[str, ClassLoss],
    shown: AtCapacity,
    test: HoldOut | None,
) -> None:
    """Warn of a recommendation that may not be what was meant, or that failed its own test."""
    name, worst = max(classes.items(), key=lambda item: item[1].blocking.value)
    if (
        isinstance(target, MaxBlocking)
        and shown.capacity == sizing.capacity
        and worst.blocking.value > _UNFAIR * target.share
    ):
        warn(
            f"The target is for all requests together. Class {name!r} loses about "
            f"{percent(worst.blocking.value, 2)} of its own."
        )
    if isinstance(target, LeastCost) and not sizing.capacity:
        warn(
            "No unit saves what it costs. --unit-cost is per day, and a lost request costs 1 "
            "unless --blocking-cost says otherwise."
        )
    if test and test.sizing and test.needed is not None and test.needed > test.sizing.high:
        warn(
            f"Tested on the log's last {test.days:,} days, the forecast fell short: it gave a "
            f"range up to {number(test.sizing.high)}, and they needed {number(test.needed)}. "
            "Demand changed more than its past suggested, and may do so again."
        )


def of_backlog(days: Days, target: Target, shown: AtCapacity) -> None:
    """Warn of what requests that never give up can do."""
    if not days.pool.never_give_up.any():
        return
    at = number(shown.capacity)
    limit = f"once they offer {number(days.pool.mean_units(shown.capacity), 3)} erlangs"
    if not shown.is_stable:
        warn(
            f"At capacity {at} the system is overloaded: requests that never give up pile up "
            f"without end {limit}, and the coming days offer more. Add capacity, or let them give "
            "up."
        )
    elif shown.overload > SIDE:
        warn(
            f"At capacity {at}, requests that never give up pile up without end {limit}. Demand "
            f"is that high on {percent(shown.overload, 2)} of the forecast's days, which the waits "
            "leave out."
        )
    if not isinstance(target, ServiceLevel):
        warn(
            "Requests that never give up are never lost, so the recommendation allows them any "
            "wait. To limit it, pass --min-service-level and --within."
        )
