"""`run`: simulate a scenario, solve it, and compare the two."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass

from ..analytic.chains.howard import solve_howard
from ..analytic.chains.policy_table import state_space
from ..common import files
from ..common.feedback import collected_warnings
from ..model.compiled import Model, compile_scenario
from ..model.scenario import LossSystem
from ..stats.cost_figures import COSTS, Above, thresholds
from ..stats.goodness_of_fit import Fit, goodness_of_fit
from .pricing.curves import OccupancyCurves, price_curves
from .simulate import Request, Seed, SimulationData, job_for, simulation
from .solve import SolutionData, solution

_MOST_PRICED_STATES = 50_000


@dataclass(frozen=True, kw_only=True, eq=False)
class ComparisonData:
    """A simulation beside the exact answer, each with the warnings that concern it."""

    scenario: LossSystem
    simulated: SimulationData
    exact: SolutionData
    comparison: Mapping[str, Fit | None]
    price_curves: OccupancyCurves | None  #: the mean shadow price against occupancy
    simulated_warnings: tuple[str, ...]
    exact_warnings: tuple[str, ...]


def run(
    scenario: LossSystem,
    *,
    runs: int | None = None,
    rng: Seed = None,
    above: Above = (),
    engine: str = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
    rel_error: float | None = None,
    max_seconds: float | None = None,
    checkpoint: files.PathLike | None = None,
    samples: bool = False,
    trace: bool = False,
) -> ComparisonData:
    """Simulate a scenario, solve it exactly as far as possible, and test one against the other.

    The arguments are those of `simulate`.
    """
    request = Request(
        runs, rng, engine, workers, executor, rel_error, max_seconds, checkpoint, samples, trace
    )
    limits = thresholds(above)
    with collected_warnings() as about_both:
        model = compile_scenario(scenario)
    with collected_warnings() as about_simulation:
        job = job_for(model, request)
    with collected_warnings() as about_solution:
        exact = solution(scenario, model, limits)
    with collected_warnings() as later:
        simulated = simulation(scenario, model, job, limits, request)
    fits = {cost: goodness_of_fit(simulated.laws[cost], law) for cost, law in exact.laws.items()}
    return ComparisonData(
        scenario=scenario,
        simulated=simulated,
        exact=exact,
        price_curves=_price_curves(model, exact),
        simulated_warnings=(*about_both, *about_simulation, *later),
        exact_warnings=(*about_both, *about_solution),
        comparison={cost: fits.get(cost) for cost in COSTS},
    )


def _price_curves(model: Model, exact: SolutionData) -> OccupancyCurves | None:
    """Return the exact prices where they are quick to find."""
    # The variance rate comes from the same equation, so it exists just where prices do.
    if not exact.variance_rate or not exact.states or exact.states > _MOST_PRICED_STATES:
        return None
    return price_curves(solve_howard(state_space(model)))
