"""The recursions (16), (23) and (28) of Jormakka and Ghosh, one time step of T/N at a time.

A *joint distribution* is an (n, L) array: s_{n,q,r} by listed state q and by cost r = 0, …, L − 1,
counted in the common step of the blocking costs.
"""

from collections.abc import Iterator

import numpy as np

from ...common.arrays import Floats
from ...model.compiled import Model
from ..bounds import poisson_sum_ceiling
from ..chains.states import StateSpace


def cost_levels(model: Model, time: float) -> int:
    """Return an L that the cost by `time` reaches with chance below 1e-19, whatever is refused."""
    ceiling = poisson_sum_ceiling(model.arrival_rate * time, model.cost_steps, log_chance=-45)
    return int(ceiling + model.cost_steps.max()) + 1


def longest_step(space: StateSpace) -> float:
    """Return the largest T/N at which no probability in the recursions is negative."""
    departures = space.calls @ space.model.service_rate[space.representatives]
    return float(1 / (space.model.arrival_rate.sum() + departures.max()))


def recursion_2(space: StateSpace, start: Floats, step: float) -> Iterator[Floats]:
    """Yield the state's distribution s_{n,q} for n = 0, 1, …"""
    delta, mass = step * space.generator().T, start
    while True:
        yield mass
        mass = mass + delta @ mass


def recursion_16(space: StateSpace, start: Floats, step: float, levels: int) -> Iterator[Floats]:
    """Yield the real process's joint distribution for n = 0, 1, …: cost moves with the state."""
    delta, joint = step * space.generator().T, _costless(start, levels)
    while True:
        yield joint
        joint = joint + delta @ joint + _refusals(space, joint, step)


def recursion_23(space: StateSpace, start: Floats, step: float, levels: int) -> Iterator[Floats]:
    """Yield the simpler scheme's joint distribution for n = 0, 1, …: each state keeps its cost."""
    delta, joint = step * space.generator().T, _costless(start, levels)
    for mass in recursion_2(space, start, step):
        yield joint
        moved = _given_state(joint, mass) * (delta @ mass)[:, None]
        joint = joint + moved + _refusals(space, joint, step)


def recursion_28(
    space: StateSpace, start: Floats, step: float, levels: int, a: float = 0.5
) -> Iterator[Floats]:
    """Yield the joint distribution of (28) for n = 0, 1, …, with 0 < `a` ≤ 1.

    The paper leaves v open. Here it is the solution of (16), which sums over r to s_{n,q} and
    whose increments vanish, as (27) asks.
    """
    delta, joint = step * space.generator().T, _costless(start, levels)
    masses, shadow = recursion_2(space, start, step), recursion_16(space, start, step, levels)
    for mass, v in zip(masses, shadow, strict=True):
        yield joint
        given_state = _given_state((joint - (1 - a) * v) / a, mass)
        moved = a * given_state * (delta @ mass)[:, None] + (1 - a) * (delta @ v)
        joint = joint + moved + _refusals(space, joint, step)


def _costless(mass: Floats, levels: int) -> Floats:
    joint = np.zeros((len(mass), levels))
    joint[:, 0] = mass
    return joint


def _given_state(joint: Floats, mass: Floats) -> Floats:
    """Return s_{n,r}(q) of (22). A state that has not been reached yet has run up no cost."""
    unreached = _costless(np.ones(len(mass)), joint.shape[1])
    return np.asarray(np.divide(joint, mass[:, None], out=unreached, where=mass[:, None] > 1e-280))


def _refusals(space: StateSpace, joint: Floats, step: float) -> Floats:
    """Return (T/N) Σ_j λ_j (s_{r − ω_j} − s_r) over the classes that each state refuses."""
    model, change = space.model, np.zeros_like(joint)
    for j in np.flatnonzero(model.cost_steps):
        refusing, cost = ~space.admits[:, j], int(model.cost_steps[j])
        flow = step * model.arrival_rate[j] * joint[refusing]
        change[refusing] -= flow
        change[refusing, cost:] += flow[:, :-cost]
    return change
