"""The operator's revenue over the horizon: simulated, and checked against its exact mean."""

from dataclasses import dataclass

from scipy import special

from ...analytic.pricing.tariffs import TARIFFS, expected_revenue
from ...common.errors import OutOfReach
from ...common.feedback import warn
from ...sim.engines.simpy_model import SimPyEngine
from ...sim.execution.job import make_job
from ...sim.execution.runner import gather
from ...sim.runs import Tariffs
from ...stats.estimates import Estimate
from ...stats.histogram import Moments
from .listed import ListedPrices

_SURPRISING = 1e-4


@dataclass(frozen=True)
class Revenue:
    """What one tariff earns over the horizon."""

    mean: Estimate  #: simulated
    sd: Estimate  #: simulated
    exact_mean: float | None
    p_value: float | None  #: of the gap between the two means


def simulate_revenue(
    listed: ListedPrices, runs: int, engine: str, seed: int
) -> tuple[dict[str, Revenue], str]:
    """Return the revenue by tariff under the scenario's own traffic, and the engine's name."""
    job = make_job(listed.model, engine, runs=runs, tariffs=Tariffs(listed.space, listed.prices))
    summary, ending = gather(job, runs, seed)
    if ending == "interrupt":
        raise KeyboardInterrupt
    revenue = {}
    for tariff, prices, moments in zip(TARIFFS, listed.prices, summary.revenue, strict=True):
        try:
            exact = expected_revenue(listed.space, prices)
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
    return revenue, "simpy" if isinstance(job.engine, SimPyEngine) else "compiled"


def _p_value(moments: Moments, exact: float | None) -> float | None:
    if exact is None or not moments.standard_error > 0:
        return None
    gap = abs(moments.mean - exact) / moments.standard_error
    return float(2 * special.stdtr(moments.count - 1, -gap))
