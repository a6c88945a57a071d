"""The stationary law π over listed states, at the mean arrival rates."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special
from scipy.sparse import csgraph

from ...common.arrays import Floats, Ints
from ...common.errors import OutOfReach
from ...common.jit import kernel
from .linear import slow_blocks, solve_singular
from .states import StateSpace

#: The largest relative gap accepted between the flows into and out of a state.
_TOLERANCE = 1e-10
#: The solver does not resolve probabilities below this.
_SMALLEST = 1e-280
_SWEEPS = 60


def stationary_law(space: StateSpace) -> Floats:
    """Return π: by equation (4) where that holds, and from the balance equations elsewhere."""
    if "_stationary" not in space.__dict__:
        solve = product_form if _is_reversible(space) else solve_balance
        space.__dict__["_stationary"] = solve(space)
    return np.asarray(space.__dict__["_stationary"])


def _is_reversible(space: StateSpace) -> bool:
    """Remark 1 of the paper: every class is admitted wherever the state above is listed."""
    has_above = (space.up != np.arange(len(space))[:, None])[:, space.group_of]
    return bool((space.admits | ~has_above)[:, space.model.arrival_rate > 0].all())


def product_form(space: StateSpace) -> Floats:
    """Return π(q) ∝ Π_j ρ_j^q_j / q_j!, equation (4), whether or not the policy satisfies it."""
    load = np.bincount(space.group_of, space.model.load)
    log_weight = np.zeros(len(space))
    for count, erlangs in zip(space.calls.T, load, strict=True):
        n = np.arange(count.max() + 1)
        log_weight += (special.xlogy(n, erlangs) - special.gammaln(n + 1))[count]
    return np.asarray(special.softmax(log_weight))


def solve_balance(space: StateSpace) -> Floats:
    """Solve πQ = 0, with relative accuracy in the smallest probabilities too.

    Raises
    ------
    OutOfReach
        If the solver does not converge.
    """
    moves = space.transitions()
    # A given start, or a class that never arrives, adds states that the empty one never leads to.
    recurrent = np.sort(csgraph.breadth_first_order(moves, 0, return_predecessors=False))
    law = np.zeros(len(space))
    law[recurrent] = _balance(space, moves[recurrent][:, recurrent], recurrent)
    return law


def rough_law(space: StateSpace, guess: Floats) -> Floats:
    """Return a law with about the local shape of π, cheaply, from the law of a similar policy."""
    moves = space.transitions()
    outflow, inflow = moves.sum(axis=1), moves.T.tocsr()
    if outflow[0] == 0:
        return solve_balance(space)
    return _relaxed(inflow.indptr, inflow.indices, inflow.data, outflow, guess + _SMALLEST, _SWEEPS)


def _balance(space: StateSpace, moves: sparse.csr_array, states: Ints) -> Floats:
    ones = np.ones(len(states))
    if len(states) == 1:
        return ones
    service_rate = space.model.service_rate[space.representatives]
    outflow, inflow = moves.sum(axis=1), moves.T.tocsr()
    matrix = (sparse.diags_array(outflow) - inflow).tocsr()

    def solve(guess: Floats, tolerance: float) -> Floats:
        guess = _relaxed(inflow.indptr, inflow.indices, inflow.data, outflow, guess, _SWEEPS)
        blocks = slow_blocks(space.calls[states], service_rate, guess)
        # The source would hide any probability far below its own, so it is at the mode alone.
        source = np.where(np.arange(len(guess)) == guess.argmax(), service_rate.min(), 0.0)
        solution, _ = solve_singular(
            *(matrix, source, source, ones),
            start=guess,
            tolerance=tolerance,
            blocks=blocks and (blocks[1].T.tocsr(), blocks[0].T.tocsr()),
        )
        return np.maximum(solution, 0)

    law = solve(product_form(space)[states] + _SMALLEST, 1e-8)
    clear = np.where(law > 1e-7 * law.max(), law, 0.0)
    # A lone state would have no inflow, and the first sweep would wipe it out.
    law = solve(clear if np.count_nonzero(clear) > 1 else law, 0.0)
    law[law < _SMALLEST] = 0
    flow = outflow * law
    if not (np.abs(inflow @ law - flow) <= _TOLERANCE * flow + 1e-250 * outflow.max()).all():
        raise OutOfReach(f"the balance equations of {len(law):,} states did not converge")
    return np.asarray(law / law.sum())


@kernel
def _relaxed(
    starts: NDArray[np.int32],
    sources: NDArray[np.int32],
    rates: Floats,
    outflow: Floats,
    guess: Floats,
    sweeps: int,
) -> Floats:
    """Balance each state in turn, forward then backward, which mends a guess's local shape."""
    law, n = guess.copy(), len(guess)
    for _ in range(sweeps):
        for step in range(2 * n):
            state = step if step < n else 2 * n - 1 - step
            inflow = 0.0
            for entry in range(starts[state], starts[state + 1]):
                inflow += rates[entry] * law[sources[entry]]
            law[state] = inflow / outflow[state]
        law /= law.sum()
    return law
