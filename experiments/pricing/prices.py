"""`prices`: what an admitted request should pay, and the bills and revenue that follow."""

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
from ...model.features import VARYING_RATES
from ...model.scenario import LossSystem, has_units
from ...sim.simulate import ENGINES
from ...stats.cost_figures import Above, CostFigures, figures_of, thresholds
from .curves import OccupancyCurves, StateMap, TailCurve, classes_to_draw, tail_curve
from .effort import checked_effort
from .figures import Figure
from .implied import ImpliedCosts
from .methods import METHODS, Settings, price_by
from .price_list import SHADOW, Details, Distribution, PriceList, TimeSlot, by_class
from .questions import bill_for, checked_requests, checked_state
from .revenue import Revenue, simulate_revenue
from .sampled import KnownMean, SampledDistribution

_DEFAULT_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Payment:
    """The distribution of one request's price, or of a bill."""

    figures: CostFigures[Any]  #: numbers, or estimates
    resolution: float
    tail: TailCurve | None  #: None if only the mean is known


@dataclass(frozen=True, kw_only=True, eq=False)
class PricesData:
    """Prices, bills and revenue. `blockcost.Prices` describes the fields that it shares."""

    scenario: LossSystem
    method: str
    approximate: bool
    details: Details
    reason: str  #: why the exact method was passed over, if it was
    cost_rate: Figure
    revenue_rate: Figure
    simplified_revenue_rate: float | None
    prices_when_empty: Mapping[str, Figure]
    by_time: Sequence[TimeSlot] | None
    approximation: ImpliedCosts | None
    unavailable: Mapping[str, str]
    tau: float | None
    residual: float | None
    price_error: float | None
    revenue: Mapping[str, Revenue] | None
    runs: int | None
    engine: str | None
    seed: int | None
    state: Mapping[str, int] | None  #: requests in progress, as asked
    prices_in_state: Mapping[str, Figure] | None
    per_request: Mapping[str, Mapping[str, Payment | None]]  #: by tariff and class
    billed: Mapping[str, int] | None  #: the requests on the bill, by class
    bills: Mapping[str, Payment]  #: by tariff, of those that there are
    by_occupancy: OccupancyCurves | None
    maps: Sequence[StateMap]
    table: Mapping[str, Any]  #: columns
    price_list: PriceList  #: for further questions; no view reads it

    @property
    def figures(self) -> dict[str, Any]:
        """The figures that have an interval when they are simulated."""
        return {
            "cost_rate": self.cost_rate,
            "revenue_rate": self.revenue_rate,
            "prices_when_empty": self.prices_when_empty,
            "prices_in_state": self.prices_in_state,
        }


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
    workers: int | None = None,
    max_seconds: float | None = None,
) -> PricesData:
    """Find each class's shadow price, by state and by time, for the scenario's own traffic.

    A shadow price is the blocking cost that an admitted request is expected to cause to later ones.

    Parameters
    ----------
    scenario
        The system.
    method
        ``"exact"``; ``"simulation"``; or an approximation: ``"projection"``, ``"reduced-load"``,
        ``"refined"``, or the paper's ``"eq9"``, ``"eq10"``, ``"eq11"`` or ``"eq14"``. ``"auto"`` is
        exact where that fits, then the projection for the paper's traffic, and then a simulation.
    state
        Requests in progress by class name, to report the prices there too, at time 0.
    calls
        A customer's admitted requests by class name, to report the distribution of their bill.
    above
        Amounts x for which P(bill > x) is reported.
    tau
        The time τ of the simplified tariff; by default both tariffs earn the same.
    tolerance
        The residual at which ``"refined"`` stops; by default 1e-6.
    runs, engine
        Simulate the revenue over the horizon this many times, with this engine.
    rng
        A seed or a generator, for any simulation or sample of states.
    workers
        Cores to simulate on; all by default. The result does not depend on it.
    max_seconds
        Plan the simulation of prices to take about this long on one core. By default it is 45 s,
        or less once the intervals are within 1%.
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
    amounts, effort = thresholds(above), checked_effort(rng, workers, max_seconds)
    if amounts and billed is None:
        raise InputError("above: this is about a bill; give its calls too, as in --calls voice=100")

    priced = price_by(model, method, Settings(tau, tolerance, effort))
    price_list, details = priced.price_list, priced.price_list.details
    tariffs = [tariff for tariff in TARIFFS if tariff not in price_list.unavailable]
    if tau is not None and "simplified" not in tariffs:
        warn(f"tau is not used, because {price_list.unavailable['simplified']}.")
    if billed and not tariffs:
        warn(f"There is no bill, because {price_list.unavailable['shadow']}.")
    revenue = simulate_revenue(model, price_list, runs, engine, effort) if runs else None
    per_request, drawn = _per_request(price_list), classes_to_draw(model)
    return PricesData(
        scenario=scenario,
        method=priced.method,
        approximate=not priced.is_exact,
        details=details,
        reason=priced.reason,
        cost_rate=price_list.cost_rate,
        revenue_rate=price_list.revenue_rate,
        simplified_revenue_rate=price_list.simplified_revenue_rate,
        prices_when_empty=_in_state(price_list, np.zeros_like(model.call_limit)),
        by_time=price_list.by_time or _at_all_times(model, price_list, per_request["shadow"]),
        approximation=priced.approximation,
        unavailable=dict(price_list.unavailable),
        tau=price_list.tau,
        residual=details.residual,
        price_error=priced.price_error,
        revenue=revenue.by_tariff if revenue else None,
        runs=runs if revenue else None,
        engine=revenue.engine if revenue else None,
        seed=effort.seed if revenue or details.sampled_states or details.runs else None,
        state=None if in_progress is None else _named(model, dict(enumerate(in_progress.tolist()))),
        prices_in_state=None if in_progress is None else _in_state(price_list, in_progress),
        per_request=per_request,
        billed=billed,
        bills={t: _payment(bill_for(price_list, billed, t), amounts) for t in tariffs if billed},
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
    tail = None if isinstance(whole, KnownMean) else tail_curve(whole)
    # Prices can be negative, so P(paid ≤ 0) is not the chance of paying nothing.
    return Payment(replace(figures, p_zero=paid.p_zero), paid.resolution, tail)


def _per_request(price_list: PriceList) -> dict[str, dict[str, Payment | None]]:
    def payment(tariff: str, k: int) -> Payment | None:
        if tariff in price_list.unavailable:
            return None
        paid = price_list.bill(TARIFFS.index(tariff), {k: 1})
        return _payment(paid, {}) if paid else None

    names = price_list.model.names
    return {
        tariff: {name: payment(tariff, k) for k, name in enumerate(names)} for tariff in TARIFFS
    }


def _at_all_times(
    model: Model, price_list: PriceList, payments: Mapping[str, Payment | None]
) -> list[TimeSlot] | None:
    """Return the horizon as one slot; None if prices do vary, and the method left that out."""
    if model.features & VARYING_RATES or "shadow" in price_list.unavailable:
        return None
    means = [paid.figures.mean if paid else np.nan for paid in payments.values()]
    return [TimeSlot.of(0, model.horizon, model.names, means)]


def _in_state(price_list: PriceList, calls: Ints) -> dict[str, Figure]:
    """Return the shadow prices by class, leaving out any that a projection cannot vouch for."""
    names = price_list.model.names
    if "shadow" in price_list.unavailable:
        return dict.fromkeys(names)
    with checks.at("state"):
        if estimates := price_list.estimates_in_state(calls):
            return by_class(names, estimates)
        prices = price_list.in_state(calls, SHADOW)
    if (unreliable := price_list.unreliable(calls)).any():
        prices = np.where(unreliable, np.nan, prices)
        warn(
            f"In {'the given' if calls.any() else 'the empty'} state, {unreliable.sum()} of the "
            "prices are left out: the projection fits likely states, and is unreliable there."
        )
    return by_class(names, prices)
