"""The singular linear systems of a Markov chain: its balance equations and Howard's equation."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import linalg

from ..model.numeric import Floats
from .jit import kernel

#: Sparse LU is used while states × (band width)² stays below this.
_DIRECT_WORK = 2e9
_TOLERANCE = 1e-13
_RESTART, _MOST_RESTARTS = 30, 100


def solve_singular(
    matrix: sparse.csr_array, target: Floats, column: Floats, row: Floats
) -> tuple[Floats, float]:
    """Solve (A + column · rowᵀ) x = target, where A is −Q or its transpose.

    The added term removes A's one zero eigenvalue. Returns x and the largest residual relative to
    the largest target; the caller decides whether that is small enough.
    """
    size = len(target)
    scale = float(np.abs(target).max())
    if scale == 0:
        return np.zeros(size), 0.0

    def apply(x: Floats) -> Floats:
        return np.asarray(matrix @ x + column * (row @ x))

    precondition = _preconditioner(matrix)
    operator = linalg.LinearOperator((size, size), lambda y: apply(precondition(y)), dtype=float)
    solution, residual, least = np.zeros(size), target, scale
    for _ in range(_MOST_RESTARTS):
        # Restarting here, on the true residual, shows when rounding error has been reached.
        length = np.linalg.norm(residual)
        step = linalg.lgmres(operator, residual / length, rtol=1e-8, maxiter=3, inner_m=_RESTART)[0]
        trial = solution + length * precondition(step)
        left = target - apply(trial)
        if np.linalg.norm(left) > 0.99 * length:
            break
        solution, residual, least = trial, left, float(np.abs(left).max())
        if least <= _TOLERANCE * scale:
            break
    return solution, least / scale


def _preconditioner(matrix: sparse.csr_array) -> Callable[[Floats], Floats]:
    """Factor A, shifted to be regular: exactly if that is cheap, and otherwise incompletely."""
    diagonal = matrix.diagonal()
    slowest = diagonal[diagonal > 0].min(initial=np.inf)
    shift = 1e-3 * slowest if np.isfinite(slowest) else 1.0
    entries = matrix.tocoo()
    band = float(np.abs(entries.row - entries.col).max(initial=0))
    shifted = matrix + sparse.diags_array(np.full(len(diagonal), shift))
    if len(diagonal) * band**2 < _DIRECT_WORK:
        exact: Callable[[Floats], Floats] = linalg.splu(shifted.tocsc(), "MMD_AT_PLUS_A").solve
        return exact
    lower, upper = sparse.tril(matrix, -1, "csr"), sparse.triu(matrix, 1, "csr")
    round_trips = lower.multiply(upper.T).tocsr()
    pivots = _pivots(round_trips.indptr, round_trips.indices, round_trips.data, diagonal + shift)
    parts = (lower.indptr, lower.indices, lower.data, upper.indptr, upper.indices, upper.data)
    return lambda vector: _substitute(*parts, pivots, vector)


@kernel
def _pivots(
    starts: NDArray[np.int32], columns: NDArray[np.int32], products: Floats, diagonal: Floats
) -> Floats:
    """The reciprocal pivots of ILU(0), which on a lattice of states alters only the diagonal."""
    inverse = np.empty_like(diagonal)
    for i in range(len(diagonal)):
        pivot = diagonal[i]
        for entry in range(starts[i], starts[i + 1]):
            pivot -= products[entry] * inverse[columns[entry]]
        inverse[i] = 1 / pivot
    return inverse


@kernel
def _substitute(
    lower_starts: NDArray[np.int32],
    lower_columns: NDArray[np.int32],
    lower: Floats,
    upper_starts: NDArray[np.int32],
    upper_columns: NDArray[np.int32],
    upper: Floats,
    inverse: Floats,
    vector: Floats,
) -> Floats:
    """Solve (D + L) D⁻¹ (D + U) x = vector."""
    x = np.empty(len(vector))
    for i in range(len(x)):
        total = vector[i]
        for entry in range(lower_starts[i], lower_starts[i + 1]):
            total -= lower[entry] * x[lower_columns[entry]]
        x[i] = total * inverse[i]
    for i in range(len(x) - 1, -1, -1):
        total = 0.0
        for entry in range(upper_starts[i], upper_starts[i + 1]):
            total += upper[entry] * x[upper_columns[entry]]
        x[i] -= total * inverse[i]
    return x
