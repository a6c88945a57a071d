"""`replay` and its result."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..experiments.logs import replay as experiment
from ..model.outcomes import Outcomes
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
        The blocking costs of the lost requests and the costs of overflow, added up.
    outcomes
        By class: attempts, waits, overflow and the service level, per request.
    prices
        By class: the ``"mean"`` and ``"total"`` price of its admitted requests, if asked for.
    seed
        The seed of patience and retries; None if nothing was drawn.
    """

    _view = VIEW
    offered: int
    lost: int
    skipped: int
    peak: float
    peak_demand: float
    cost: float
    outcomes: Mapping[str, Outcomes[float]]
    prices: Mapping[str, Mapping[str, float]] | None
    seed: int | None


replay = command(experiment.replay, Replay)
