"""The view of `forecast`."""

from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from ...common.formatting import MISSING, counted, level_name, number, percent
from ...experiments.logs.forecast import ForecastData
from ...model.features import Feature, features_of
from ...model.policies import policy_name
from ...request_logs.admission import may_be_late
from ...request_logs.forecasting.history import WEEK
from ...request_logs.forecasting.level import LEAST_TREND_WEEKS
from ...request_logs.forecasting.scoring import HoldOut
from ...request_logs.forecasting.targets import Budget, LeastCost, MaxBlocking, ServiceLevel, Target
from ...stats.estimates import Estimate
from ..page import Page, Table, WithInterval
from ..view import View
from .forecast_charts import charts
from .log_charts import weekday_names
from .log_reading import reading_keys, reading_notes, skipped_frame
from .outcomes import outcome_rows, outcome_tables

_WORST_DAYS = 5
_RANGE = (
    "is over the whole period, and is as likely to be higher as lower; brackets hold it 19 times "
    "in 20."
)
_WHY_LEFT_OUT = {
    "quiet": "nearly empty, before or after the traffic",
    "partial": "recorded only in part",
    "gap": "gaps in the recording",
    "filling": "too early for the long stays to have built up",
}


def keys(data: ForecastData) -> dict[str, Any]:
    history, trend, test = data.history, data.trend, data.hold_out
    return {
        "capacity": _plain(data.sizing.capacity),
        "capacity_range": {"low": _plain(data.sizing.low), "high": _plain(data.sizing.high)},
        "target": _target_keys(data.target),
        "at_capacity": _plain(data.shown.capacity),
        "daily": data.shown.lost,
        "daily_cost": data.shown.cost,
        "blocking": data.shown.blocking,
        "service_level": data.shown.service_level,
        "classes": data.classes,
        "outcomes": data.outcomes,
        "curve": frame(data).to_dict("records"),
        "days": data.recent.days_ahead,
        "growth": data.growth,
        "trend": trend and {"per_week": trend.per_week, "needs": data.if_trend_goes_on},
        "year_before": data.year_before,
        "ceiling": history.ceiling,
        "self_test": test and _test_keys(test),
        "days_used": len(data.recent.days),
        "days_left_out": {why: _names(data, days) for why, days in history.left_out.items()},
        "half_life": data.recent.half_life,
        "offered": len(data.log),
        "seed": data.seed,
        **reading_keys(data.log),
    }


def _plain(units: float) -> float:
    return int(units) if float(units).is_integer() else units


def _names(data: ForecastData, positions: Any) -> list[str]:
    return [data.log.day_name(data.log.days[position]) for position in positions]


def _target_keys(target: Target) -> dict[str, float]:
    match target:
        case ServiceLevel(share, also):
            return {"min_service_level": share} | (_target_keys(also) if also else {})
        case MaxBlocking(share):
            return {"max_blocking": share}
        case Budget(cost, level):
            return {"budget": cost, "level": level}
        case LeastCost(unit_cost):
            return {"unit_cost": unit_cost}


def _test_keys(test: HoldOut) -> dict[str, Any]:
    names = ("first_day", "days", "at_capacity", "mean", "needed", "score", "forecast", "replay")
    return {name: getattr(test, name) for name in names}


def frame(data: ForecastData) -> pd.DataFrame:
    """Return loss against capacity: the share lost with its range, and the figures of a day."""
    return pd.DataFrame(
        {
            "capacity": _plain(point.capacity),
            "blocking": point.blocking.value,
            "blocking_low": point.blocking.low,
            "blocking_high": point.blocking.high,
            "mean_lost": point.lost.mean,
            "lost_95": point.lost.quantiles["0.95"],
            "lost_99": point.lost.quantiles["0.99"],
            "mean_cost": point.cost.mean,
        }
        | ({"service_level": point.service_level.value} if point.service_level else {})
        for point in data.curve
    )


def more_frames(data: ForecastData) -> dict[str, pd.DataFrame]:
    history = data.history
    days = {
        "day": _names(data, range(len(history.work))),
        "offered": history.requests.astype(int),
        "peak_demand": history.peak,
        "lost": data.recorded_lost.round().astype(int),
        "weight": np.bincount(data.recent.days, data.recent.weight, len(history.work)),
    }
    hours = pd.DataFrame(data.by_hour, index=list(weekday_names(data.log)), columns=range(24))
    frames = {
        "days": pd.DataFrame(days),
        "hours": hours.reset_index(names="weekday"),
        "skipped": skipped_frame(data.log),
    }
    if figures := list(outcome_rows(data.outcomes, data.system, data.within)):
        rows = [(name, key, x.value, x.low, x.high) for name, key, x in figures]
        frames["outcomes"] = pd.DataFrame(rows, columns=["class", "figure", "value", "low", "high"])
    return frames


