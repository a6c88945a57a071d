"""Prices from the projection, where the states are too many to list."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...analytic.chains.states import groups
from ...analytic.pricing.bills import PriceDistribution, price_distribution
from ...analytic.pricing.projection import Projection
from ...analytic.pricing.tariffs import matching_tau
from ...common.arrays import Bools, Floats, Ints
from ...common.errors import OutOfReach
from .curves import OccupancyCurves, share_in_use
from .price_list import SHADOW, Details, Distribution, PriceList, bill_of, price_columns
from .sampled import SECTIONS, SampledDistribution, draw_states

#: Occupancies in a table or a chart.
_MOST_LEVELS = 2_000


class ProjectedPrices(PriceList):
    """Prices fitted at each occupancy. The distribution of a shadow price is sampled."""

    def __init__(self, projection: Projection, tau: float | None, seed: int) -> None:
        self._projection, self.model = projection, projection.model
        self._group_of = groups(self.model)
        self._representatives = np.unique(self._group_of, return_index=True)[1]
        self._offered = np.bincount(self._group_of, self.model.arrival_rate)
        self._levels = np.flatnonzero(projection.probability)
        self._probability = projection.probability[self._levels]
        self._shown_levels = self._levels[:: -(1 + (len(self._levels) - 1) // _MOST_LEVELS)][::-1]
        revenue_rates, chances = np.zeros(2), self._probability.copy()
        for k, rate in zip(self._representatives, self._offered, strict=True):
            means = self._mean_prices(self._levels, k[None])[:, :, 0]
            revenue_rates += rate * np.nan_to_num(means) @ self._probability
            chances += _sampling_chances(self._probability, means[SHADOW])
        self.cost_rate = projection.cost_rate
        self.revenue_rate, unit_revenue = revenue_rates.tolist()
        self.tau = matching_tau(self.revenue_rate, unit_revenue) if tau is None else tau
        self.simplified_revenue_rate = self.tau * unit_revenue
        sample = self._sample(chances / chances.sum(), np.random.default_rng(seed))
        self._samples, self._weights, self.fit_gap = sample
        self.details = Details(
            functions=len(projection.basis.powers),
            fit_gap=self.fit_gap,
            sampled_states=len(self._weights),
        )

    def in_state(self, calls: Ints, tariff: int) -> Floats:
        level, classes = calls[None] @ self.model.size[:, 0], np.arange(len(calls))
        if not self._projection.covers(int(level[0])):
            raise OutOfReach("the projection does not cover states with a chance below 1e-300")
        if tariff == SHADOW:
            return np.asarray(self._projection.prices(calls[None], classes)[0])
        return np.asarray(self.tau * self._projection.cost_rate_rises(level, classes)[0])

    def unreliable(self, calls: Ints) -> Bools:
        return self._projection.unreliable(calls)

    def bill(self, tariff: int, requests: Mapping[int, int]) -> Distribution | None:
        if tariff != SHADOW:
            classes = np.array(list(requests), dtype=int)
            rises = self._projection.cost_rate_rises(self._levels, classes)
            prices = (price_distribution(self.tau * rise, self._probability) for rise in rises.T)
            return bill_of(zip(prices, requests.values(), strict=True))

        def from_part(part: slice) -> PriceDistribution | None:
            prices, weights = self._samples[:, part], self._weights[part]
            return bill_of(
                (price_distribution(prices[self._group_of[k]], weights), count)
                for k, count in requests.items()
            )

        whole = from_part(slice(None))
        sections = [bill for n in range(SECTIONS) if (bill := from_part(slice(n, None, SECTIONS)))]
        if whole is None or len(sections) < SECTIONS:
            return None
        return SampledDistribution(whole, sections, len(self._weights), self.fit_gap)

    def by_occupancy(self, classes: Ints) -> OccupancyCurves:
        means = self._projection.mean_prices(self._shown_levels, classes)
        by_class = {self.model.names[k]: mean for k, mean in zip(classes, means.T, strict=True)}
        return OccupancyCurves(share_in_use(self.model, self._shown_levels[:, None]), by_class, 1)

    def columns(self) -> dict[str, Any]:
        levels = self._shown_levels
        shadow, rises = self._mean_prices(levels, np.arange(len(self.model.names)))
        return {
            "share in use": share_in_use(self.model, levels[:, None]),
            "probability": self._projection.probability[levels],
        } | price_columns(self.model.names, [shadow, self.tau * rises])

    def _mean_prices(self, levels: Ints, classes: Ints) -> Floats:
        """Return the (tariffs, levels, classes) mean prices, with τ = 1."""
        fit = self._projection
        return np.stack([fit.mean_prices(levels, classes), fit.cost_rate_rises(levels, classes)])

    def _sample(self, chances: Floats, rng: np.random.Generator) -> tuple[Floats, Floats, float]:
        """Return each group's prices in drawn states, their weights, and the two fits' gap."""
        fits = (self._projection, self._projection.rougher)
        calls, which = draw_states(self.model, self._levels, chances, rng)
        weights = self._probability[which] / chances[which]
        fine, rough = (fit.prices(calls, self._representatives) for fit in fits)
        gap, size = (
            weights @ np.nan_to_num(np.abs(each)) @ self._offered for each in (fine - rough, fine)
        )
        return fine.T, weights, float(gap / size) if size else 0.0


def _sampling_chances(probability: Floats, prices: Floats) -> Floats:
    """Return how often to draw each level for the sake of one class with these mean prices.

    Where refusals are rare, so are the levels that make up a price's mean and variance.
    """
    sizes = np.abs(prices) / (np.nanmax(np.abs(prices), initial=0) or 1)
    parts = np.where(np.isnan(prices), 0.0, probability * sizes ** np.arange(3)[:, None])
    totals = parts.sum(axis=1, keepdims=True)
    return np.asarray((parts / np.where(totals > 0, totals, 1)).sum(axis=0))
