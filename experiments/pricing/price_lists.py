"""Both tariffs of one scenario: as a table over its states, or fitted with no list of them."""

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from ...analytic.chains.howard import RelativeCosts
from ...analytic.chains.states import groups
from ...analytic.chains.stationary import stationary_law
from ...analytic.pricing import tariffs
from ...analytic.pricing.bills import PriceLaw, bill_law, price_law
from ...analytic.pricing.projection import Projection
from ...common.arrays import Floats, Ints
from ...common.errors import InputError, OutOfReach
from ...model.compiled import Model
from .sampled import SECTIONS, SampledPriceLaw, draw_states

Law: TypeAlias = PriceLaw | SampledPriceLaw

_MOST_LEVELS = 2_000


def fullness(model: Model, used: Ints) -> Floats:
    """Return the share in use of the fullest resource, for steps in use of shape (n, R)."""
    return np.asarray(np.nan_to_num(used * model.step_share).max(axis=1))


def group_names(model: Model, group_of: Ints) -> list[str]:
    """Name each group of merged classes, as in ``a + b``."""
    names = np.array(model.names, dtype=object)
    return [" + ".join(names[group_of == group]) for group in range(group_of.max() + 1)]


def _price_columns(model: Model, prices: Iterable[Floats]) -> dict[str, Floats]:
    return {
        f"{tariff} price: {name}": column
        for tariff, table in zip(tariffs.TARIFFS, prices, strict=True)
        for name, column in zip(model.names, table.T, strict=True)
    }


class Listed:
    """Prices in every listed state. Tariff 0 is the shadow one, and tariff 1 the simplified."""

    def __init__(
        self, solution: RelativeCosts, tau: float | None, projection: Projection | None = None
    ) -> None:
        self.projection = projection  # if the solution came from one
        self.solution, self.space, self.model = solution, solution.space, solution.space.model
        self.cost_rate, self.group_of = solution.cost_rate, self.space.group_of
        rises = tariffs.cost_rate_rises(self.space)
        shadow, unit = (tariffs.revenue_rate(self.space, p) for p in (solution.prices, rises))
        self.tau = tariffs.matching_tau(shadow, unit) if tau is None else tau
        self.revenue_rates = (shadow, self.tau * unit)
        self.prices = np.stack([solution.prices, self.tau * rises])
        self._law = cache(self._compute_law)

    def in_state(self, calls: Ints) -> Floats:
        """Return the (2, K) prices with these calls in progress; NaN for a refused class."""
        # Calls of size 0 are counted only where a Python policy might look at them.
        counted = self.model.size.any(axis=1) | (self.space.calls.max(axis=0) > 0)[self.group_of]
        wanted = np.bincount(self.group_of, calls * counted)
        (found,) = np.nonzero((self.space.calls == wanted).all(axis=1))
        if not len(found):
            raise InputError("the policy never lets this state occur; give one with fewer calls")
        return np.asarray(self.prices[:, found[0]])

    def bill(self, tariff: int, calls: Mapping[int, int]) -> Law | None:
        """Return the law of a bill for calls by class; None if a class is never admitted."""
        return _bill((self._law(tariff, k), count) for k, count in calls.items())

    def by_occupancy(self, classes: Ints) -> tuple[Floats, Floats]:
        """Return levels of `fullness`, and the (2, levels, classes) mean prices there."""
        levels, which = np.unique(fullness(self.model, self.space.used), return_inverse=True)
        means = np.full((2, len(levels), len(classes)), np.nan)
        for place, k in enumerate(classes):
            weight = stationary_law(self.space) * self.space.admits[:, k]
            total = np.bincount(which, weight)
            for tariff, prices in enumerate(np.nan_to_num(self.prices[:, :, k])):
                paid = np.bincount(which, weight * prices)
                np.divide(paid, total, out=means[tariff, :, place], where=total > 0)
        return levels, means

    def columns(self) -> dict[str, Any]:
        """Return the whole table, a row for each state."""
        names = [f"calls: {name}" for name in group_names(self.model, self.group_of)]
        state = dict(zip(names, self.space.calls.T, strict=True))
        about = {"probability": stationary_law(self.space), "relative cost": self.solution.values}
        return state | about | _price_columns(self.model, self.prices)

    def _compute_law(self, tariff: int, k: int) -> PriceLaw | None:
        return price_law(self.prices[tariff, :, k], stationary_law(self.space))


