"""What admitted calls pay.

A tariff is an (n, K) array: the price of each class in each listed state. Its entries where the
policy refuses the class are never read, and are NaN in the tariffs made here.
"""

import math

import numpy as np

from ..model.numeric import Floats
from .howard import RelativeCosts
from .states import StateSpace
from .stationary import stationary_law


def admission_rates(space: StateSpace) -> Floats:
    """Return the (n, K) long-run rates at which each class is admitted in each state."""
    return np.asarray(stationary_law(space)[:, None] * space.admits * space.model.arrival_rate)


def revenue_rate(space: StateSpace, prices: Floats) -> float:
    """Return what a tariff earns per unit time in the long run."""
    return float(np.sum(admission_rates(space) * prices, where=space.admits))


def price_error(approximate_prices: Floats, exact: RelativeCosts) -> float:
    """Return the mean absolute error of prices over admitted calls ÷ their mean absolute value."""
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

    A call pays for the rise in the cost rate that it causes, as if that lasted a time τ. By
    default τ makes the long-run revenue that of the shadow prices.
    """
    rises = cost_rate_rises(exact.space)
    if tau is None:
        tau = matching_tau(*(revenue_rate(exact.space, each) for each in (exact.prices, rises)))
    return tau * rises
