"""Theorem 1 of Jormakka and Ghosh, (17)–(20), and its extension (21), following Appendix II.

The appendix leaves choices open. Ours are these:

- f_i comes from running (70) forward, and g_i from (69) at q_i = C_i. Lemma 4 and the product
  printed after (70) are meant to solve those two equations, and do not.
- Counts r_i so low that f_i or g_i would turn negative get probability 0.
- Each g_i has a free factor. It is set so that the K terms of (19) weigh the same, and so that
  each threshold under (21) has its stationary probability.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from ...common.arrays import Floats, Ints
from ...common.errors import OutOfReach
from ..chains.states import StateSpace
from ..chains.stationary import product_form
from .methods import THEOREM_1
from .simpler_scheme import poisson_costs, with_refusals

#: Cost levels, and cost levels times the passes over them.
_LEVELS, _WORK = 2_000_000, 1e8
#: A count is followed this many standard deviations past its mean, and then this many more counts.
_DEVIATIONS, _MARGIN = 12, 50


def fixed_thresholds(space: StateSpace) -> Ints:
    """Return the (n, K) thresholds C_i of Example 2, in requests, for unmerged states.

    Raises
    ------
    OutOfReach
        If a class's admission depends on the requests of another.
    """
    most = space.calls.max(axis=0)
    if (space.admits != (space.calls < most)).any():
        raise OutOfReach(
            "Theorem 1 needs a threshold for each class, and capacity for all of them at once"
        )
    return np.broadcast_to(most, space.calls.shape)


def equation_21(space: StateSpace) -> Ints:
    """Return the (n, K) thresholds C_i(q) that (21) gives unmerged states of one resource."""
    if space.model.size.shape[1] > 1:
        raise OutOfReach("equation (21) is for one resource")
    return np.asarray(space.calls + (space.model.capacity - space.used) // space.model.size[:, 0])


def theorem_1(space: StateSpace, thresholds: Ints, time: float, a: Floats) -> Floats:
    """Return (17) at t = `time`, summed over the states, by cost level.

    `a` holds the a_i of (64). The theorem's own (20) has them all 1.

    Raises
    ------
    OutOfReach
        If the cost has too many levels.
    """
    THEOREM_1.require(space.model)
    model, classes = space.model, len(a)
    offered = model.arrival_rate * time
    means = a * offered
    # The count of class i has mean near a_i λ_i t, and a variance below λ_i t.
    most_counts = np.ceil(means + _DEVIATIONS * np.sqrt(offered) + _MARGIN)
    levels = int(most_counts @ model.cost_steps) + 1
    work = most_counts @ (thresholds.max(axis=0) + 1) + 10 * levels * classes**2
    if max(levels, most_counts.max()) > _LEVELS or work > _WORK:
        raise OutOfReach(f"the sum (17) has too many terms, on {levels:,} cost levels")
    stationary, mass = product_form(space), np.zeros(levels)
    for i in range(classes):
        term = poisson_costs(model, means * (np.arange(classes) != i), levels)
        if means[i] > 0:
            weights = np.bincount(thresholds[:, i], stationary)
            masses = _count_masses(model.load[i], a[i], np.arange(most_counts[i] + 1) / means[i])
            counts = np.zeros(int(most_counts[i]) + 1)
            for weight, at_threshold in zip(weights, masses, strict=False):
                counts += weight * at_threshold
            term = with_refusals(term, counts, int(model.cost_steps[i]))
        mass += term / classes
    return mass


def _count_masses(load: float, a: float, h: Floats) -> Iterator[Floats]:
    """Yield the distribution of one class's refusals r for C = 0, 1, …, given h(r, t) of (66).

    Ratios stand in for f and g, which overflow. With k(q) = f(q) / f(q − 1), (70) reads
    k(q + 1) = q + ρ(1 − a + a·h) − ρq / k(q), and (69) says that the probability of q = C grows
    by the factor ρ / k(C + 1) from r − 1 to r.
    """
    drift = load * a * (h - 1)
    excess = drift.copy()  # k(C + 1) − ρ, kept apart from ρ because a may be tiny
    over_top = np.ones(len(h))  # Σ_q f(q)/q! over its last term
    lowest = threshold = 0
    while True:
        negative = np.flatnonzero(load + excess[lowest:] <= 0)
        lowest += int(negative.max(initial=0))
        growth = -np.log1p(excess[lowest + 1 :] / load)
        mass = np.zeros(len(h))
        mass[lowest:] = special.softmax(np.append(0, growth.cumsum()) + np.log(over_top[lowest:]))
        yield mass
        lowest += len(negative) > 0
        threshold += 1
        ratio = load + excess[lowest:]
        with np.errstate(over="ignore"):
            over_top[lowest:] = np.minimum(1 + over_top[lowest:] * threshold / ratio, 1e300)
        excess[lowest:] = drift[lowest:] + threshold * excess[lowest:] / ratio
