"""`plan` and its result."""

from dataclasses import dataclass

from ..experiments.decisions.plan import command as experiment
from ..model.scenario import LossSystem
from ..report.views.plan import VIEW
from ..stats.estimates import Estimate
from .result import Result, command


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Plan(Result):
    """The capacity or load that meets the targets, or the capacity that costs least.

    Attributes
    ----------
    scenario
        The scenario at that capacity or load.
    capacity, resource
        The capacity, the largest in a schedule, and the resource sized; None when solving for load.
    load_factor
        The greatest factor on every arrival rate; None when solving for capacity.
    load
        The erlangs offered in `scenario`, not multiplied by size.
    method
        ``"exact"`` or ``"simulate"``: how the answer was told from the next candidate.
    interval
        The answer with its 95% interval, which has no width if it is sure.
    confidence
        The approximate chance that `capacity` is the right one.
    separate_capacity
        What the classes would need in all with a pool each, where Erlang's formula gives that.
    total_cost
        With a unit cost: the price of `capacity` plus the expected cost over the horizon.
    runs, seed
        The runs simulated in the whole search, and their seed; 0 and None if there were none.
    """

    _view = VIEW
    scenario: LossSystem
    capacity: float | None
    resource: str | None
    load_factor: float | None
    load: float
    method: str
    interval: Estimate
    confidence: float | None
    separate_capacity: float | None
    total_cost: Estimate | None
    runs: int
    seed: int | None


plan = command(experiment.plan, Plan)
