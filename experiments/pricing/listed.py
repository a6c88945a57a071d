"""Prices as a table over the states, for constant rates and exponential holding times."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from ...analytic.chains.howard import RelativeCosts
from ...analytic.chains.states import StateSpace
from ...analytic.chains.stationary import stationary_law
from ...analytic.pricing import tariffs
from ...analytic.pricing.bills import PriceDistribution, price_distribution
from ...analytic.pricing.projection import Projection
from ...common.arrays import Bools, Floats, Ints
from ...common.errors import InputError
from .curves import OccupancyCurves, StateMap, group_names, price_curves, state_maps
from .price_list import SHADOW, Details, PriceList, bill_of, price_columns


class ListedPrices(PriceList):
    """The prices that follow from a solution of Howard's equation, exact or approximate."""

    def __init__(
        self, solution: RelativeCosts, tau: float | None, projection: Projection | None = None
    ) -> None:
        """`projection` is the one that gave the solution, if any did."""
        self.solution, self.space, self.model = solution, solution.space, solution.space.model
        self._projection = projection
        rises = tariffs.cost_rate_rises(self.space)
        self.cost_rate = solution.cost_rate
        self.revenue_rate = tariffs.revenue_rate(self.space, solution.prices)
        unit_revenue = tariffs.revenue_rate(self.space, rises)
        self.tau = tariffs.matching_tau(self.revenue_rate, unit_revenue) if tau is None else tau
        self.simplified_revenue_rate = self.tau * unit_revenue
        self.prices = np.stack([solution.prices, self.tau * rises])  #: (tariffs, n, K)
        self.details = Details(
            states=len(self.space),
            merged=len(self.space.representatives) < len(self.model.names),
            residual=solution.residual,
            functions=len(projection.basis.powers) if projection else None,
        )
        self._one_request = cache(self._distribution)

    def in_state(self, calls: Ints, tariff: int) -> Floats:
        space = self.space
        # Requests of size 0 are counted only where a Python policy might look at them.
        counted = self.model.size.any(axis=1) | (space.calls.max(axis=0) > 0)[space.group_of]
        wanted = np.bincount(space.group_of, calls * counted)
        (rows,) = np.nonzero((space.calls == wanted).all(axis=1))
        if not len(rows):
            raise InputError("the policy never lets this state occur; give one with fewer requests")
        return np.asarray(self.prices[tariff, rows[0]])

    def unreliable(self, calls: Ints) -> Bools:
        return self._projection.unreliable(calls) if self._projection else super().unreliable(calls)

    def bill(self, tariff: int, requests: Mapping[int, int]) -> PriceDistribution | None:
        return bill_of((self._one_request(tariff, k), count) for k, count in requests.items())

    def by_occupancy(self, classes: Ints) -> OccupancyCurves | None:
        return price_curves(self.solution, classes)

    def price_maps(self, classes: Ints) -> list[StateMap]:
        return state_maps(self.space, self.prices[SHADOW], classes)

    def by_state(self) -> tuple[StateSpace, Floats]:
        return self.space, self.prices

    def columns(self) -> dict[str, Any]:
        names = [f"calls: {name}" for name in group_names(self.model, self.space.group_of)]
        state = dict(zip(names, self.space.calls.T, strict=True))
        about = {"probability": stationary_law(self.space), "relative cost": self.solution.values}
        return state | about | price_columns(self.model.names, self.prices)

    def _distribution(self, tariff: int, k: int) -> PriceDistribution | None:
        return price_distribution(self.prices[tariff, :, k], stationary_law(self.space))
