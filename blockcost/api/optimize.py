"""`optimize` and its result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..common.errors import OutOfReach
from ..experiments.pricing import optimize as experiment
from ..experiments.pricing.figures import intervals, plain
from ..model.policies import Policy, TrunkReservation
from ..model.scenario import LossSystem
from ..report.views.optimize import VIEW, more_frames
from .result import Result, command

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Optimum(Result):
    """The best admission rule beside two others, each under the scenario's own traffic.

    The *baseline* is the scenario's own policy, or complete sharing if that is the optimal one.

    Attributes
    ----------
    method
        ``"policy-iteration"``, ``"exact-search"`` or ``"simulated-search"``.
    approximate
        Whether the best rule is only the best that a search met, and not proved optimal.
    policy, rule
        The best rule: as a policy, and for each class in words. `table` gives it in full.
    baseline_cost_rate, reservation_cost_rate, optimal_cost_rate
        The long-run blocking cost per unit time under each rule, the last being the best. The
        first is None, with a warning, for a Python policy that cannot be tabulated.
    saving
        The share of the baseline's cost that the best rule saves.
    reservation
        The best trunk reservation found, as a policy.
    reservation_is_best
        Whether no trunk reservation is better; false if it came from a local search.
    blocking, cost_99
        By ``"baseline"``, ``"reservation"`` and ``"optimal"``: the share lost of each class, and
        the 99% quantile of the shadow cost over the horizon.
    intervals
        An `Estimate` for each of those figures that is simulated, under its own name.
    seed
        What reproduces the simulated figures; None if there are none.
    """

    _view = VIEW
    scenario: LossSystem
    method: str
    approximate: bool
    policy: Policy
    rule: Mapping[str, str]
    baseline_cost_rate: float | None
    reservation_cost_rate: float
    optimal_cost_rate: float
    saving: float | None
    reservation: TrunkReservation
    reservation_is_best: bool
    blocking: Mapping[str, Mapping[str, float] | None]
    cost_99: Mapping[str, float | None]
    intervals: Mapping[str, Any]
    seed: int | None

    def table(self) -> "pd.DataFrame":
        """Return the best rule's decisions, a row for each state that it can reach."""
        if self._data.decisions is None:
            raise OutOfReach("this rule's states are not listed; `policy` gives it in full")
        return more_frames(self._data)["rule"]

    @classmethod
    def _converted(cls, data: experiment.OptimumData) -> dict[str, Any]:
        return {**plain(data.figures), "intervals": intervals(data.figures)}


optimize = command(experiment.optimize, Optimum)
