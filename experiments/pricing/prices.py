"""`prices`: what an admitted request should pay, and the bills and revenue that follow."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ...analytic.pricing.bills import MOST_CALLS
from ...analytic.pricing.tariffs import TARIFFS
from ...common import checks, limits
from ...common.arrays import Ints
from ...common.errors import InputError, shown
from ...common.feedback import warn
from ...model import units
from ...model.compiled import Model, compile_scenario
from ...model.scenario import LossSystem, has_units
from ...report.page import Page
from ...report.result import Result, command
from ...report.views.cost_rows import rows_of
from ...sim.execution.executors import seed_from
from ...sim.execution.job import ENGINES
from ...stats.cost_figures import Above, CostFigures, figures_of, thresholds
from .methods import METHODS, price_by, warn_of_other_traffic
from .price_lists import Fitted, Law, Listed, PriceList
from .prices_page import prices_page
from .revenue import Revenue, simulate_revenue

if TYPE_CHECKING:
    import pandas as pd

_TOLERANCE = 1e-6
#: A residual below this shows that an approximation has solved Howard's equation.
_SOLVED = 1e-10


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Prices(Result):
    """Shadow prices, the simplified tariff, and what each makes customers pay.

    Attributes
    ----------
    method
        The method used; never ``"auto"``.
    approximate
        Whether the prices are approximate, by their method or because the traffic is not Poisson
        at constant rates with exponential holding times.
    cost_rate, revenue_rate
        The long-run blocking cost, and the revenue from shadow prices, per unit time.
    prices_when_empty
        The shadow price of each class in the empty system; None if it is refused there, or, with
        a warning, if a projection has not settled there.
    tau
        The time τ of the simplified tariff.
    residual
        The largest error in Howard's equation over the largest cost rate; None without a list of
        states.
    price_error
        An approximation's mean absolute error over admitted calls, divided by the mean absolute
        exact price; None if it was not measured.
    revenue
        By tariff, if `runs` was given: the simulated ``mean`` and ``sd`` of the revenue over the
        horizon, its ``exact_mean``, and the ``p_value`` of the gap between the means.
    runs, engine, seed
        What reproduces the random parts; None where nothing was drawn.
    """

    _command = "prices"
    scenario: LossSystem
    method: str
    approximate: bool
    cost_rate: float
    revenue_rate: float
    prices_when_empty: Mapping[str, float | None]
    tau: float
    residual: float | None
    price_error: float | None
    revenue: Mapping[str, Revenue] | None
    runs: int | None
    engine: str | None
    seed: int | None
    _list: PriceList
    _state: Mapping[str, int] | None
    _prices_in_state: Mapping[str, float | None] | None
    _calls: Mapping[str, int] | None
    _bills: Mapping[str, Law]
    _above: Mapping[str, float]

    def price(self, name: str, state: Mapping[str, int], *, tariff: str = "shadow") -> float | None:
        """Return what a request of class `name` pays; None if it is refused.

        `state` gives the calls in progress before it, by class name; an omitted class has none.
        """
        found, names = self._list, self._list.model.names
        with checks.at("name"):
            k = names.index(checks.one_of(name, names, "class"))
        calls, which = _state(found.model, state), _tariff(tariff)
        with checks.at("state"):
            price = float(found.in_state(calls)[which, k])
        if which == 0 and found.projection and found.projection.unsettled(calls)[k]:
            warn("The projection has not settled in this unlikely state; the price may be far off.")
        return None if math.isnan(price) else price

    def bill(self, calls: Mapping[str, int], *, tariff: str = "shadow") -> Law:
        """Return the law of the bill for so many admitted calls of each class.

        The calls are made at independent times in the steady state. ``bill({"voice": 1})`` is the
        law of one call's price. Where states cannot be listed, the shadow tariff's law is
        sampled, and its methods return an `Estimate`.
        """
        return _bill(self._list, _calls(self._list.model, calls), _tariff(tariff))

    def table(self) -> "pd.DataFrame":
        """Return every price: a row for each state, or for each occupancy if none were listed."""
        import pandas as pd

        return pd.DataFrame(self._list.columns())

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each tariff, class and figure of one call's price."""
        import pandas as pd

        rows = [
            (tariff, name, row.key, float(row.value), *_ends(row.value))
            for tariff, by_class in self._per_call.items()
            for name, figures in by_class.items()
            for row in (rows_of(figures) if figures else ())
        ]
        return pd.DataFrame(rows, columns=["tariff", "class", "figure", "value", "low", "high"])

    def _more_frames(self) -> dict[str, "pd.DataFrame"]:
        return {"table": self.table()}

    @cached_property
    def _per_call(self) -> dict[str, dict[str, CostFigures[Any] | None]]:
        def figures(tariff: int, k: int) -> CostFigures[Any] | None:
            law = self._list.bill(tariff, {k: 1})
            return _figures(law, {}) if law else None

        names = self._list.model.names
        return {
            tariff: {name: figures(number, k) for k, name in enumerate(names)}
            for number, tariff in enumerate(TARIFFS)
        }

    @cached_property
    def _bill_figures(self) -> dict[str, CostFigures[Any]]:
        return {tariff: _figures(law, self._above) for tariff, law in self._bills.items()}

    def _keys(self) -> dict[str, Any]:
        names = (
            *("method", "approximate", "cost_rate", "revenue_rate", "prices_when_empty", "tau"),
            *("residual", "price_error", "revenue", "runs", "engine", "seed"),
        )
        resolution = {tariff: law.resolution for tariff, law in self._bills.items()}
        bill = {"calls": self._calls, "resolution": resolution} | self._bill_figures
        return {name: getattr(self, name) for name in names} | {
            "simplified_revenue_rate": self._list.revenue_rates[1],
            "prices_in_state": self._prices_in_state,
            "price_per_call": self._per_call,
            "bill": bill if self._bills else None,
        }

    def _page(self) -> Page:
        return prices_page(self)


