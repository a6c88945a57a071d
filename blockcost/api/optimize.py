"""`optimize` and its result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..common.errors import OutOfReach
from ..experiments.pricing import optimize as experiment
from ..model.policies import TrunkReservation
from ..model.scenario import LossSystem
from ..report.views.optimize import VIEW, more_frames
from .result import Result, command

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Optimum(Result):
    """The optimal rule beside two others. A part that is out of reach is None, with a warning.

    The *baseline* is the scenario's own policy, or complete sharing if that is the optimal one.

    Attributes
    ----------
    baseline_cost_rate, reservation_cost_rate, optimal_cost_rate
        The long-run blocking cost per unit time under each rule.
    saving
        The share of the baseline's cost that the optimal rule saves.
    rule
        The optimal rule for each class, in words. `table` gives it in full.
    reservation
        The best trunk reservation found, as a policy.
    reservation_is_best
        Whether no trunk reservation is better; false if it came from a local search.
    blocking, cost_99
        By ``"baseline"``, ``"reservation"`` and ``"optimal"``: the share refused of each class, and
        the 99% quantile of the shadow cost over the horizon.
    approximate
        Whether the rules and rates leave out rate profiles, demand or holding-time laws.
    """

    _view = VIEW
    scenario: LossSystem
    baseline_cost_rate: float | None
    reservation_cost_rate: float | None
    optimal_cost_rate: float | None
    saving: float | None
    rule: Mapping[str, str] | None
    reservation: TrunkReservation | None
    reservation_is_best: bool | None
    blocking: Mapping[str, Mapping[str, float] | None]
    cost_99: Mapping[str, float | None]
    approximate: bool

    def table(self) -> "pd.DataFrame":
        """Return the optimal rule's decisions, a row for each state that it can reach."""
        if self._data.decisions is None:
            raise OutOfReach("the optimal rule was out of reach; see this result's warnings")
        return more_frames(self._data)["rule"]

    @classmethod
    def _converted(cls, data: experiment.OptimumData) -> dict[str, Any]:
        return {f"{rule}_cost_rate": rate for rule, rate in data.cost_rates.items()}


optimize = command(experiment.optimize, Optimum)
