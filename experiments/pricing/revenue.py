"""The operator's revenue over the horizon: simulated, and checked against its exact mean."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from scipy import special

from ...analytic.pricing.tariffs import TARIFFS, expected_revenue
from ...common.errors import OutOfReach
from ...common.feedback import warn
from ...model.compiled import Model
from ...sim.runs import Tariffs
from ...sim.simulate import Simulator
from ...stats.estimates import Estimate
from ...stats.histogram import Moments
from .effort import Effort
from .price_list import PriceList

#: A p-value below this is worth a warning.
_SURPRISING = 1e-4


@dataclass(frozen=True)
class Revenue:
    """What one tariff earns over the horizon.

    Attributes
    ----------
    mean, sd
        From the simulation.
    exact_mean, p_value
        The exact mean, and the p-value of its gap from the simulated one; None if there is none.
    """

    mean: Estimate
    sd: Estimate
    exact_mean: float | None
    p_value: float | None


@dataclass(frozen=True)
class SimulatedRevenue:
    """The revenue under each tariff, and the engine that simulated it."""

    by_tariff: Mapping[str, Revenue]
    engine: str


def simulate_revenue(
    model: Model, price_list: PriceList, runs: int, engine: str, effort: Effort
) -> SimulatedRevenue | None:
    """Charge the prices to a model's own traffic; None, with a warning, if no engine can."""
    try:
        space, tariffs = price_list.by_state()
    except OutOfReach as error:
        warn(f"The revenue is not simulated, because {error}.")
        return None
    space = replace(space, model=model)  # An approximation may have listed it at the mean rates.
    simulator = Simulator(model, engine, runs=runs, tariffs=Tariffs(space, tariffs))
    simulated = simulator.run(runs, effort.seed, workers=effort.workers)
    revenue = {}
    for tariff, prices, moments in zip(TARIFFS, tariffs, simulated.summary.revenue, strict=True):
        try:
            exact = expected_revenue(space, prices)
        except OutOfReach as error:
            warn(f"The exact mean revenue is missing because {error}.")
            exact = None
        p_value = _p_value(moments, exact)
        if p_value is not None and p_value < _SURPRISING:
            warn(
                f"The simulated {tariff} revenue is far from its exact mean (p = {p_value:.1g}). "
                "If high prices are rare, the runs are too few to meet them."
            )
        revenue[tariff] = Revenue(moments.mean_estimate(), moments.sd_estimate(), exact, p_value)
    return SimulatedRevenue(revenue, simulator.engine)


def _p_value(moments: Moments, exact: float | None) -> float | None:
    if exact is None or not moments.standard_error > 0:
        return None
    gap = abs(moments.mean - exact) / moments.standard_error
    return float(2 * special.stdtr(moments.count - 1, -gap))
