"""The balance equations πQ = 0, solved with relative accuracy in the smallest probabilities too."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from ...common.arrays import Floats, Ints
from ...common.errors import OutOfReach
from ...common.jit import kernel
from .linear import slow_blocks, solve_singular

#: The largest relative gap accepted between the flows into and out of a state.
_TOLERANCE = 1e-10
#: The solver does not resolve probabilities below this, nor vouch for flows below the second.
_SMALLEST, _SMALLEST_FLOW = 1e-280, 1e-250
#: The residual of a first solution, which only finds the bulk, and how far down it is trusted.
_ROUGH, _CLEAR = 1e-8, 1e-7
_SWEEPS = 60


def solve_balance(
    moves: sparse.csr_array, calls: Ints, service_rate: Floats, guess: Floats | None = None
) -> Floats:
    """Return the stationary distribution that is reached from state 0.

    `moves` holds the rates between states. The (n, G) `calls` and their `service_rate` tell which
    moves are slow.

    Raises
    ------
    OutOfReach
        If the long run depends on chance, or the solver does not converge.
    """
    recurrent = _recurrent_states(moves)
    distribution = np.zeros(moves.shape[0])
    guess = np.ones(len(recurrent)) if guess is None else guess[recurrent] + _SMALLEST
    if len(recurrent) < len(distribution):
        moves, calls = moves[recurrent][:, recurrent], calls[recurrent]
    distribution[recurrent] = _solve(moves, calls, service_rate, guess)
    return distribution


def rough_balance(moves: sparse.csr_array, guess: Floats) -> Floats:
    """Return a distribution with about the local shape of π, cheaply, from that of a like chain."""
    outflow, inflow = moves.sum(axis=1), moves.T.tocsr()
    if outflow[0] == 0:
        return np.where(np.arange(len(guess)) == 0, 1.0, 0.0)
    return _smoothed(inflow, outflow, guess + _SMALLEST)


def _recurrent_states(moves: sparse.csr_array) -> Ints:
    """Leave out states that only a given start, or a class that never arrives, leads to."""
    _, component = csgraph.connected_components(moves, connection="strong")
    reached = csgraph.breadth_first_order(moves, 0, return_predecessors=False)
    candidates = np.unique(component[reached])
    if len(candidates) > 1:
        sources, targets = (component[ends] for ends in moves.nonzero())
        candidates = np.setdiff1d(candidates, sources[sources != targets])
    if len(candidates) > 1:
        raise OutOfReach("requests that can never start fill the queue, in an order left to chance")
    return np.flatnonzero(component == candidates[0])


def _solve(moves: sparse.csr_array, calls: Ints, service_rate: Floats, guess: Floats) -> Floats:
    ones = np.ones(len(guess))
    if len(guess) == 1:
        return ones
    outflow, inflow = moves.sum(axis=1), moves.T.tocsr()
    matrix = (sparse.diags_array(outflow) - inflow).tocsr()

    def solve(guess: Floats, tolerance: float) -> Floats:
        guess = _smoothed(inflow, outflow, guess)
        blocks = slow_blocks(calls, service_rate, guess)
        # The source would hide any probability far below its own, so it is at the mode alone.
        source = np.where(np.arange(len(guess)) == guess.argmax(), service_rate.min(), 0.0)
        solution, _ = solve_singular(
            *(matrix, source, source, ones),
            start=guess,
            tolerance=tolerance,
            blocks=blocks and (blocks[1].T.tocsr(), blocks[0].T.tocsr()),
        )
        return np.maximum(solution, 0)

    rough = solve(guess, _ROUGH)
    clear = np.where(rough > _CLEAR * rough.max(), rough, 0.0)
    # A lone state would have no inflow, and the first sweep would wipe it out.
    solution = solve(clear if np.count_nonzero(clear) > 1 else rough, 0.0)
    solution[solution < _SMALLEST] = 0
    flow = outflow * solution
    allowed = _TOLERANCE * flow + _SMALLEST_FLOW * outflow.max()
    if not (np.abs(inflow @ solution - flow) <= allowed).all():
        raise OutOfReach(f"the balance equations of {len(solution):,} states did not converge")
    return np.asarray(solution / solution.sum())


def _smoothed(inflow: sparse.csr_array, outflow: Floats, guess: Floats) -> Floats:
    return _gauss_seidel(inflow.indptr, inflow.indices, inflow.data, outflow, guess, _SWEEPS)


@kernel
def _gauss_seidel(
    starts: NDArray[np.int32],
    sources: NDArray[np.int32],
    rates: Floats,
    outflow: Floats,
    guess: Floats,
    sweeps: int,
) -> Floats:
    """Balance each state in turn, forward then backward, to correct a guess's local shape."""
    values, n = guess.copy(), len(guess)
    for _ in range(sweeps):
        for step in range(2 * n):
            state = step if step < n else 2 * n - 1 - step
            inflow = 0.0
            for entry in range(starts[state], starts[state + 1]):
                inflow += rates[entry] * values[sources[entry]]
            values[state] = inflow / outflow[state]
        values /= values.sum()
    return values
