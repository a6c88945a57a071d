"""Exact prices of traffic that is a Markov chain, though not that of the paper."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...analytic.chains.policy_table import state_space
from ...analytic.chains.states import StateSpace
from ...analytic.pricing.bills import PriceDistribution
from ...analytic.pricing.chain_prices import ChainPrices
from ...analytic.pricing.tariffs import SIMPLIFIED_TARIFF, matching_tau
from ...common.arrays import Floats, Ints
from ...common.errors import InputError, OutOfReach
from ...model.compiled import Model
from .curves import MOST_MAPS, OccupancyCurves, StateMap, mean_by_occupancy
from .price_list import SHADOW, Details, PriceList, TimeSlot, bill_of, price_columns


class PricesOverTime(PriceList):
    """Prices by time and visible state. Those of a given state are the ones at time 0."""

    def __init__(self, model: Model, prices: ChainPrices, tau: float | None) -> None:
        self.model, self._prices, chain = model, prices, prices.chain
        self._calls = chain.calls[prices.rows]
        self._waiting = None if chain.waiting is None else chain.waiting[prices.rows]
        self.cost_rate = prices.cost_rate
        self.revenue_rate, unit_revenue = prices.revenue_rates.tolist()
        self._distributions, self._scale = prices.distributions[:1], np.ones((1, 1, 1))
        try:
            SIMPLIFIED_TARIFF.require(model)
        except OutOfReach as error:
            self.unavailable = {"simplified": str(error)}
        else:
            self.tau = matching_tau(self.revenue_rate, unit_revenue) if tau is None else tau
            self.simplified_revenue_rate = self.tau * unit_revenue
            rises = prices.distributions[1]
            self._distributions.append([rise and rise.scaled(self.tau) for rise in rises])
            self._scale = np.array([1.0, self.tau])[:, None, None]
        self._at_time_0 = self._scale * prices.at_time_0[: len(self._scale)]
        self.by_time = [
            TimeSlot.of(begin, end, model.names, means)
            for begin, end, means in zip(
                prices.edges, prices.edges[1:], prices.by_slot, strict=False
            )
        ]
        self.details = Details(
            states=len(chain),
            merged=len(set(chain.group_of.tolist())) < len(model.names),
            varies=not chain.is_constant,
        )

    def in_state(self, calls: Ints, tariff: int) -> Floats:
        groups = self._calls.shape[1]
        # Requests of size 0 are counted only where a Python policy might look at them.
        counted = self.model.size.any(axis=1) | (self._calls.max(axis=0) > 0)[self._group_of]
        matches = (self._calls == np.bincount(self._group_of, calls * counted, groups)).all(axis=1)
        if self._waiting is not None:
            matches &= ~self._waiting.any(axis=1)
        if not matches.any():
            raise InputError("the policy never lets this state occur; give one with fewer requests")
        return np.asarray(self._at_time_0[tariff, matches.argmax()])

    def bill(self, tariff: int, requests: Mapping[int, int]) -> PriceDistribution | None:
        return bill_of((self._distributions[tariff][k], count) for k, count in requests.items())

    def by_occupancy(self, classes: Ints) -> OccupancyCurves:
        prices, used = self._prices, self._calls @ self._prices.chain.size
        weights, means = prices.admitted[:, classes], prices.mean[SHADOW][:, classes]
        return mean_by_occupancy(self.model, used, weights, means, classes)

    def price_maps(self, classes: Ints) -> list[StateMap]:
        if self._calls.shape[1] != 2 or self._waiting is not None:
            return []
        means = self._prices.mean[SHADOW]
        return [
            StateMap(self.model.names[k], self._group_names(), self._calls, means[:, k])
            for k in classes[:MOST_MAPS]
        ]

    def columns(self) -> dict[str, Any]:
        names = self.model.names
        headings = [f"calls: {name}" for name in self._group_names()]
        columns: dict[str, Any] = dict(zip(headings, self._calls.T, strict=True))
        if self._waiting is not None:
            waits = zip(names, self.model.wait, self._waiting.T, strict=True)
            columns |= {f"waiting: {name}": counts for name, wait, counts in waits if wait}
        columns |= {"probability": self._prices.probability, "relative cost": self._prices.values}
        columns |= price_columns(names, self._at_time_0)
        if self.details.varies:
            means = zip(names, self._prices.mean[SHADOW].T, strict=True)
            columns |= {f"shadow price over the cycle: {name}": mean for name, mean in means}
        return columns

    def by_state(self) -> tuple[StateSpace, Floats]:
        SIMPLIFIED_TARIFF.require(self.model)
        space = state_space(self.model)
        if len(space.representatives) != self._calls.shape[1]:
            return super().by_state()
        prices = np.zeros((len(self._scale), len(space), len(self.model.names)))
        rows = space.states.find(self._calls[:, self._group_of[space.representatives]])
        # A state that only the start leads to has no mean over the cycle.
        means = self._scale * self._prices.mean
        prices[:, rows] = np.nan_to_num(np.where(np.isnan(means), self._at_time_0, means))
        return space, prices

    @property
    def _group_of(self) -> Ints:
        return self._prices.chain.group_of

    def _group_names(self) -> list[str]:
        """Name each count of requests in progress after the classes that it counts."""
        chain, model = self._prices.chain, self.model
        names = []
        for g, size in enumerate(chain.size):
            own = [
                name for name, group in zip(model.names, self._group_of, strict=True) if group == g
            ]
            pools = " and ".join(np.array(model.resource_names)[size > 0].tolist())
            name = " + ".join(own) or f"overflow to {pools or 'capacity'}"
            names.append(f"{name} ({g + 1})" if name in names else name)
        return names
