"""The mean and variance of the shadow cost at any horizon, without its law.

With p the law of the state, and m and s the first and second moments of the cost on each state::

    p' = p Q,    m' = m Q + p r,    s' = s Q + 2 m r + p r₂,

where r and r₂ sum λ ω and λ ω² over the classes that a state refuses.
"""

from functools import cache

import numpy as np
from scipy import sparse

from ...common.arrays import Floats
from ...common.errors import OutOfReach
from ...model.compiled import Model
from ..bounds import never_costs
from ..chains.decompose import independent_parts
from ..chains.policy_table import state_space
from ..chains.states import StateSpace
from ..chains.transient import (
    check_evolution,
    evolve,
    fastest_rate,
    relaxation_time,
    require_markov,
    start_law,
    steady_law,
    stretches,
)

_SETTLED = 1e-11
_MOST_ROUNDS = 200


def shadow_moments(model: Model) -> tuple[float, float]:
    """Return the mean and variance of the cost over the horizon."""
    require_markov(model)
    parts = [part for _, part in independent_parts(model) if not never_costs(part)]
    mean, variance = np.sum([(0.0, 0.0), *(_moments(state_space(part)) for part in parts)], axis=0)
    return float(mean), float(variance)


def _moments(space: StateSpace) -> tuple[float, float]:
    model, tick_rate = space.model, fastest_rate(space)
    pieces = stretches(model, model.horizon)
    relaxation = relaxation_time(model)
    check_evolution(
        space, sum(min(piece.duration, relaxation) for piece in pieces), len(pieces), copies=3
    )

    @cache
    def equations(rates: tuple[float, ...]) -> tuple[sparse.csr_array, Floats, Floats]:
        forward = space.generator(np.array(rates)).T
        first, second = (~space.admits @ (rates * model.blocking_cost**n) for n in (1, 2))
        r, r2 = sparse.diags_array(first), sparse.diags_array(second)
        blocks = [[forward, None, None], [r, forward, None], [r2, 2 * r, forward]]
        return sparse.block_array(blocks, format="csr"), first, second

    # The moments are kept about the running mean, or the variance would cancel at long horizons.
    vectors, mean, variance = np.zeros((3, len(space))), 0.0, 0.0
    vectors[0] = start_law(space)
    for piece in pieces:
        matrix, first, second = equations(piece.arrival_rate)
        remaining, slopes = piece.duration, np.full(2, np.nan)
        for _ in range(_MOST_ROUNDS):
            step = min(relaxation / 10, remaining)
            p, m, s = vectors = evolve(matrix, vectors.ravel(), tick_rate, step).reshape(3, -1)
            vectors /= p.sum()
            shift = m.sum()
            s += shift * (shift * p - 2 * m)
            m -= shift * p
            mean, variance, remaining = mean + shift, variance + s.sum(), remaining - step
            s -= s.sum() * p
            before, slopes = slopes, np.array([p @ first, p @ second + 2 * m @ first])
            if remaining <= 0:
                break
            if (
                piece is pieces[-1]
                and (np.abs(slopes - before) <= _SETTLED * slopes).all()
                and slopes.all()
            ):
                return mean + remaining * slopes[0], variance + remaining * slopes[1]
        else:
            if slopes.any():
                raise OutOfReach(
                    "the moments did not settle, and the horizon is too long to follow"
                )
    return mean, variance


def expected_refusals(space: StateSpace, period: float) -> Floats:
    """Return the share of each class's requests that is refused over one steady period."""
    model, tick_rate = space.model, fastest_rate(space)
    classes = len(model.names)
    law = steady_law(space)
    refused, offered = np.zeros((2, classes))
    refusals = sparse.csr_array((~space.admits).T.astype(float))
    for piece in stretches(model, period):
        rates = np.array(piece.arrival_rate)
        blocks = [
            [space.generator(rates).T, None],
            [refusals, sparse.csr_array((classes, classes))],
        ]
        joint = evolve(
            sparse.block_array(blocks, format="csr"),
            np.append(law, np.zeros(classes)),
            tick_rate,
            piece.duration,
        )
        law = joint[:-classes]
        # A class that never arrives is given the share of time for which it would be refused.
        weight = np.where(model.arrival_rate > 0, rates, 1.0)
        refused += weight * joint[-classes:]
        offered += weight * piece.duration
    return np.asarray(refused / offered)