def page(data: ForecastData) -> Page:
    tables = [_service_table(data) if data.is_queue else _curve_table(data)]
    if len(data.classes) > 1 and not data.is_queue:
        tables.append(_class_table(data))
    heading = f"At capacity {number(data.shown.capacity)}"
    tables += outcome_tables({heading: data.outcomes}, data.system, data.within)
    if data.recorded_lost.any() and data.shown.is_stable:
        tables.append(_worst_days(data))
    if data.hold_out:
        tables.append(_test_table(data.hold_out))
    title = f"Capacity forecast from {PurePath(data.log.source).name}"
    return Page(title, _answer(data), tables, charts(data), _method(data), data.scenario, data.seed)


def _answer(data: ForecastData) -> str:
    sizing, shown, days = data.sizing, data.shown, data.recent.days_ahead
    period = f"the {counted(days, 'day')} from {data.log.day_name(data.log.days.stop)}"
    if data.growth != 1:
        change = percent(abs(data.growth - 1), 3)
        period += f", with {change} {'more' if data.growth > 1 else 'less'} demand"
    goal = _goal(data.target, data.within)
    advice = f"For {period}, plan a capacity of {number(sizing.capacity)} {goal}."
    if sizing.low < sizing.high:
        advice += (
            f" Those days may turn out to need anything from {number(sizing.low)} to "
            f"{number(sizing.high)}."
        )
    likely, bad_day = shown.blocking.value, shown.lost.quantiles["0.95"]
    loss = (
        f"At {number(shown.capacity)} the share lost is likely to be "
        f"{f'about {_share(likely)}' if likely else 'zero'}"
        f"{f', and could reach {_share(shown.blocking.high)}' if shown.blocking.high else ''}. A "
        f"day loses {_count(shown.lost.mean)} requests on average, and 19 days in 20 lose "
        f"{f'at most {_count(bad_day)}' if bad_day else 'none'}."
    )
    if data.never_give_up:
        loss = f"At {number(shown.capacity)}, no request is lost, since none gives up."
    elif not shown.lost.mean:
        loss = f"At {number(shown.capacity)}, no day of the forecast loses anything."
    if not shown.is_stable:
        loss = f"At {number(shown.capacity)}, requests pile up without end."
    elif shown.service_level and may_be_late(data.system):
        loss += f" About {_share(shown.service_level.value)} start {_in_time(data.within)}."
    if Feature.SCHEDULE in features_of(data.system):
        loss += " A capacity is that of the schedule's largest slot; the others move with it."
    return f"{advice}\n{loss}"


def _goal(target: Target, within: float | None) -> str:
    match target:
        case MaxBlocking(share):
            return f"to lose at most {level_name(share)} of requests"
        case ServiceLevel(share, also):
            more = f" and {_goal(also, within)}" if also else ""
            return f"to start {level_name(share)} of requests {_in_time(within)}{more}"
        case Budget(cost, level):
            days = f"{level_name(level)} of days"
            return f"to keep the cost of lost requests within {cost:,g} on {days}"
        case LeastCost(unit_cost):
            return f"for the least total cost, at {unit_cost:,g} a unit per day"


def _in_time(within: float | None) -> str:
    return f"within {getattr(within, 'text', number(within))}" if within else "at once"


def _count(value: float) -> str:
    """Round as a person would: whole numbers from 10, and two digits below."""
    return number(value, 2) if value >= 0.01 or not value else "<0.01"


def _share(value: float) -> str:
    """Round a share to two digits, but never to 0% or 100%."""
    if 0 < value < 1e-4:
        return "<0.01%"
    return ">99.9%" if 0.999 < value < 1 else percent(value, 3 if value > 0.9 else 2)


def _with_range(share: Estimate) -> str:
    return WithInterval(_share(share.value), f"({_share(share.low)} to {_share(share.high)})")


def _marked(data: ForecastData, capacity: float) -> str:
    return number(capacity) + (" *" if capacity == data.sizing.capacity else "")


def _service_table(data: ForecastData) -> Table:
    rows = [
        (_marked(data, point.capacity), _with_range(point.service_level))
        for point in data.curve
        if point.service_level
    ]
    header = ("Capacity", f"Start {_in_time(data.within)}")
    return Table(
        "Service level against capacity", header, rows, f"* Recommended. The share {_RANGE}"
    )


def _curve_table(data: ForecastData) -> Table:
    header = ["Capacity", "Share lost", "Lost a day", "95% day", "99% day"]
    has_costs = any(point.cost != point.lost for point in data.curve)
    unit_cost = data.target.unit_cost if isinstance(data.target, LeastCost) else None
    rows = []
    for point in data.curve:
        row = [_marked(data, point.capacity), _with_range(point.blocking), _count(point.lost.mean)]
        row += [_count(point.lost.quantiles[level]) for level in ("0.95", "0.99")]
        if point.service_level:
            row.append(_with_range(point.service_level))
        if has_costs:
            row.append(_count(point.cost.mean))
        if unit_cost is not None:
            row.append(number(unit_cost * point.capacity + point.cost.mean, 4))
        rows.append(row)
    if data.within is not None:
        header.append(f"Start {_in_time(data.within)}")
    if has_costs:
        header.append("Cost a day")
    if unit_cost is not None:
        header.append("Total a day")
    note = (
        f"* Recommended. The share lost {_RANGE} Lost a day is an average, which rare busy spells "
        "pull up. One day in 20 loses more than the 95% day, and one in 100 more than the 99% day."
    )
    if isinstance(data.target, MaxBlocking) and any(
        point.capacity < data.sizing.capacity and point.blocking.value <= data.target.share
        for point in data.curve
    ):
        note += " Less than the recommendation may do, but would not have on the recent days."
    return Table("Loss against capacity", header, rows, note)


