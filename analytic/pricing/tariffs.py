"""What admitted calls pay.

A tariff is an (n, K) array: the price of each class in each listed state. Its entries where the
policy refuses the class are never read, and are NaN in the tariffs made here.
"""

import math

import numpy as np
from scipy import sparse

from ...common.arrays import Floats
from ...common.errors import OutOfReach
from ..chains.howard import RelativeCosts
from ..chains.states import StateSpace
from ..chains.stationary import stationary_law
from ..chains.transient import (
    check_evolution,
    evolve,
    fastest_rate,
    relaxation_time,
    require_markov,
    start_law,
    stretches,
)

TARIFFS = ("shadow", "simplified")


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
        If the law of the state over the horizon is unknown, or too costly to follow.
    """
    model = space.model
    if model.start is None and model.has_product_form:
        return revenue_rate(space, prices) * model.horizon
    require_markov(model)
    if model.start is None and model.has_constant_rates:
        return revenue_rate(space, prices) * model.horizon
    followed = model.horizon
    if model.has_constant_rates:
        followed = min(followed, 2 * relaxation_time(model))
    pieces = stretches(model, followed)
    check_evolution(space, followed, len(pieces))
    # One more entry beside the law collects the revenue.
    joint, paid = np.append(start_law(space), 0.0), np.where(space.admits, prices, 0.0)
    for piece in pieces:
        rates = np.array(piece.arrival_rate)
        earning = sparse.csr_array((paid @ rates)[None, :])
        blocks = [[space.generator(rates).T, None], [earning, sparse.csr_array((1, 1))]]
        matrix = sparse.block_array(blocks, format="csr")
        joint = evolve(matrix, joint, fastest_rate(space), piece.duration)
    if followed == model.horizon:
        return float(joint[-1])
    if np.abs(joint[:-1] - stationary_law(space)).sum() > 1e-9:
        raise OutOfReach("the state's law did not settle, and the horizon is too long to follow")
    return float(joint[-1]) + revenue_rate(space, prices) * (model.horizon - followed)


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
