"""Theorems 2 and 3 of Jormakka and Ghosh: the simpler scheme's cost distribution, in closed form.

Both give s_{n,r}(q), the distribution of the cost given the state, which depends only on the
classes that the state refuses. Multiplying by the state's probability gives (30) and (31).
"""

import numpy as np
from scipy import signal, stats

from ...common.arrays import Bools, Floats
from ...model.compiled import Model


def theorem_2(model: Model, refused: Bools, steps: int, step: float, levels: int) -> Floats:
    """Return the multinomial sum of (30) after n = `steps` steps of T/N = `step`, by cost level.

    The terms are gathered by Σ r_i, which is binomial, and summed by Horner's rule.
    """
    costly = np.flatnonzero(refused & (model.cost_steps > 0) & (model.arrival_rate > 0))
    rates, costs = model.arrival_rate[costly], model.cost_steps[costly].astype(int)
    most = min(steps, (levels - 1) // costs.min()) if len(costly) else 0
    mass = np.zeros(levels)
    for chance in stats.binom.pmf(np.arange(most, -1, -1), steps, step * rates.sum()):
        one_more = np.zeros(levels)
        for share, cost in zip(rates / rates.sum(), costs, strict=True):
            one_more[cost:] += share * mass[:-cost]
        one_more[0] += chance
        mass = one_more
    return mass


def theorem_3(model: Model, refused: Bools, time: float, levels: int) -> Floats:
    """Return the sum of Poisson products in (31) at t = `time`, by cost level."""
    return poisson_costs(model, model.arrival_rate * time * refused, levels)


def poisson_costs(model: Model, means: Floats, levels: int) -> Floats:
    """Return the distribution of Σ_i ω_i r_i for independent Poisson r_i, as in (20) and (31)."""
    mass = np.append(1.0, np.zeros(levels - 1))
    for cost in np.unique(model.cost_steps[(model.cost_steps > 0) & (means > 0)]):
        counts = np.arange((levels - 1) // int(cost) + 1)
        chances = stats.poisson.pmf(counts, means[model.cost_steps == cost].sum())
        mass = with_refusals(mass, chances, int(cost))
    return mass


def with_refusals(mass: Floats, chances: Floats, cost: int) -> Floats:
    """Add to a cost an independent number of refusals, which is k with `chances[k]`."""
    if cost == 0:
        return mass
    spread = np.zeros(len(mass))
    slots = spread[::cost]
    slots[: len(chances)] = chances[: len(slots)]
    return np.asarray(np.maximum(signal.convolve(mass, spread)[: len(mass)], 0))
