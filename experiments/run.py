"""`run`: simulate a scenario, solve it, and compare the two."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

from ..analytic.chains.howard import HOWARD, solve_howard
from ..analytic.chains.policy_table import state_space
from ..common import files
from ..common.feedback import collected_warnings, warn
from ..model.compiled import Model, compile_scenario
from ..model.outcomes import read_within
from ..model.scenario import LossSystem
from ..sim.engines.simpy_model import SimPyModel
from ..sim.options import Options, Seed
from ..sim.simulate import with_own_model
from ..stats.cost_figures import COSTS, Above, thresholds
from ..stats.goodness_of_fit import GoodnessOfFit, goodness_of_fit
from .plain_traffic import scenario_or_plain
from .pricing.curves import OccupancyCurves, price_curves
from .simulate import SimulationData, overruns_default, simulation, simulator_for
from .solve import SolutionData, solution

_MOST_PRICED_STATES = 50_000
#: Fewer runs than this add too little to exact figures to be worth waiting for.
_FEWEST_RUNS = 10


@dataclass(frozen=True, kw_only=True, eq=False)
class ComparisonData:
    """A simulation beside the exact answer, each with the warnings that concern it."""

    scenario: LossSystem
    simulated: SimulationData | None
    exact: SolutionData | None
    comparison: Mapping[str, GoodnessOfFit | None]
    price_curves: OccupancyCurves | None  #: the mean shadow price against occupancy
    simulated_warnings: tuple[str, ...]
    exact_warnings: tuple[str, ...]


def run(
    scenario: LossSystem | None = None,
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
    within: float | str | None = None,
    model: type[SimPyModel] | None = None,
    load: float | Sequence[float] | None = None,
    rate: float | str | None = None,
    holding: float | str | None = None,
    patience: float | str | None = None,
    capacity: float | None = None,
    horizon: float | str | None = None,
) -> ComparisonData:
    """Simulate a scenario, solve it exactly as far as possible, and test one against the other.

    The arguments are those of `simulate`. Nothing is solved beside a user's own `model`. If no
    runs or time are given and even a few runs would take long, the exact figures come alone. From
    `load` on, the arguments stand in for a scenario, as in `solve`.
    """
    scenario = scenario_or_plain(
        scenario,
        load=load,
        rate=rate,
        holding=holding,
        patience=patience,
        capacity=capacity,
        horizon=horizon,
        waits=within is not None,
    )
    options = Options(
        runs, rng, engine, workers, executor, rel_error, max_seconds, checkpoint, samples, trace
    )
    costs, exact, simulated = thresholds(above), None, None
    with collected_warnings() as about_both:
        compiled = with_own_model(compile_scenario(scenario), model)
    service_time = read_within(scenario, within)
    with collected_warnings() as about_simulation:
        simulator = simulator_for(compiled, options, service_time)
    with collected_warnings() as about_solution:
        if not compiled.custom:
            exact = solution(scenario, compiled, costs, within=service_time)
    with collected_warnings() as later:
        if exact and exact.blocking and overruns_default(simulator, options, _FEWEST_RUNS):
            warn(
                f"Nothing was simulated: one run has {compiled.expected_arrivals.sum():,.0f} "
                f"requests and takes about {simulator.seconds_per_run:,.0f} s. Ask for it with "
                "--runs 1."
            )
        else:
            simulated = simulation(scenario, simulator, costs, options)
    fits = {}
    if exact and simulated:
        fits = {
            cost: goodness_of_fit(simulated.laws[cost], law) for cost, law in exact.laws.items()
        }
    return ComparisonData(
        scenario=scenario,
        simulated=simulated,
        exact=exact,
        price_curves=_price_curves(compiled, exact) if exact else None,
        simulated_warnings=(*about_both, *about_simulation, *later),
        # The simulation stands in for what was not solved, so the run as a whole does not warn.
        exact_warnings=(*about_both, *about_solution, *(exact.unsolved if exact else ())),
        comparison={cost: fits.get(cost) for cost in COSTS},
    )


def _price_curves(model: Model, exact: SolutionData) -> OccupancyCurves | None:
    """Return the exact prices where they are quick to find."""
    # The variance rate comes from the same equation, so without it there are no prices.
    has_prices = exact.variance_rate and HOWARD.is_exact_for(model)
    if not has_prices or not exact.states or exact.states > _MOST_PRICED_STATES:
        return None
    return price_curves(solve_howard(state_space(model)))
