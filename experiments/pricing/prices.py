"""`prices`: what an admitted request should pay, and the bills and revenue that follow."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...analytic.pricing.tariffs import TARIFFS
from ...common import checks, limits
from ...common.arrays import Ints
from ...common.errors import InputError
from ...common.feedback import warn
from ...model import units
from ...model.compiled import Model, compile_scenario
from ...model.scenario import LossSystem, has_units
from ...sim.execution.executors import seed_from
from ...sim.execution.job import ENGINES
from ...stats.cost_figures import Above, CostFigures, figures_of, thresholds
from .curves import OccupancyCurves, StateMap, TailCurve, classes_to_draw, tail_curve
from .listed import ListedPrices
from .methods import METHODS, price_by, warn_of_other_traffic
from .price_list import SHADOW, Details, Distribution, PriceList
from .questions import bill_for, checked_requests, checked_state
from .revenue import Revenue, simulate_revenue
from .sampled import SampledDistribution

_DEFAULT_TOLERANCE = 1e-6
#: A residual below this shows that an approximation has solved Howard's equation.
_SOLVED = 1e-10


@dataclass(frozen=True, eq=False)
class Payment:
    """The distribution of one request's price, or of a bill."""

    figures: CostFigures[Any]  #: numbers, or estimates
    resolution: float
    tail: TailCurve


@dataclass(frozen=True, kw_only=True, eq=False)
class PricesData:
    """Prices, bills and revenue. `blockcost.Prices` describes the fields that it shares."""

    scenario: LossSystem
    method: str
    approximate: bool
    details: Details
    cost_rate: float
    revenue_rate: float
    simplified_revenue_rate: float
    prices_when_empty: Mapping[str, float | None]
    tau: float
    residual: float | None
    price_error: float | None
    revenue: Mapping[str, Revenue] | None
    runs: int | None
    engine: str | None
    seed: int | None
    state: Mapping[str, int] | None  #: requests in progress, as asked
    prices_in_state: Mapping[str, float | None] | None
    per_request: Mapping[str, Mapping[str, Payment | None]]  #: by tariff and class
    billed: Mapping[str, int] | None  #: the requests on the bill, by class
    bills: Mapping[str, Payment]  #: by tariff
    by_occupancy: OccupancyCurves | None
    maps: Sequence[StateMap]
    table: Mapping[str, Any]  #: columns
    price_list: PriceList  #: for further questions; no view reads it


