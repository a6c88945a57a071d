"""The stationary law π over listed states, at the mean arrival rates."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from ..model.errors import OutOfReach
from ..model.numeric import Bools, Floats
from .jit import kernel
from .linear import solve_singular
from .states import StateSpace

_TOLERANCE = 1e-13
_MOST_SWEEP_WORK = 2e10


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

    A linear solver gets the bulk right. Gauss–Seidel sweeps, which never subtract, then mend the
    states whose probability is below its rounding error.
    """
    moves = space.transitions()
    outflow = moves.sum(axis=1)
    law = np.zeros(len(space))
    if outflow[0] == 0:
        law[0] = 1
        return law
    guess = product_form(space)
    inflow = moves.T.tocsr()
    law = solve_singular(
        (sparse.diags_array(outflow) - inflow).tocsr(), guess, guess, np.ones(len(space))
    )[0]
    law = np.where(law > 1e-13 * law.max(), law, 0.0)
    law[~_recurrent(moves)] = 0
    for _ in range(max(int(_MOST_SWEEP_WORK / (inflow.nnz + 1000)), 1)):
        if _sweep(inflow.indptr, inflow.indices, inflow.data, outflow, law) < _TOLERANCE:
            return np.asarray(law / law.sum())
    raise OutOfReach(f"the balance equations of {len(space):,} states did not converge")


def _recurrent(moves: sparse.csr_array) -> Bools:
    """Mark the states that the empty one leads to; a given start can add others."""
    from scipy.sparse.csgraph import breadth_first_order

    marks = np.zeros(moves.shape[0], dtype=bool)
    marks[breadth_first_order(moves, 0, return_predecessors=False)] = True
    return marks


@kernel
def _sweep(
    starts: NDArray[np.int32],
    sources: NDArray[np.int32],
    rates: Floats,
    outflow: Floats,
    law: Floats,
) -> float:
    """Balance each state in turn, forward then backward; return the largest relative change."""
    change, n = 0.0, len(law)
    for step in range(2 * n):
        state = step if step < n else 2 * n - 1 - step
        inflow = 0.0
        for entry in range(starts[state], starts[state + 1]):
            inflow += rates[entry] * law[sources[entry]]
        balanced = inflow / outflow[state]
        if balanced > 1e-300:
            change = max(change, abs(balanced - law[state]) / balanced)
        law[state] = balanced
    return change
