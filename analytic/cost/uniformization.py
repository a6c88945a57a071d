"""The shadow cost law by uniformization over (state, cost): equation (16) in continuous time.

Nothing is ever subtracted, so every probability keeps its relative accuracy down to 1e-300. The
work grows with the horizon times the range of the cost, and so like T².
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...common import limits
from ...common.arrays import Floats, Ints
from ...common.errors import OutOfReach
from ...common.feedback import progress
from ...common.jit import bare_kernel
from ...stats.cost_law import Window
from ..bounds import poisson_sum_ceiling
from ..chains.states import StateSpace
from ..chains.transient import check_work, fastest_rate, poisson_weights, start_law, stretches

#: Incoming moves as a sparse matrix, the chance of no event, and refusals by their cost in steps.
_Chain = tuple[NDArray[np.int32], NDArray[np.int32], Floats, Floats, Floats, Ints]

_METHOD = "uniformization over state and cost"
_MOST_CELLS = 40_000_000
_TICKS_PER_CALL_WORK = 2e8


def too_many_steps(steps: float, step: float) -> OutOfReach:
    """Return the refusal of a law that spans too many cost steps."""
    return OutOfReach(
        f"the cost spans {steps:.2g} steps of {step:g}, past the limit of {limits.COST_STEPS:,}; "
        "round the blocking costs to a coarser step or shorten the horizon"
    )


def convolved(first: Floats, second: Floats) -> Floats:
    """Return the law of a sum of independent costs, term by term so tails keep their digits."""
    sparser, other = sorted((first, second), key=np.count_nonzero)
    check_work(5e-10 * np.count_nonzero(sparser) * len(other), "adding up the independent parts")
    total = np.zeros(len(first) + len(second) - 1)
    for k in np.flatnonzero(sparser):
        total[k : k + len(other)] += sparser[k] * other
    return total


def direct_seconds(spaces: list[StateSpace], length: float, log_chance: float) -> float:
    """Predict the time that `direct_window` takes."""
    if max(map(len, spaces)) * length > _MOST_CELLS or length > limits.COST_STEPS:
        return math.inf
    seconds = 5e-10 * length**2 * (len(spaces) - 1)
    for space in spaces:
        means = [
            fastest_rate(space) * piece.duration
            for piece in stretches(space.model, space.model.horizon)
        ]
        ticks = sum(mean + math.sqrt(-2 * log_chance * mean) - log_chance for mean in means)
        seconds += (
            ticks * len(space) * (2 * len(space.representatives) + 3) * (2.5e-10 * length + 8e-9)
        )
    return seconds


def direct_window(spaces: list[StateSpace], length: int, log_chance: float) -> Window:
    """Return the law of the independent parts' total cost over `length` steps from 0.

    The mass beyond is kept as one sum. Paths with a chance below e**log_chance are left out.
    """
    total, ticks, cuts, reach = np.ones(1), 0, 0, 0.0
    for space in spaces:
        model = space.model
        joint = np.zeros((len(space), length + 1))
        joint[:, 0] = start_law(space)
        for piece in stretches(model, model.horizon):
            weights = poisson_weights(fastest_rate(space) * piece.duration, log_chance)
            joint = _evolve(space, np.array(piece.arrival_rate), joint, weights)
            ticks, cuts = ticks + len(weights), cuts + 1
        total = convolved(total, joint.sum(axis=0))
        total = np.append(total[:length], total[length:].sum())
        reach += poisson_sum_ceiling(model.expected_arrivals, model.cost_steps, -750)
    missing = cuts * max(math.exp(log_chance), 1e-305)
    return Window.of_masses(
        0, total[:-1], 1e-12 + 1e-15 * ticks, missing, _METHOD, total[-1], reach
    )


def _evolve(space: StateSpace, arrival_rate: Floats, joint: Floats, weights: Floats) -> Floats:
    model, tick_rate = space.model, fastest_rate(space)
    moves = space.transitions(arrival_rate) / tick_rate
    steps, which = np.unique(np.minimum(model.cost_steps, joint.shape[1]), return_inverse=True)
    by_cost = np.zeros((len(which), len(steps)))
    by_cost[np.arange(len(which)), which] = arrival_rate / tick_rate
    refusals = ~space.admits @ by_cost
    stay = np.maximum(1 - moves.sum(axis=1) - refusals.sum(axis=1), 0)
    inflow = moves.T.tocsr()
    chain = (inflow.indptr, inflow.indices, inflow.data, stay, refusals, steps.astype(np.int64))
    total, spare = np.zeros_like(joint), np.empty_like(joint)
    # An even number of ticks per call leaves the newest law in `joint`.
    at_once = 2 * math.ceil(_TICKS_PER_CALL_WORK / 10 / joint.size)
    for done in range(0, len(weights), at_once):
        progress("Solving", done / len(weights))
        _ticks(chain, weights[done : done + at_once], joint, spare, total)
    progress("Solving", 1)
    return total


@bare_kernel
def _ticks(chain: _Chain, weights: Floats, joint: Floats, spare: Floats, total: Floats) -> None:
    """Add weights[n] × (the law after n ticks) to `total`."""
    for n, weight in enumerate(weights):
        _tick(chain, weight, spare if n % 2 else joint, joint if n % 2 else spare, total)


@bare_kernel
def _tick(chain: _Chain, weight: float, current: Floats, following: Floats, total: Floats) -> None:
    """Take one step of (16). The last column holds all higher costs."""
    starts, sources, chances, stay, refusals, steps = chain
    last = current.shape[1] - 1
    for state in range(len(current)):
        here, there = current[state], following[state]
        for k in range(last + 1):
            there[k] = stay[state] * here[k]
        _add(total[state], weight, here)
        for entry in range(starts[state], starts[state + 1]):
            _add(there, chances[entry], current[sources[entry]])
        for j in range(len(steps)):
            chance = refusals[state, j]
            if chance > 0:
                _add(there[steps[j] : last], chance, here)
                for k in range(max(last - steps[j], 0), last + 1):
                    there[last] += chance * here[k]


@bare_kernel
def _add(target: Floats, factor: float, source: Floats) -> None:
    for k in range(len(target)):
        target[k] += factor * source[k]
