"""The implied costs of the reduced-load approximation, for networks too large to list."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...analytic.product_form.reduced_load import reduced_load
from ...common.arrays import Floats, Ints
from ...common.errors import OutOfReach
from ...model.compiled import Model
from .price_list import Details, PriceList, by_class

_MEANS_ONLY = "the reduced-load approximation gives only its own figures, under `approximation`"


@dataclass(frozen=True)
class ImpliedCosts:
    """Prices by the reduced-load (Erlang fixed point) approximation. None of them is exact.

    Attributes
    ----------
    implied_costs
        By class, the cost that an admitted request causes to later ones, on average over the
        states; None if the class is never admitted.
    cost_rate, revenue_rate
        The approximate blocking cost, and revenue from the implied costs, per unit time.
    """

    implied_costs: Mapping[str, float | None]
    cost_rate: float
    revenue_rate: float


def implied_costs(model: Model) -> ImpliedCosts:
    """Solve the fixed point. Raises `OutOfReach` where it does not apply."""
    point = reduced_load(model)
    revenue = np.nansum(model.arrival_rate * (1 - point.blocking) * point.implied_costs)
    return ImpliedCosts(by_class(model.names, point.implied_costs), point.cost_rate, float(revenue))


class ImpliedPrices(PriceList):
    """A list that holds the approximation alone, so that nobody takes it for the real figures."""

    def __init__(self, model: Model) -> None:
        self.model, self.approximation, self.details = model, implied_costs(model), Details()
        self.unavailable = dict.fromkeys(["shadow", "simplified"], _MEANS_ONLY)

    def in_state(self, calls: Ints, tariff: int) -> Floats:
        raise OutOfReach(_MEANS_ONLY)

    def bill(self, tariff: int, requests: Mapping[int, int]) -> None:
        raise OutOfReach(_MEANS_ONLY)

    def columns(self) -> dict[str, Any]:
        costs = self.approximation.implied_costs
        return {"class": list(costs), "implied cost (approximate)": list(costs.values())}
