"""`backtest` and its result."""

from dataclasses import dataclass
from typing import Any

from ..experiments.logs import backtest as experiment
from ..experiments.logs.verdict import Spread
from ..report.views.backtest import VIEW
from .distributions import SimulatedDistribution
from .result import Result, command


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Backtest(Result):
    """Requests lost per day: in the replayed log, and as predicted.

    Attributes
    ----------
    observed, predicted
        Each has the `mean` and `sd` over every calendar day from the log's first to its last.
    forecast
        The simulated distribution of one day's loss; ``forecast.ppf(0.99)`` is the 99% day.
    doubts
        The checks that the scenario failed, in words.
    """

    _view = VIEW
    observed: Spread
    predicted: Spread
    forecast: SimulatedDistribution
    doubts: tuple[str, ...]
    seed: int

    @classmethod
    def _converted(cls, data: experiment.BacktestData) -> dict[str, Any]:
        return {"forecast": SimulatedDistribution(data.model.law)}


backtest = command(experiment.backtest, Backtest)