def prices(
    scenario: LossSystem,
    *,
    method: str = "auto",
    state: Mapping[str, int] | None = None,
    calls: Mapping[str, int] | None = None,
    above: Above = (),
    tau: float | str | None = None,
    tolerance: float | None = None,
    runs: int | None = None,
    engine: str = "auto",
    rng: int | np.random.Generator | None = None,
) -> PricesData:
    """Find each class's shadow price in each state, from Howard's equation (8).

    A shadow price is the blocking cost that an admitted call is expected to cause to later ones.

    Parameters
    ----------
    scenario
        The system. Prices are those of its mean arrival rates, with exponential holding times.
    method
        ``"exact"``; ``"projection"``, which lists no states; ``"refined"``; or the paper's
        ``"eq9"``, ``"eq10"``, ``"eq11"`` or ``"eq14"``. ``"auto"`` is exact where that fits, and
        otherwise the projection.
    state
        Calls in progress by class name, to report the prices there too.
    calls
        A customer's admitted calls by class name, to report the law of their bill.
    above
        Amounts x for which P(bill > x) is reported.
    tau
        The time τ of the simplified tariff; by default both tariffs earn the same.
    tolerance
        The residual at which ``"refined"`` stops; by default 1e-6.
    runs, engine
        Simulate the revenue over the horizon this many times, with this engine.
    rng
        A seed or a generator, for the simulation and for any sample of states.
    """
    model = compile_scenario(scenario)
    with checks.at("method"):
        method = checks.one_of(method, METHODS, "method")
    with checks.at("engine"):
        engine = checks.one_of(engine, ENGINES, "engine")
    with checks.at("runs"):
        runs = None if runs is None else checks.whole(runs, 2, limits.RUNS)
    with checks.at("tau"):
        tau = None if tau is None else _time(scenario, tau)
    with checks.at("tolerance"):
        if tolerance is not None and method != "refined":
            raise InputError('only method "refined" has one; choose it, or leave this out')
        tolerance = _DEFAULT_TOLERANCE if tolerance is None else checks.fraction(tolerance)
    in_progress = None if state is None else checked_state(model, state)
    billed = None if calls is None else _named(model, checked_requests(model, calls))
    amounts, seed = thresholds(above), seed_from(rng)
    if amounts and billed is None:
        raise InputError("above: this is about a bill; give its calls too, as in --calls voice=100")

    priced = price_by(model, method, tolerance, tau, seed)
    price_list, details = priced.price_list, priced.price_list.details
    warn_of_other_traffic(model, "Prices, bills and rates are")
    revenue = used_engine = None
    if runs and isinstance(price_list, ListedPrices):
        revenue, used_engine = simulate_revenue(price_list, runs, engine, seed)
    elif runs:
        warn(
            "The revenue is not simulated, because the engines need a price for each listed state."
        )
    residual, drawn = details.residual, classes_to_draw(model)
    solved = priced.method == "exact" or (residual is not None and residual < _SOLVED)
    return PricesData(
        scenario=scenario,
        method=priced.method,
        approximate=not (solved and model.is_markovian),
        details=details,
        cost_rate=price_list.cost_rate,
        revenue_rate=price_list.revenue_rate,
        simplified_revenue_rate=price_list.simplified_revenue_rate,
        prices_when_empty=_in_state(price_list, np.zeros_like(model.call_limit)),
        tau=price_list.tau,
        residual=residual,
        price_error=priced.price_error,
        revenue=revenue,
        runs=runs if revenue else None,
        engine=used_engine,
        seed=seed if revenue or details.sampled_states else None,
        state=None if in_progress is None else _named(model, dict(enumerate(in_progress.tolist()))),
        prices_in_state=None if in_progress is None else _in_state(price_list, in_progress),
        per_request=_per_request(price_list),
        billed=billed,
        bills={t: _payment(bill_for(price_list, billed, t), amounts) for t in TARIFFS if billed},
        by_occupancy=price_list.by_occupancy(drawn) if len(drawn) else None,
        maps=price_list.price_maps(drawn),
        table=price_list.columns(),
        price_list=price_list,
    )


def _time(scenario: LossSystem, tau: object) -> float:
    time = units.duration(tau)
    if isinstance(time, units.WithUnits) and not has_units(scenario):
        raise InputError("this has units, but the scenario has none; write a bare number")
    return float(time)


def _named(model: Model, counts: Mapping[int, int]) -> dict[str, int]:
    return {model.names[k]: count for k, count in counts.items() if count}


def _payment(paid: Distribution, above: Mapping[str, float]) -> Payment:
    figures: CostFigures[Any] = figures_of(paid, above)
    whole = paid.whole if isinstance(paid, SampledDistribution) else paid
    # Prices can be negative, so P(paid ≤ 0) is not the chance of paying nothing.
    return Payment(replace(figures, p_zero=paid.p_zero), paid.resolution, tail_curve(whole))


def _per_request(price_list: PriceList) -> dict[str, dict[str, Payment | None]]:
    return {
        tariff: {
            name: _payment(paid, {}) if (paid := price_list.bill(position, {k: 1})) else None
            for k, name in enumerate(price_list.model.names)
        }
        for position, tariff in enumerate(TARIFFS)
    }


def _in_state(price_list: PriceList, calls: Ints) -> dict[str, float | None]:
    """Return the shadow prices by class, leaving out any that a projection cannot vouch for."""
    with checks.at("state"):
        prices = price_list.in_state(calls, SHADOW)
    if (unsettled := price_list.unsettled(calls)).any():
        prices = np.where(unsettled, np.nan, prices)
        warn(
            f"In {'the given' if calls.any() else 'the empty'} state, {unsettled.sum()} of the "
            "prices are left out: the projection fits likely states, and has not settled there."
        )
    pairs = zip(price_list.model.names, prices.tolist(), strict=True)
    return {name: None if math.isnan(price) else price for name, price in pairs}
