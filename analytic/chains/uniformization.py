"""Uniformization (Jensen, 1953): exp(tQ) as a Poisson mixture of powers, which never subtracts."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ...common.arrays import Floats
from ...common.jit import bare_kernel
from .chain import Generator, Indices, Inflow

#: Logarithms of chances: one that is lost in rounding beside 1, with digits to spare for tails,
#: and one that underflows.
LOG_UNLIKELY, LOG_UNDERFLOW = -60.0, -750.0


def states_to_follow(generator: Generator, vectors: NDArray[Any]) -> Indices:
    """Return the states that matter to some (n, lanes) vectors, from which no event leads out.

    After capacity falls, the states above it are left for good, and soon hold next to nothing.
    """
    if (lasting := generator.lasting) is not None:
        sizes = np.abs(vectors)
        whole, sizes[lasting] = sizes.sum(axis=0), 0
        if (sizes.sum(axis=0) <= math.exp(LOG_UNLIKELY) * whole).all():
            return lasting
    return np.arange(len(vectors), dtype=np.int32)


def log_chance_to_follow(distribution: Floats) -> float:
    """Return ln of the chance of more ticks than need following from this distribution.

    States that it leaves empty may be reached only by improbably many.
    """
    is_spread = 2 * np.count_nonzero(distribution) > len(distribution)
    return LOG_UNLIKELY if is_spread else LOG_UNDERFLOW


def tick_count(mean: Floats | float, log_chance: float) -> Floats:
    """Return a number that a Poisson count exceeds with less than this chance (Bernstein)."""
    return np.asarray(mean + np.sqrt(-2 * log_chance * mean) - log_chance)


def poisson_weights(mean: float, log_chance: float) -> Floats:
    """Return Poisson probabilities from 0 to where the rest sum to less than e**log_chance."""
    weights = poisson_pmf(np.arange(int(tick_count(mean, log_chance)) + 2), mean)
    return weights[: np.flatnonzero(weights)[-1] + 1]


def poisson_pmf(count: NDArray[np.int64], mean: float) -> Floats:
    """Return the Poisson distribution over consecutive counts that hold nearly all of its mass.

    Summing the logarithms of successive ratios keeps the digits that ln Γ loses for a large mean.
    """
    if mean == 0:
        return np.where(count == 0, 1.0, 0.0)
    mode = min(max(math.floor(mean - count[0]), 0), len(count) - 1)
    rise = np.log(mean / count[1:])
    below, above = -np.cumsum(rise[:mode][::-1])[::-1], np.cumsum(rise[mode:])
    return np.asarray(special.softmax(np.concatenate([below, [0], above])))


def uniformize(generator: Generator, vectors: Floats, duration: float) -> tuple[Floats, Floats]:
    """Return (p, m) after `duration`, and their integrals over it, each as (n, 2).

    p is the state's distribution and m the expected cost in steps on each state, so that
    p' = p Q and m' = m Q + p R, where R holds each event's rate times its cost.
    """
    tick_rate, states = generator.tick_rate, states_to_follow(generator, vectors)
    weights = poisson_weights(tick_rate * duration, log_chance_to_follow(vectors[states, 0]))
    # The time expected between ticks k and k + 1 is P(more than k ticks) / rate.
    times = np.append(np.cumsum(weights[:0:-1])[::-1], 0) / tick_rate
    return _mix(generator, tick_rate, vectors, weights, times)


def jump(opening: Generator, vectors: Floats) -> Floats:
    """Return (p, m) after one step of a generator whose rates are probabilities."""
    return _mix(opening, 1.0, vectors, np.array([0.0, 1.0]), np.zeros(2))[0]


def _mix(
    generator: Generator, tick_rate: float, vectors: Floats, weights: Floats, times: Floats
) -> tuple[Floats, Floats]:
    free, costed = (each._replace(rates=each.rates / tick_rate) for each in generator.inflows)
    stay = np.maximum(1 - generator.outflow / tick_rate, 0)
    costs = generator.steps[generator.charge]
    current, following, end, integral = np.zeros((4, *vectors.shape))
    states = states_to_follow(generator, vectors)
    current[states] = vectors[states]
    _mix_ticks(states, free, costed, costs, stay, weights, times, current, following, end, integral)
    return end, integral


@bare_kernel
def _mix_ticks(
    states: Indices,
    free: Inflow,
    costed: Inflow,
    costs: Floats,
    stay: Floats,
    weights: Floats,
    times: Floats,
    current: Floats,
    following: Floats,
    end: Floats,
    integral: Floats,
) -> None:
    """Add (p, m) after each k ticks to `end` and `integral`, weighted by `weights` and `times`."""
    for k in range(len(weights)):
        weight, time = weights[k], times[k]
        for signed in states:
            state = np.uint32(signed)  # An unsigned index needs no test for wrapping round.
            p, m = current[state, 0], current[state, 1]
            end[state, 0] += weight * p
            end[state, 1] += weight * m
            integral[state, 0] += time * p
            integral[state, 1] += time * m
            p, m = p * stay[state], m * stay[state]
            for entry in range(np.uint32(free.starts[state]), np.uint32(free.starts[state + 1])):
                source = np.uint32(free.sources[entry])
                p += free.rates[entry] * current[source, 0]
                m += free.rates[entry] * current[source, 1]
            for entry in range(
                np.uint32(costed.starts[state]), np.uint32(costed.starts[state + 1])
            ):
                source = np.uint32(costed.sources[entry])
                p += costed.rates[entry] * current[source, 0]
                m += costed.rates[entry] * (current[source, 1] + costs[entry] * current[source, 0])
            following[state, 0], following[state, 1] = p, m
        current, following = following, current