class Fitted:
    """Projected prices, with the methods of `Listed`. The law of a shadow price is sampled."""

    def __init__(self, projection: Projection, tau: float | None, seed: int) -> None:
        self.projection, self.model = projection, projection.model
        self.cost_rate, self.group_of = projection.cost_rate, groups(self.model)
        self._levels = np.flatnonzero(projection.probability)
        self._representatives = np.unique(self.group_of, return_index=True)[1]
        offered = np.bincount(self.group_of, self.model.arrival_rate)
        rates, chances = np.zeros(2), self._probability.copy()
        for k, rate in zip(self._representatives, offered, strict=True):
            means = self._at(self._levels, k[None])[:, :, 0]
            rates += rate * np.nan_to_num(means) @ self._probability
            chances += _chances(self._probability, means[0])
        shadow, unit = rates.tolist()
        self.tau = tariffs.matching_tau(shadow, unit) if tau is None else tau
        self.revenue_rates = (shadow, self.tau * unit)
        sample = self._sample(chances / chances.sum(), np.random.default_rng(seed))
        self._samples, self._weights, self.estimated_error = sample
        self.sampled_states = len(self._weights)

    def in_state(self, calls: Ints) -> Floats:
        """Return the (2, K) prices with these calls in progress; NaN for a refused class."""
        level, classes = calls[None] @ self.model.size[:, 0], np.arange(len(calls))
        if not self.projection.covers(int(level[0])):
            raise OutOfReach("the projection does not cover states with a chance below 1e-300")
        rises = self.projection.cost_rate_rises(level, classes)
        return np.vstack([self.projection.prices(calls[None], classes), self.tau * rises])

    def bill(self, tariff: int, calls: Mapping[int, int]) -> Law | None:
        """Return the law of a bill for calls by class; None if a class is never admitted."""
        if tariff == 1:
            rises = self.projection.cost_rate_rises(self._levels, np.array(list(calls), dtype=int))
            laws = (price_law(self.tau * rise, self._probability) for rise in rises.T)
            return _bill(zip(laws, calls.values(), strict=True))

        def from_part(part: slice) -> PriceLaw | None:
            prices, weights = self._samples[:, part], self._weights[part]
            return _bill((price_law(prices[self.group_of[k]], weights), calls[k]) for k in calls)

        whole = from_part(slice(None))
        sections = [law for n in range(SECTIONS) if (law := from_part(slice(n, None, SECTIONS)))]
        if whole is None or len(sections) < SECTIONS:
            return None
        return SampledPriceLaw(whole, sections, self.sampled_states, self.estimated_error)

    def by_occupancy(self, classes: Ints) -> tuple[Floats, Floats]:
        """Return levels of `fullness`, and the (2, levels, classes) mean prices there."""
        levels = self._shown_levels
        means = self._at(levels, classes) * np.array([1.0, self.tau])[:, None, None]
        return fullness(self.model, levels[:, None]), means

    def columns(self) -> dict[str, Any]:
        """Return the mean prices, a row for each occupancy."""
        share, means = self.by_occupancy(np.arange(len(self.model.names)))
        chance = self.projection.probability[self._shown_levels]
        return {"share in use": share, "probability": chance} | _price_columns(self.model, means)

    @property
    def _probability(self) -> Floats:
        return self.projection.probability[self._levels]

    @property
    def _shown_levels(self) -> Ints:
        return self._levels[:: -(1 + (len(self._levels) - 1) // _MOST_LEVELS)][::-1]

    def _at(self, levels: Ints, classes: Ints) -> Floats:
        fit = self.projection
        return np.stack([fit.mean_prices(levels, classes), fit.cost_rate_rises(levels, classes)])

    def _sample(self, chances: Floats, rng: np.random.Generator) -> tuple[Floats, Floats, float]:
        """Return each group's prices in drawn states, their weights, and the two fits' gap."""
        model, fits = self.model, (self.projection, self.projection.rougher)
        calls, which = draw_states(model, self._levels, chances, rng)
        weights = self._probability[which] / chances[which]
        fine, rough = (fit.prices(calls, self._representatives) for fit in fits)
        offered = np.bincount(self.group_of, model.arrival_rate)
        gap, size = (weights @ np.nan_to_num(np.abs(p)) @ offered for p in (fine - rough, fine))
        return fine.T, weights, float(gap / size) if size else 0.0


def _chances(probability: Floats, prices: Floats) -> Floats:
    """Return how often to draw each level for the sake of one class with these mean prices.

    Where refusals are rare, so are the levels that make up a price's mean and variance.
    """
    sizes = np.abs(prices) / (np.nanmax(np.abs(prices), initial=0) or 1)
    parts = np.where(np.isnan(prices), 0.0, probability * sizes ** np.arange(3)[:, None])
    totals = parts.sum(axis=1, keepdims=True)
    return np.asarray((parts / np.where(totals > 0, totals, 1)).sum(axis=0))


def _bill(items: Iterable[tuple[PriceLaw | None, int]]) -> PriceLaw | None:
    laws = []
    for law, count in items:
        if law is None:
            return None
        laws.append((law, count))
    return bill_law(laws)


PriceList: TypeAlias = Listed | Fitted
