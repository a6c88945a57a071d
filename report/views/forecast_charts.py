"""The charts of `forecast`."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.formatting import level_name, number
from ...experiments.logs.forecast import ForecastData
from ...request_logs.forecasting.history import WEEK
from ...request_logs.forecasting.targets import LeastCost, MaxBlocking, ServiceLevel
from .. import colours
from ..page import Chart
from .log_charts import legend_above, weekday_names
from .log_reading import daily_bars, day_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def charts(data: ForecastData) -> list[Chart]:
    """Return the charts that have something to show."""
    at = f"at capacity {number(data.shown.capacity)}"

    def chart(name: str, caption: str, draw: Callable[..., None], scalable: str = "y") -> Chart:
        return Chart(name, caption, partial(draw, data), scalable=scalable)

    shown = [chart("capacity", "The share of requests lost in the coming days.", _draw_curve, "xy")]
    if data.is_queue:
        shown = []
    if isinstance(data.target, LeastCost):
        shown.append(chart("cost", "The cost of capacity and lost requests.", _draw_cost, "xy"))
    if data.within is not None:
        shown.append(chart("service", "The share of requests that start in time.", _draw_service))
    if not (data.history.has_whole_day and data.shown.is_stable):
        return shown
    if np.nansum(data.by_hour):
        caption = f"When requests are lost, {at}. One bad day can dominate its weekday."
        shown.append(chart("hours", caption, _draw_hours, ""))
    caption = "The size × holding time of the requests that start on each day, up to a week each."
    shown.append(chart("demand", caption, _draw_demand))
    if not data.is_queue:
        shown.append(chart("days", f"What each day of the log would have lost {at}.", _draw_days))
    return shown


def _mark_capacities(data: ForecastData, axes: "Axes", corner: Any = "upper right") -> None:
    from matplotlib import ticker

    best = data.sizing.capacity
    axes.axvline(best, color=colours.GREEN, label=f"Recommended: {number(best)}")
    if (given := data.shown.capacity) != best:
        axes.axvline(given, color=colours.GREY, ls=":", label=f"Given: {number(given)}")
    axes.xaxis.set_major_locator(ticker.MaxNLocator(7, steps=[1, 2, 5, 10], integer=best % 1 == 0))
    axes.set_xlabel("Capacity")
    axes.legend(loc=corner)


def _draw_curve(data: ForecastData, axes: "Axes") -> None:
    from matplotlib import ticker

    capacity = [point.capacity for point in data.curve]
    shares = [(p.blocking.value, p.blocking.low, p.blocking.high) for p in data.curve]
    likely, low, high = np.array(shares).T
    axes.plot(capacity, likely, "o-", ms=3, color=colours.BLUE, label="Likely")
    axes.fill_between(capacity, low, high, color=colours.SKY, alpha=0.3, lw=0, label="95% range")
    top = min(high.max(), 1.5 * likely.max()) or high.max() or 0.01
    if isinstance(data.target, MaxBlocking):
        share = data.target.share
        axes.axhline(share, color=colours.RED, ls="--", lw=1, label=f"Target: {level_name(share)}")
        # Far above the target, the curve would flatten the part that matters.
        top = np.clip(top, 2 * share, max(12 * share, 1.5 * data.shown.blocking.value))
    axes.yaxis.set_major_formatter(ticker.FuncFormatter(lambda y, _: f"{100 * y:.4g}%"))
    axes.set(title="Loss against capacity", ylabel="Share of requests lost", ylim=(0, min(top, 1)))
    _mark_capacities(data, axes)


def _draw_service(data: ForecastData, axes: "Axes") -> None:
    from matplotlib import ticker

    points = [(p.capacity, s.value, s.low, s.high) for p in data.curve if (s := p.service_level)]
    capacity, likely, low, high = np.array(points).T
    axes.plot(capacity, likely, "o-", ms=3, color=colours.BLUE, label="Likely")
    axes.fill_between(capacity, low, high, color=colours.SKY, alpha=0.3, lw=0, label="95% range")
    if isinstance(data.target, ServiceLevel):
        share = data.target.share
        axes.axhline(share, color=colours.RED, ls="--", lw=1, label=f"Target: {level_name(share)}")
    axes.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    axes.set(title="Service level against capacity", ylabel="Share that starts in time")
    _mark_capacities(data, axes, "lower right")


def _draw_cost(data: ForecastData, axes: "Axes") -> None:
    assert isinstance(data.target, LeastCost)
    capacity, lost = np.array([(point.capacity, point.cost.mean) for point in data.curve]).T
    total = data.target.unit_cost * capacity + lost
    axes.plot(capacity, total, "o-", ms=3, color=colours.BLUE, label="Total")
    axes.plot(capacity, lost, "--", color=colours.RED, label="Lost requests")
    axes.set(title="Cost against capacity", ylabel="Cost per day", ylim=(0, 1.6 * total.max()))
    _mark_capacities(data, axes)


def _draw_hours(data: ForecastData, axes: "Axes") -> None:
    names = weekday_names(data.log)
    if data.log.dates_only:
        axes.bar(names, np.nan_to_num(data.by_hour.sum(axis=1)), color=colours.RED)
        axes.set(title="Loss by weekday", ylabel="Requests lost a day")
        return
    edges = np.arange(25), np.arange(WEEK + 1) - 0.5
    cells = axes.pcolormesh(*edges, np.ma.masked_invalid(data.by_hour), cmap="OrRd", vmin=0)
    axes.figure.colorbar(cells, ax=axes, label="Requests lost in the hour")
    axes.set_yticks(range(WEEK), names)
    axes.set(title="Loss by weekday and hour", xlabel="Hour of the day", xticks=range(0, 25, 4))
    axes.invert_yaxis()
    axes.grid(visible=False)


def _draw_demand(data: ForecastData, axes: "Axes") -> None:
    history, log, trend = data.history, data.log, data.trend
    daily_bars(axes, log, history.work, "Day", colours.SKY)
    if len(days := history.usable) >= WEEK:
        weekly = np.full(len(history.work), np.nan)
        middles = days[WEEK // 2 : len(days) - WEEK // 2]
        weekly[middles] = np.convolve(history.work[days], np.ones(WEEK) / WEEK, "valid")
        axes.plot(day_axis(axes, log, log.days), weekly, color=colours.BLUE, label="Weekly mean")
    if trend:
        ends = np.array([-trend.weeks * WEEK, data.recent.days_ahead])
        where = day_axis(axes, log, (log.days.stop + ends).tolist())
        axes.plot(where, trend.work_on(ends), "--", color=colours.RED, label="Trend")
    axes.set(title="Demand over time", ylabel="Unit-days requested")
    legend_above(axes)


def _draw_days(data: ForecastData, axes: "Axes") -> None:
    log = data.log
    daily_bars(axes, log, data.recorded_lost, "Replayed", colours.RED)
    ahead = day_axis(axes, log, [log.days.stop, log.days.stop + data.recent.days_ahead])
    for value, style, label in [
        (data.shown.lost.mean, "-", "Forecast mean"),
        (data.shown.lost.quantiles["0.95"], "--", "95% day"),
    ]:
        axes.plot(ahead, [value] * 2, style, color=colours.BLUE, label=label)
    axes.set(title=f"Loss per day at capacity {number(data.shown.capacity)}")
    axes.set_ylabel("Requests lost")
    legend_above(axes)
