"""`solve` and its result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..experiments import solve as experiment
from ..model.outcomes import Outcomes, SlotBlocking
from ..model.scenario import LossSystem
from ..report.views.solve import VIEW
from ..stats.cost_figures import COSTS
from .distributions import ExactDistribution
from .result import Result, command


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Solution(Result):
    """Exact results. Any that cannot be found is None, and a warning says why.

    Attributes
    ----------
    states
        The number of reachable states; None if a refused request does more than leave.
    overload
        If requests pile up without end, a statement of that and of the load at which it begins.
        There are then no long-run figures.
    blocking, overall_blocking
        The long-run share of requests lost: by class, and of all.
    outcomes
        What else becomes of each class's requests in the long run.
    blocking_by_slot
        The blocking in each slot of a rate profile or a schedule.
    utilisation
        The long-run share in use, by resource; a single unnamed one is ``"capacity"``.
    cost_rate, variance_rate
        The long-run growth per unit time of the shadow cost's mean and variance.
    approximation
        Where a network's blocking cannot be found, that of the reduced-load approximation:
        ``blocking``, ``overall_blocking``, ``utilisation`` and ``cost_rate``. None is exact.
    requests
        How many are expected to be ``"arriving"`` within the horizon, and to be ``"lost"``.
        Under overload, also how many are ``"pending"`` at its end: waiting or about to retry.
    moments
        The ``"mean"`` and ``"sd"`` of the shadow cost, which can be found more often than the rest.
    shadow, simplified
        The distributions of the cost over the horizon. The simplified one is None, with no warning,
        for traffic on which it has no meaning or no exact form.
    """

    _view = VIEW
    scenario: LossSystem
    states: int | None
    overload: str | None
    blocking: Mapping[str, float] | None
    overall_blocking: float | None
    outcomes: Mapping[str, Outcomes[float]] | None
    blocking_by_slot: Sequence[SlotBlocking[float]] | None
    utilisation: Mapping[str, float] | None
    cost_rate: float | None
    variance_rate: float | None
    approximation: experiment.Approximation | None
    requests: Mapping[str, float] | None
    moments: Mapping[str, float] | None
    shadow: ExactDistribution | None
    simplified: ExactDistribution | None

    @classmethod
    def _converted(cls, data: experiment.SolutionData) -> dict[str, Any]:
        laws = {cost: ExactDistribution(law) for cost, law in data.laws.items()}
        return {**dict.fromkeys(COSTS), **laws, "blocking_by_slot": data.by_slot}


solve = command(experiment.solve, Solution)