@command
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
) -> Prices:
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
        tolerance = _TOLERANCE if tolerance is None else checks.fraction(tolerance)
    asked = None if state is None else _state(model, state)
    counts = None if calls is None else _calls(model, calls)
    amounts, seed = thresholds(above), seed_from(rng)
    if amounts and counts is None:
        raise InputError("above: this is about a bill; give its calls too, as in --calls voice=100")

    priced = price_by(model, method, tolerance, tau, seed)
    found = priced.price_list
    warn_of_other_traffic(model, "Prices, bills and rates are")
    revenue = used_engine = None
    if runs and isinstance(found, Listed):
        revenue, used_engine = simulate_revenue(found, runs, engine, seed)
    elif runs:
        warn(
            "The revenue is not simulated, because the engines need a price for each listed state."
        )
    residual = found.solution.residual if isinstance(found, Listed) else None
    solved = priced.method == "exact" or (residual is not None and residual < _SOLVED)
    return Prices(
        scenario=scenario,
        method=priced.method,
        approximate=not (solved and model.is_markovian),
        cost_rate=found.cost_rate,
        revenue_rate=found.revenue_rates[0],
        prices_when_empty=_in_state(found, np.zeros_like(model.call_limit)),
        tau=found.tau,
        residual=residual,
        price_error=priced.price_error,
        revenue=revenue,
        runs=runs if revenue else None,
        engine=used_engine,
        seed=seed if revenue or isinstance(found, Fitted) else None,
        _list=found,
        _state=None if asked is None else _named(model, dict(enumerate(asked.tolist()))),
        _prices_in_state=None if asked is None else _in_state(found, asked),
        _calls=None if counts is None else _named(model, counts),
        _bills={name: _bill(found, counts, n) for n, name in enumerate(TARIFFS) if counts},
        _above=amounts,
    )


def _figures(law: Any, above: Mapping[str, float]) -> CostFigures[Any]:
    # Prices can be negative, so P(paid ≤ 0) is not the chance of paying nothing.
    return replace(figures_of(law, above), p_zero=law.p_zero)


def _ends(figure: Any) -> tuple[float, float]:
    return getattr(figure, "low", math.nan), getattr(figure, "high", math.nan)


def _time(scenario: LossSystem, tau: object) -> float:
    time = units.duration(tau)
    if isinstance(time, units.WithUnits) and not has_units(scenario):
        raise InputError("this has units, but the scenario has none; write a bare number")
    return float(time)


def _tariff(name: object) -> int:
    with checks.at("tariff"):
        return TARIFFS.index(checks.one_of(name, TARIFFS, "tariff"))


def _named(model: Model, counts: Mapping[int, int]) -> dict[str, int]:
    return {model.names[k]: count for k, count in counts.items() if count}


def _by_position(model: Model, counts: object, most: int) -> dict[int, int]:
    if not isinstance(counts, Mapping):
        example = {model.names[0]: 3}
        raise InputError(f"{shown(counts)} is not a table by class; write one such as {example}")
    found = {}
    for key, count in counts.items():
        position = model.names.index(checks.one_of(key, model.names, "class"))
        with checks.at(shown(key)):
            if position in found:
                raise InputError("this class is given twice; keep one")
            found[position] = checks.whole(count, 0, most)
    return found


def _state(model: Model, state: object) -> Ints:
    calls = np.zeros_like(model.call_limit)
    with checks.at("state"):
        for k, count in _by_position(model, state, 10**15).items():
            calls[k] = count
        if (calls.astype(object) @ model.size > model.capacity).any():
            raise InputError("these calls need more than the capacity; give fewer")
    return calls


def _calls(model: Model, calls: object) -> dict[int, int]:
    with checks.at("calls"):
        counts = {k: n for k, n in _by_position(model, calls, MOST_CALLS).items() if n}
        if not 1 <= sum(counts.values()) <= MOST_CALLS:
            raise InputError(f"a bill must have from 1 to {MOST_CALLS:,} calls in all")
    return counts


def _in_state(found: PriceList, calls: Ints) -> dict[str, float | None]:
    """Return the shadow prices by class, leaving out any that a projection cannot vouch for."""
    with checks.at("state"):
        prices = found.in_state(calls)[0]
    if found.projection and (unsettled := found.projection.unsettled(calls)).any():
        prices = np.where(unsettled, np.nan, prices)
        warn(
            f"In {'the given' if calls.any() else 'the empty'} state, {unsettled.sum()} of the "
            "prices are left out: the projection fits likely states, and has not settled there."
        )
    pairs = zip(found.model.names, prices.tolist(), strict=True)
    return {name: None if math.isnan(price) else price for name, price in pairs}


def _bill(found: PriceList, calls: Mapping[int, int], tariff: int) -> Law:
    if law := found.bill(tariff, calls):
        return law
    name = next(found.model.names[k] for k in calls if not found.bill(tariff, {k: 1}))
    raise InputError(f"calls: class {shown(name)} is never admitted; leave it out of the bill")
