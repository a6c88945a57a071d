"""The methods of `prices`, and the choice among them."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...analytic.chains.howard import HOWARD, RelativeCosts, refine, solve_howard
from ...analytic.chains.policy_table import NotAFunctionOfState, state_space
from ...analytic.chains.states import StateSpace
from ...analytic.chains.stationary import stationary_law
from ...analytic.paper import relative_costs as paper
from ...analytic.pricing.chain_prices import CHAIN_PRICES, chain_prices
from ...analytic.pricing.projection import PROJECTION, project
from ...analytic.pricing.tariffs import price_error
from ...analytic.product_form.reduced_load import REDUCED_LOAD
from ...common.errors import OutOfReach
from ...common.feedback import collected_warnings, status, warn
from ...common.formatting import percent
from ...model.compiled import Model
from ...model.cycles import at_mean_rates
from ...model.features import PAPER_MODEL, Feature
from ...model.methods import Method, choose, in_words
from ...model.stability import check_stable
from .effort import Effort
from .implied import ImpliedCosts, ImpliedPrices, implied_costs
from .listed import ListedPrices
from .over_time import PricesOverTime
from .price_list import PriceList
from .projected import ProjectedPrices
from .simulated import SIMULATED_PRICES, SimulatedPrices

_PAPER: dict[str, Callable[[StateSpace, float], RelativeCosts]] = {
    "eq9": paper.equation_9,
    "eq10": paper.equation_10,
    "eq11": paper.equation_11,
    "eq14": paper.series_14,
}
METHODS = ("auto", "exact", "simulation", "projection", "reduced-load", "refined", *_PAPER)
#: Up to this many states the exact prices are quick, so an approximation is compared with them.
_QUICK_STATES = 300_000
#: A price error above this is worth a warning.
_POOR = 0.05
#: A residual below this shows that an approximation has solved Howard's equation.
_SOLVED = 1e-10


@dataclass(frozen=True)
class Settings:
    """What the user asks of a method."""

    tau: float | None
    tolerance: float
    effort: Effort


@dataclass(frozen=True)
class Priced:
    """A price list, and what is known of how good it is."""

    price_list: PriceList
    method: str
    is_exact: bool = False
    price_error: float | None = None  #: if it was measured
    approximation: ImpliedCosts | None = None
    reason: str = ""  #: why the method was chosen over the exact one


def price_by(model: Model, method: str, settings: Settings) -> Priced:
    """Price a scenario by one of `METHODS`.

    ``auto`` is exact where that fits. It never takes a method that would leave out part of the
    scenario; one that the user names may, with a warning.
    """
    check_stable(model, any_start=True)
    _require_rule_of_state(model)
    if method == "auto":
        return _automatic(model, settings)
    if method == "exact":
        try:
            return choose(model, _exact(model, settings)).value
        except OutOfReach as error:
            raise OutOfReach(
                f"there are no exact prices, because {error}; leave out --method"
            ) from None
    if method == "simulation":
        return _simulated(model, settings)
    if method == "reduced-load":
        return _implied(model)
    (PROJECTION if method == "projection" else HOWARD).require(model)
    if left_out := model.features & ~PAPER_MODEL:
        warn(
            f"Method {method} takes constant mean rates and exponential holding times, so its "
            f"figures do not allow for {in_words(left_out)}; without --method they would."
        )
    plain = at_mean_rates(model)
    if method == "projection":
        priced = _projected(plain, settings)
    else:
        priced = _compared(ListedPrices(_from_paper(plain, method, settings), settings.tau), method)
    return replace(priced, is_exact=False) if left_out else priced


def _automatic(model: Model, settings: Settings) -> Priced:
    options = [_exact(model, settings)]
    if model.features in PROJECTION.supports:
        options.append((PROJECTION, lambda: _projected(model, settings)))
    options.append((SIMULATED_PRICES, lambda: _simulated(model, settings)))
    if model.features & Feature.SEVERAL_RESOURCES:
        options.append((REDUCED_LOAD, lambda: _implied(model)))
    chosen = choose(model, *options)
    if not chosen.passed_over:
        return chosen.value
    if not chosen.is_exact:
        warn(
            f"These prices are approximate, by {chosen.method.name}. There are no exact ones, "
            f"because {chosen.reason}."
        )
    return replace(chosen.value, reason=str(chosen.passed_over[0]))


def _require_rule_of_state(model: Model) -> None:
    if model.features & Feature.PYTHON_POLICY:
        try:
            state_space(model if HOWARD.handles(model) else at_mean_rates(model))
        except NotAFunctionOfState as error:
            raise OutOfReach(f"prices need a policy of the state alone, but {error}") from None


def _exact(model: Model, settings: Settings) -> tuple[Method, Callable[[], Priced]]:
    def listed() -> Priced:
        space = state_space(model)
        if len(space) > _QUICK_STATES:
            status(f"Solving Howard's equation on {len(space):,} states.")
        return Priced(ListedPrices(solve_howard(space), settings.tau), "exact", True)

    def over_time() -> Priced:
        return Priced(PricesOverTime(model, chain_prices(model), settings.tau), "exact", True)

    return (HOWARD, listed) if HOWARD.is_exact_for(model) else (CHAIN_PRICES, over_time)


def _simulated(model: Model, settings: Settings) -> Priced:
    approximation = None
    if model.features & Feature.SEVERAL_RESOURCES:
        with suppress(OutOfReach):
            approximation = implied_costs(model)
    return Priced(
        SimulatedPrices(model, settings.effort), "simulation", approximation=approximation
    )


def _implied(model: Model) -> Priced:
    price_list = ImpliedPrices(model)
    return Priced(price_list, "reduced-load", approximation=price_list.approximation)


def _from_paper(model: Model, method: str, settings: Settings) -> RelativeCosts:
    space = state_space(model, merge=False)
    cost_rate = float(stationary_law(space) @ space.cost_rate)
    if method in _PAPER:
        return _PAPER[method](space, cost_rate)
    # Refinement corrects whatever (11) would warn of.
    with collected_warnings(quiet=True):
        first = paper.equation_11(space, cost_rate)
    return refine(first, settings.tolerance)


def _projected(model: Model, settings: Settings) -> Priced:
    projection = project(model)
    try:
        space = state_space(model)
    except OutOfReach:
        space = None
    if space is None or not projection.covers(int(space.used.max())):
        fitted = ProjectedPrices(projection, settings.tau, settings.effort.seed)
        if fitted.fit_gap > _POOR:
            warn(
                "The projection is unreliable here: with a third fewer functions its prices differ "
                f"by {percent(fitted.fit_gap, 2)}. "
                "Very unequal holding times or very rare refusals cause this."
            )
        return Priced(fitted, "projection")
    calls = np.zeros((len(space), len(model.names)), dtype=np.int64)
    calls[:, space.representatives] = space.calls
    values = projection.values(calls)
    solution = RelativeCosts(space, projection.cost_rate, values - values[0])
    return _compared(ListedPrices(solution, settings.tau, projection), "projection")


def _compared(listed: ListedPrices, method: str) -> Priced:
    solution, error = listed.solution, None
    if len(solution.space) <= _QUICK_STATES:
        error = price_error(solution.prices, solve_howard(solution.space))
        if error > _POOR:
            warn(f"Method {method} has a price error of {percent(error, 3)} here; prefer exact.")
    return Priced(listed, method, solution.residual < _SOLVED, error)
