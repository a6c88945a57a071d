"""The methods of `prices`, and the choice among them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...analytic.chains.howard import RelativeCosts, refine, solve_howard
from ...analytic.chains.policy_table import NotAFunctionOfState, state_space
from ...analytic.chains.states import StateSpace
from ...analytic.chains.stationary import stationary_law
from ...analytic.paper import relative_costs as paper
from ...analytic.pricing.projection import project
from ...analytic.pricing.tariffs import price_error
from ...common.errors import OutOfReach
from ...common.feedback import collected_warnings, status, warn
from ...common.formatting import percent
from ...model.compiled import Model
from ...model.cycles import at_mean_rates
from .listed import ListedPrices
from .price_list import PriceList
from .projected import ProjectedPrices

_PAPER: dict[str, Callable[[StateSpace, float], RelativeCosts]] = {
    "eq9": paper.equation_9,
    "eq10": paper.equation_10,
    "eq11": paper.equation_11,
    "eq14": paper.series_14,
}
METHODS = ("auto", "exact", "projection", "refined", *_PAPER)
#: Up to this many states the exact prices are quick, so an approximation is compared with them.
_QUICK_STATES = 300_000
#: A price error above this is worth a warning.
_POOR = 0.05


@dataclass(frozen=True)
class Priced:
    """A price list, the method that gave it, and its error if that was measured."""

    price_list: PriceList
    method: str
    price_error: float | None = None


def price_by(model: Model, method: str, tolerance: float, tau: float | None, seed: int) -> Priced:
    """Price a scenario; ``auto`` is exact where that fits, and otherwise the projection."""
    if method == "projection":
        return _projected(model, tau, seed)
    if method == "refined" or method in _PAPER:
        return _compared(ListedPrices(_from_paper(model, method, tolerance), tau), method)
    try:
        space = state_space(at_mean_rates(model))
        if len(space) > _QUICK_STATES:
            status(f"Solving Howard's equation on {len(space):,} states.")
        return Priced(ListedPrices(solve_howard(space), tau), "exact")
    except NotAFunctionOfState as error:
        raise OutOfReach(f"prices need a policy of the state alone, but {error}") from None
    except OutOfReach as error:
        reason = f"exact prices are out of reach because {error}"
    if method == "exact":
        raise OutOfReach(f"{reason}; try --method projection")
    try:
        priced = _projected(model, tau, seed)
    except OutOfReach as error:
        raise OutOfReach(
            f"{reason}, and {error}; use fewer classes or coarser sizes, or run `simulate` for "
            "the costs alone"
        ) from None
    warn(f"These prices are approximate, by projection: {reason}.")
    return priced


def warn_of_other_traffic(model: Model, what: str) -> None:
    """Name whatever a scenario's traffic has that Howard's equation leaves out."""
    left_out = {
        "the rate profiles": any(model.profiles),
        "the [demand] variation": model.demand is not None,
        "the shape of the holding-time laws": any(model.holding),
    }
    if names := [name for name, present in left_out.items() if present]:
        warn(
            f"{what} those of constant mean arrival rates and exponential holding times, so they "
            f"are approximate here: they leave out {' and '.join(names)}."
        )


def _from_paper(model: Model, method: str, tolerance: float) -> RelativeCosts:
    space = state_space(at_mean_rates(model), merge=False)
    cost_rate = float(stationary_law(space) @ space.cost_rate)
    if method in _PAPER:
        return _PAPER[method](space, cost_rate)
    # Refinement mends whatever (11) would warn of.
    with collected_warnings(quiet=True):
        first = paper.equation_11(space, cost_rate)
    return refine(first, tolerance)


def _projected(model: Model, tau: float | None, seed: int) -> Priced:
    projection = project(model)
    try:
        space = state_space(projection.model)
    except OutOfReach:
        space = None
    if space is None or not projection.covers(int(space.used.max())):
        fitted = ProjectedPrices(projection, tau, seed)
        if fitted.fit_gap > _POOR:
            warn(
                "The projection has not settled: with a third fewer functions its prices differ "
                f"by {percent(fitted.fit_gap, 2)}. "
                "Very unequal holding times or very rare refusals cause this."
            )
        return Priced(fitted, "projection")
    calls = np.zeros((len(space), len(model.names)), dtype=np.int64)
    calls[:, space.representatives] = space.calls
    values = projection.values(calls)
    solution = RelativeCosts(space, projection.cost_rate, values - values[0])
    return _compared(ListedPrices(solution, tau, projection), "projection")


def _compared(listed: ListedPrices, method: str) -> Priced:
    solution, error = listed.solution, None
    if len(solution.space) <= _QUICK_STATES:
        error = price_error(solution.prices, solve_howard(solution.space))
        if error > _POOR:
            warn(f"Method {method} has a price error of {percent(error, 3)} here; prefer exact.")
    return Priced(listed, method, error)
