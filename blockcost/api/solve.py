"""`solve` and its result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..experiments import solve as experiment
from ..model.scenario import LossSystem
from ..report.views.solve import VIEW
from ..stats.cost_figures import COSTS
from .distributions import CostLaw
from .result import Result, command


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Solution(Result):
    """Exact results. Any that is out of reach is None, and a warning says why.

    Attributes
    ----------
    states
        The number of reachable states.
    blocking
        The long-run share of requests refused, by class.
    utilisation
        The long-run share in use, by resource; a single unnamed one is ``"capacity"``.
    cost_rate, variance_rate
        The long-run growth per unit time of the shadow cost's mean and variance.
    moments
        The ``"mean"`` and ``"sd"`` of the shadow cost, which are in reach more often than its law.
    shadow, simplified
        The laws of the cost over the horizon.
    """

    _view = VIEW
    scenario: LossSystem
    states: int | None
    blocking: Mapping[str, float] | None
    utilisation: Mapping[str, float] | None
    cost_rate: float | None
    variance_rate: float | None
    moments: Mapping[str, float] | None
    shadow: CostLaw | None
    simplified: CostLaw | None

    @classmethod
    def _converted(cls, data: experiment.SolutionData) -> dict[str, Any]:
        return dict.fromkeys(COSTS) | {cost: CostLaw(law) for cost, law in data.laws.items()}


solve = command(experiment.solve, Solution)