def _class_table(data: ForecastData) -> Table:
    rows = [
        (name, _count(loss.offered), _count(loss.lost), _with_range(loss.blocking))
        for name, loss in data.classes.items()
    ]
    header = ("Class", "Requests a day", "Lost a day", "Share lost")
    return Table(f"By class, at capacity {number(data.shown.capacity)}", header, rows)


def _worst_days(data: ForecastData) -> Table:
    history, log, lost = data.history, data.log, data.recorded_lost
    worst = [day for day in np.argsort(-lost, kind="stable")[:_WORST_DAYS] if lost[day]]
    rows = []
    for day, name in zip(worst, _names(data, worst), strict=True):
        weekday = f"{weekday_names(log)[log.weekday(log.days[day])]} " if log.dated else ""
        figures = (history.requests[day], history.peak[day], lost[day])
        rows.append((weekday + name, *map(number, figures)))
    return Table(
        f"The log's worst days, had the capacity been {number(data.shown.capacity)}",
        ("Day", "Requests", "Peak demand", "Lost"),
        rows,
        "" if data.growth == 1 else "These are the days as recorded, without the change in demand.",
    )


def _test_table(test: HoldOut) -> Table:
    both, at = (test.forecast, test.replay), number(test.at_capacity)
    rows = [
        ("Capacity for the target", *(number(p.capacity) for p in both), number(test.needed)),
        (f"Lost a day at capacity {at}", *(_count(p.mean) for p in both), _count(test.mean)),
        ("95% day", *(_count(p.level_95) for p in both), MISSING),
        ("Days that lost more", *(f"{p.above_95:,}" for p in both), MISSING),
        ("Error in daily loss (CRPS)", *(number(p.crps, 3) for p in both), MISSING),
    ]
    gap = test.score - 1
    if not (test.forecast.mean or test.replay.mean or test.mean):
        rows, verdict = rows[:1], "No request was lost."
    elif np.isnan(gap):
        verdict = "The plain replay made no error."
    elif abs(gap) < 0.005:
        verdict = "The forecast did as well as the plain replay."
    else:
        side = "above" if gap > 0 else "below"
        verdict = f"The forecast's error was {abs(gap):.0%} {side} the plain replay's."
    return Table(
        f"How it would have done on the log's last {test.days:,} days",
        ("Figure", "Forecast", "Plain replay", "What happened"),
        rows,
        f"Both saw only the days before {test.first_day}; the plain replay expects them to recur "
        f"unchanged. {verdict} One test on so few days owes much to chance.",
    )


def _method(data: ForecastData) -> list[str]:
    history, recent = data.history, data.recent
    first, last = _names(data, recent.days[[0, -1]])
    log = data.log
    span = f"{log.day_name(log.days[0])} to {log.day_name(log.days[-1])}"
    notes = [f"The log has {counted(len(log), 'request')}, from {span}.", *reading_notes(log)]
    for why, days in history.left_out.items():
        ends = _names(data, days[[0, -1]])
        span = (
            ends[0]
            if len(days) == 1
            else f"{ends[0]} {'and' if len(days) == 2 else 'to'} {ends[1]}"
        )
        notes.append(f"Left out {counted(len(days), 'day')} as {_WHY_LEFT_OUT[why]}: {span}.")
    notes.append(
        f"The forecast replays the recorded requests of {counted(len(recent.days), 'day')}, "
        f"{first} to {last}; a day's weight halves every {recent.half_life:,} days back. Half of "
        "the weight is on those days as they were. The rest is on the same days at today's level "
        f"of demand, which may move by about {percent(np.sqrt(recent.drift[-1]), 2)} either way by "
        "the end. Ranges allow for that and for the length of the log, but not for a season or an "
        f"event that the log does not show. Policy: {policy_name(data.system.policy)}."
    )
    if len(history.usable) < LEAST_TREND_WEEKS * WEEK:
        notes.append(
            f"The log is too short to test for a trend; that takes {LEAST_TREND_WEEKS} weeks."
        )
    elif data.trend is None:
        notes.append("Demand shows no clear trend.")
    elif data.trend.per_week < 0:
        notes.append(
            f"Demand has been falling by about {percent(-data.trend.per_week, 2)} of today's level "
            "a week. The forecast assumes no further fall."
        )
    if data.year_before is not None:
        notes.append(f"The same days a year earlier needed {number(data.year_before)}.")
    return notes


VIEW = View("forecast", keys, page, frame, more_frames)
