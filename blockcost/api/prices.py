"""`prices` and its result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..experiments.pricing import prices as experiment
from ..experiments.pricing.figures import intervals, plain
from ..experiments.pricing.implied import ImpliedCosts
from ..experiments.pricing.price_list import Distribution
from ..experiments.pricing.questions import bill_for, price_of
from ..experiments.pricing.revenue import Revenue
from ..model.scenario import LossSystem
from ..report.views.prices import VIEW, by_time, table
from .result import Result, command

if TYPE_CHECKING:
    import pandas as pd


class PriceDistribution:
    """The distribution of a price or a bill, which may be negative. Methods have SciPy's names.

    Each figure is a number where the distribution is computed, and an `Estimate` where it is
    sampled. Of simulated prices only the mean is known, and the other estimates are NaN.
    """

    def __init__(self, paid: Distribution) -> None:
        self._paid = paid

    @property
    def resolution(self) -> float:
        """The step to which each price was rounded, keeping its mean; 0 if none was.

        `mean`, `std` and `p_zero` never depend on it.
        """
        return self._paid.resolution

    @property
    def p_zero(self) -> Any:
        """The chance that every request is free."""
        return self._paid.p_zero

    def mean(self) -> Any:
        """Return the expected amount."""
        return self._paid.mean()

    def std(self) -> Any:
        """Return the standard deviation."""
        return self._paid.std()

    def sf(self, amount: float) -> Any:
        """Return P(paid > amount)."""
        return self._paid.sf(amount)

    def cdf(self, amount: float) -> Any:
        """Return P(paid ≤ amount)."""
        return self._paid.cdf(amount)

    def ppf(self, level: float) -> Any:
        """Return the least x with P(paid ≤ x) ≥ level."""
        return self._paid.ppf(level)

    def shortfall(self, level: float) -> Any:
        """Return x + E[(paid − x)⁺] / (1 − level), where x is the quantile at that level."""
        return self._paid.shortfall(level)

    def __repr__(self) -> str:
        return repr(self._paid)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Prices(Result):
    """Shadow prices, the simplified tariff, and what each makes customers pay.

    Attributes
    ----------
    method
        The method used; never ``"auto"``.
    approximate
        False only if the prices are exact for the scenario's own traffic.
    cost_rate, revenue_rate
        The long-run blocking cost, and the revenue from shadow prices, per unit time. They are None
        under the reduced-load approximation, whose own figures are in `approximation`.
    prices_when_empty
        The shadow price of each class in the empty system at time 0; None if it is refused there,
        or, with a warning, if a projection is unreliable there.
    intervals
        An `Estimate` for each of those figures that is simulated, under its own name.
    prices_by_time
        For each slot of the cycle: its ``"from"``, its ``"to"``, and the mean ``"prices"`` of the
        requests admitted in it, as an `Estimate` for each class. None if the method ignores time.
    approximation
        The implied costs of a network whose states cannot be listed.
    tau
        The time τ of the simplified tariff; None where there is no such tariff.
    residual
        The largest error in Howard's equation over the largest cost rate; None without a list of
        states.
    price_error
        An approximation's mean absolute error over admitted requests, divided by the mean absolute
        exact price; None if it was not measured.
    revenue
        By tariff, if `runs` was given: the simulated ``mean`` and ``sd`` of the revenue over the
        horizon, its ``exact_mean``, and the ``p_value`` of the gap between the means.
    runs, engine, seed
        What reproduces the random parts; None where nothing was drawn.
    """

    _view = VIEW
    scenario: LossSystem
    method: str
    approximate: bool
    cost_rate: float | None
    revenue_rate: float | None
    prices_when_empty: Mapping[str, float | None]
    intervals: Mapping[str, Any]
    prices_by_time: Sequence[Mapping[str, Any]] | None
    approximation: ImpliedCosts | None
    tau: float | None
    residual: float | None
    price_error: float | None
    revenue: Mapping[str, Revenue] | None
    runs: int | None
    engine: str | None
    seed: int | None

    def price(self, name: str, state: Mapping[str, int], *, tariff: str = "shadow") -> float | None:
        """Return what a request of class `name` pays at time 0; None if it cannot start.

        `state` gives the requests in progress before it, by class name; an omitted class has none.
        A simulated price takes a new simulation; ``prices(state=...)`` gives its interval too.
        """
        return price_of(self._data.price_list, name, state, tariff)

    def bill(self, calls: Mapping[str, int], *, tariff: str = "shadow") -> PriceDistribution:
        """Return the distribution of the bill for so many admitted requests of each class.

        The requests are made at independent times in the long run. ``bill({"voice": 1})`` is the
        distribution of one request's price.
        """
        return PriceDistribution(bill_for(self._data.price_list, calls, tariff))

    def table(self) -> "pd.DataFrame":
        """Return every price, by state; if none were listed, by occupancy, time or class."""
        return table(self._data)

    @classmethod
    def _converted(cls, data: experiment.PricesData) -> dict[str, Any]:
        figures: dict[str, Any] = plain(data.figures)
        del figures["prices_in_state"]  # `price` answers for any state.
        return figures | {"intervals": intervals(data.figures), "prices_by_time": by_time(data)}


prices = command(experiment.prices, Prices)
