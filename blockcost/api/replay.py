"""`replay` and its result."""

from dataclasses import dataclass

from ..experiments.logs import replay as experiment
from ..report.views.replay import VIEW
from .result import Result, command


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

    _view = VIEW
    offered: int
    lost: int
    skipped: int
    peak: float
    peak_demand: float
    cost: float


replay = command(experiment.replay, Replay)
