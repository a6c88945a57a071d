"""`forecast` and its result."""

from dataclasses import dataclass, replace
from typing import Any

from ..experiments.logs import forecast as experiment
from ..experiments.logs.forecast_figures import Daily
from ..model.outcomes import Outcomes
from ..report.views.forecast import VIEW
from ..stats.estimates import Estimate
from .result import Result, command


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Forecast(Result):
    """The days that follow a log.

    Attributes
    ----------
    capacity
        The capacity recommended.
    capacity_range
        The ``"low"`` and ``"high"`` ends of a 95% range for what those days turn out to need.
    at_capacity
        The capacity that `daily` and `blocking` describe: the one given, or else `capacity`.
    daily
        The `mean`, `sd` and `quantiles` of the requests lost on one of those days.
    blocking
        The share of all their requests that is lost: its median, with a 95% range.
    outcomes
        By class, the waits, retries and overflow at that capacity, likewise. None without a
        scenario or `within`, or if that capacity is overloaded.
    """

    _view = VIEW
    capacity: float
    capacity_range: dict[str, float]
    at_capacity: float
    daily: Daily
    blocking: Estimate
    outcomes: dict[str, Outcomes[Estimate]] | None
    seed: int

    @classmethod
    def _converted(cls, data: experiment.ForecastData) -> dict[str, Any]:
        sizing, shown = data.sizing, data.shown
        return {
            "capacity": sizing.capacity,
            "capacity_range": {"low": sizing.low, "high": sizing.high},
            "at_capacity": shown.capacity,
            "daily": replace(shown.lost, quantiles=dict(shown.lost.quantiles)),
            "blocking": shown.blocking,
        }


forecast = command(experiment.forecast, Forecast)
