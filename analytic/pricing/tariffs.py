"""What admitted requests pay.

A tariff is an (n, K) array: the price of each class in each listed state. Its entries where the
policy refuses the class are never read, and are NaN in the tariffs made here.
"""

import math
from dataclasses import replace

import numpy as np

from ...common.arrays import Floats
from ...model.features import HOLDING_SHAPES, PAPER_MODEL, VARYING_RATES
from ...model.methods import declare
from ..chains.chain import NO_STREAM, Count, Events
from ..chains.howard import RelativeCosts
from ..chains.states import StateSpace
from ..chains.stationary import stationary_law
from ..chains.transient import averaged, over_horizon

TARIFFS = ("shadow", "simplified")
SIMPLIFIED_TARIFF = declare("the simplified tariff", PAPER_MODEL | VARYING_RATES | HOLDING_SHAPES)
MEAN_REVENUE = declare("the exact mean revenue", PAPER_MODEL | VARYING_RATES)


def admission_rates(space: StateSpace) -> Floats:
    """Return the (n, K) long-run rates at which each class is admitted in each state."""
    return np.asarray(stationary_law(space)[:, None] * space.admits * space.model.arrival_rate)


def revenue_rate(space: StateSpace, prices: Floats) -> float:
    """Return what a tariff earns per unit time in the long run."""
    return float(np.sum(admission_rates(space) * prices, where=space.admits))


def expected_revenue(space: StateSpace, prices: Floats) -> float:
    """Return what a tariff earns on average over the horizon, from the model's start.

    Raises
    ------
    OutOfReach
        If the distribution of the state over the horizon is unknown, or too costly to follow.
    """
    model = space.model
    if model.start is None and (model.has_product_form or model.is_papers_model):
        return revenue_rate(space, prices) * model.horizon
    MEAN_REVENUE.require(model)

    def counting_money(events: Events) -> Events:
        """Count each admitted request as its price."""
        if events.stream == NO_STREAM:
            return events
        paid = np.where(space.admits[:, events.stream], prices[:, events.stream], 0.0)
        return replace(events, counts={(Count.REQUESTS, 0): paid[events.source]})

    (regime,) = space.chain.regimes
    table = replace(regime.table, events=[counting_money(each) for each in regime.table.events])
    chain = replace(space.chain, regimes=[replace(regime, table=table)])
    counted = averaged(chain, lambda each: over_horizon(each)[1].counts[0, Count.REQUESTS], np.copy)
    return float(counted[0])


def price_error(approximate_prices: Floats, exact: RelativeCosts) -> float:
    """Return the mean absolute error of prices over admitted requests ÷ their mean size."""
    error = revenue_rate(exact.space, np.abs(approximate_prices - exact.prices))
    size = revenue_rate(exact.space, np.abs(exact.prices))
    if size == 0:
        return math.inf if error else 0.0
    return error / size


def cost_rate_rises(space: StateSpace) -> Floats:
    """Return r(q + e_k) − r(q): the simplified tariff at τ = 1."""
    rise = space.cost_rate[space.after] - space.cost_rate[:, None]
    return np.where(space.admits, rise, np.nan)


def matching_tau(shadow_revenue_rate: float, unit_revenue_rate: float) -> float:
    """Return the τ at which both tariffs earn the same; 0 if no τ changes what is earned."""
    return shadow_revenue_rate / unit_revenue_rate if unit_revenue_rate else 0.0


def simplified_tariff(exact: RelativeCosts, tau: float | None = None) -> Floats:
    """Return the prices τ·(r(q + e_k) − r(q)), our reading of Jormakka and Ghosh, Section IV.

    A request pays for the rise in the cost rate that it causes, as if that lasted a time τ. By
    default τ makes the long-run revenue that of the shadow prices.
    """
    rises = cost_rate_rises(exact.space)
    if tau is None:
        tau = matching_tau(*(revenue_rate(exact.space, each) for each in (exact.prices, rises)))
    return tau * rises
