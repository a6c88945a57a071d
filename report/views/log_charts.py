"""What the charts of `fit`, `backtest` and `forecast` share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ...request_logs.requests import RequestLog

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def weekday_names(log: RequestLog) -> Sequence[str]:
    """Name the days of a log's week."""
    return _WEEKDAYS if log.dated else [f"Day {day}" for day in range(7)]


def legend_above(axes: "Axes") -> None:
    """Start the vertical axis at 0, and put the legend in a clear band above the data."""
    axes.set_ylim(0, 1.25 * axes.dataLim.y1 if axes.dataLim.y1 > 0 else 1)
    axes.legend(loc="upper left", ncols=3, columnspacing=1, handlelength=1.4)
