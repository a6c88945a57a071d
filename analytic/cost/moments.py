"""The mean and variance of the shadow cost at any horizon, without its distribution."""

import numpy as np

from ...common.arrays import Floats
from ...model.compiled import Model
from ...model.methods import declare
from ..bounds import never_costs, never_refuses
from ..chains.build import MARKOV_FEATURES, chain_of
from ..chains.chain import Chain, Count
from ..chains.decompose import independent_parts
from ..chains.timetable import NEGLECTED
from ..chains.transient import averaged, over_horizon

MOMENT_EQUATIONS = declare("solving the moment equations", MARKOV_FEATURES)


def shadow_moments(model: Model) -> tuple[float, float]:
    """Return the mean and variance of the cost over the horizon.

    Raises
    ------
    OutOfReach
        If the scenario is not a Markov chain, or that would take too long.
    """
    MOMENT_EQUATIONS.require(model)
    (mean, variance), step = moments_in_steps(costly_chains(model)), float(model.cost_step)
    return mean * step, variance * step**2


def expected_requests(model: Model) -> tuple[float, float, float]:
    """Return how many requests are expected to arrive within the horizon, and to be lost.

    The third figure is how many are waiting or about to retry at its end.

    Raises
    ------
    OutOfReach
        If the scenario is not a Markov chain, or that would take too long.
    """
    MOMENT_EQUATIONS.require(model)
    parts = [
        np.array([part.expected_arrivals.sum(), 0.0, 0.0])
        if never_refuses(part, np.ones(len(part.names), dtype=bool))
        else averaged(chain_of(part), _requests, np.asarray)
        for _, part in independent_parts(model)
    ]
    requests, lost, pending = np.sum(parts, axis=0).tolist()
    return requests, lost, pending


def _requests(chain: Chain) -> Floats:
    end, totals = over_horizon(chain)
    pending = 0.0 if chain.pending is None else end.distribution @ chain.pending
    return np.append(totals.counts[0, [Count.REQUESTS, Count.LOST]].sum(axis=1), pending)


def costly_chains(model: Model, neglected: float = NEGLECTED) -> list[Chain]:
    """Return the chain of each independent part that is not proved to cost nothing."""
    parts = [part for _, part in independent_parts(model) if not never_costs(part)]
    return [chain_of(part, neglected) for part in parts]


def moments_in_steps(chains: list[Chain]) -> tuple[float, float]:
    """Return the mean and variance of the total cost of independent chains, in cost steps."""
    parts = [averaged(chain, _moments, np.asarray) for chain in chains if chain.has_costs]
    mean, variance = np.sum([np.zeros(2), *parts], axis=0).tolist()
    return mean, max(variance, 0.0)


def _moments(chain: Chain) -> Floats:
    end, _ = over_horizon(chain)
    return np.array([end.mean, end.variance])
