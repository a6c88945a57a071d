"""`simulate` and its result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..experiments import simulate as experiment
from ..model.outcomes import Outcomes, SlotBlocking
from ..model.scenario import LossSystem
from ..report.views.simulate import VIEW
from ..stats.cost_figures import COSTS
from ..stats.estimates import Estimate
from .distributions import SimulatedDistribution
from .result import Result, command

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Simulation(Result):
    """Simulated results. Every figure is an `Estimate`.

    Attributes
    ----------
    blocking, overall_blocking
        Lost ÷ requests within the horizon: by class, and of all.
    blocking_by_slot
        The blocking in each slot of a rate profile or a schedule.
    utilisation
        The share in use over the horizon, by resource; a single unnamed one is ``"capacity"``.
    shadow, simplified
        The distributions of the cost over the horizon. The paper's simplified cost is None unless
        requests come singly, meet a fixed capacity and are lost at once.
    outcomes
        By class: attempts, waits and overflow.
    counts
        The mean over the horizon of each count that a user's own model kept.
    runs, arrivals
        The runs finished, and the requests offered in them.
    seed, engine
        What reproduces the result; the engine is ``"compiled"`` or ``"simpy"``.
    partial
        Whether Ctrl-C ended the simulation early.
    samples, trace
        Frames with a row per run and per event, if they were asked for.
    """

    _view = VIEW
    scenario: LossSystem
    blocking: Mapping[str, Estimate]
    overall_blocking: Estimate | None
    blocking_by_slot: Sequence[SlotBlocking[Estimate]] | None
    utilisation: Mapping[str, Estimate]
    shadow: SimulatedDistribution
    simplified: SimulatedDistribution | None
    outcomes: Mapping[str, Outcomes[Estimate]]
    counts: Mapping[str, Estimate]
    runs: int
    arrivals: int
    seed: int
    engine: str
    partial: bool
    samples: "pd.DataFrame | None"
    trace: "pd.DataFrame | None"

    @classmethod
    def _converted(cls, data: experiment.SimulationData) -> dict[str, Any]:
        laws = {cost: SimulatedDistribution(law) for cost, law in data.laws.items()}
        return {**dict.fromkeys(COSTS), **laws, "blocking_by_slot": data.by_slot}


simulate = command(experiment.simulate, Simulation)
