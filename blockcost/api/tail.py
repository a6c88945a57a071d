"""`tail` and its result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..experiments.tails import tail as experiment
from ..model.scenario import LossSystem
from ..report.views.tail import VIEW, causes_table
from ..stats.estimates import Estimate
from .result import Result, command


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Tail(Result):
    """Tail risk. Each figure is an `Estimate`; those that were not asked for are None.

    Attributes
    ----------
    method
        ``"exact"``, ``"rare"`` or ``"simulate"``.
    probability
        P(cost > above).
    quantile, shortfall
        The cost at the level, and the mean cost of the periods beyond it.
    rel_error
        The standard error ÷ the estimate that a simulation reached.
    plain_runs
        How many plain runs the same accuracy would have needed.
    causes
        From rare-event simulation, the traffic of the periods in the tail as multiples of the
        usual: ``"demand"`` at its highest, and ``"requests"`` and ``"holding"`` time by class.
    approximate
        Whether the figures come from the saddlepoint approximation for long horizons.
    seed
        None for an exact answer.
    """

    _view = VIEW
    scenario: LossSystem
    method: str
    probability: Estimate | None
    quantile: Estimate | None
    shortfall: Estimate | None
    rel_error: float | None
    plain_runs: float | None
    causes: Mapping[str, Any] | None
    approximate: bool
    seed: int | None

    @classmethod
    def _converted(cls, data: experiment.TailData) -> dict[str, Any]:
        return {"causes": causes_table(data)}


tail = command(experiment.tail, Tail)
