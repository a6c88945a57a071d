"""The singular linear systems of a Markov chain: its balance equations and Howard's equation.

They are solved by iterative refinement. Each round computes the true residual, discards the part
that is only rounding error, and solves for a correction with a preconditioned Krylov method.
Discarding lets later rounds see equations whose terms are far smaller than those of the others,
so that a price of 1e-40 gets its digits beside one of 1.
"""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph, linalg

from ...common.arrays import Floats, Ints
from ...common.jit import kernel

#: Matrices that take a vector from states to blocks of states, and back.
Blocks: TypeAlias = tuple[sparse.csr_array, sparse.csr_array]
_Map: TypeAlias = Callable[[Floats], Floats]
#: Solves for a given right-hand side, until the residual has shrunk by a given factor.
_Method: TypeAlias = Callable[[Floats, float], Floats]

#: Sparse LU is affordable up to this band width, which is about the size of its dense part.
_DIRECT_BAND = 4_000
#: A band of this share of the states suggests that one count is far longer than the others.
_THIN = 0.02
#: An equation is met when its residual is this small beside the sum of its terms' sizes: the
#: first figure, or up to the second if corrections only move the rounding error about.
_ROUNDING, _WORST_ROUNDING = 4e-15, 1e-12
#: The ratio of holding times from which a chain is treated as stiff.
_STIFF, _MOST_BLOCKS = 20, 10_000
_NEGLIGIBLE = 1e-290
_GAIN_PER_ROUND, _MOST_ROUNDS = 1e-8, 80


def solve_singular(
    matrix: sparse.csr_array,
    target: Floats,
    column: Floats,
    row: Floats,
    *,
    start: Floats | None = None,
    tolerance: float = 0.0,
    blocks: Blocks | None = None,
) -> tuple[Floats, float]:
    """Solve (A + column · rowᵀ) x = target, where A is −Q or its transpose.

    The added term, with `column` and `row` not negative, moves A's one zero eigenvalue to
    their product, which should be about the chain's slowest rate.

    Work goes on from `start` until each equation is met to its own rounding error, or the largest
    residual is below `tolerance` times the largest target. `blocks` speeds up a stiff chain.

    Returns x and that ratio; the caller decides whether it is small enough.
    """
    scale = float(np.abs(target).max())
    if scale == 0:
        return np.zeros(len(target)), 0.0
    sizes = abs(matrix)

    def apply(x: Floats) -> Floats:
        return np.asarray(matrix @ x + column * (row @ x))

    def unmet(x: Floats, rounding: float) -> Floats:
        residual = target - apply(x)
        terms = sizes @ np.abs(x) + column * (row @ np.abs(x)) + np.abs(target)
        return np.where(np.abs(residual) > rounding * terms + _NEGLIGIBLE * scale, residual, 0.0)

    solution = np.zeros(len(target)) if start is None else start
    # A singular matrix cannot be factored, so preconditioners add this rate to its diagonal.
    shift = max(1e-4 * float(row @ column), 1e-14 * matrix.diagonal().max())
    methods = _methods(matrix, apply, shift, blocks)
    correct, rounding, largest = None, _ROUNDING, np.inf
    for _ in range(_MOST_ROUNDS):
        residual = unmet(solution, rounding)
        if np.abs(residual).max() > 0.1 * largest:
            rounding = min(4 * rounding, _WORST_ROUNDING)
        largest = float(np.abs(residual).max())
        if largest <= tolerance * scale or not (correct := correct or next(methods, None)):
            break
        gain = max(0.1 * tolerance * scale / largest, _GAIN_PER_ROUND)
        with np.errstate(all="ignore"):  # A breakdown gives NaN, which the test below rejects.
            wanted = residual / largest
            step = correct(wanted, gain)
            left = np.linalg.norm(wanted - apply(step)) / np.linalg.norm(wanted)
        if left < 1:
            solution = solution + largest * step
        if not left < max(gain, 1e-2):
            correct = None
    return solution, float(np.abs(target - apply(solution)).max()) / scale


def slow_blocks(calls: Ints, service_rate: Floats, weight: Floats) -> Blocks | None:
    """Group the states that differ only in short calls, if some calls are far longer than others.

    The chain mixes within such a block long before it leaves it, in proportion to `weight`.
    The pair returned suits −Q; reversed and transposed, it suits the balance equations.
    """
    slow = np.flatnonzero(service_rate < service_rate.max() / _STIFF)
    label = np.zeros(len(calls), dtype=np.int64)
    for group in slow[np.argsort(service_rate[slow])]:
        finer = np.unique(label * len(calls) + calls[:, group], return_inverse=True)[1]
        if finer.max() >= _MOST_BLOCKS:
            break
        label = finer
    if not label.any():
        return None
    states, weight = np.arange(len(calls)), np.maximum(weight, 1e-300)
    share = weight / np.bincount(label, weight)[label]
    members = sparse.csr_array((np.ones(len(calls)), (states, label)))
    return sparse.csr_array((share, (label, states))), members


def _methods(
    matrix: sparse.csr_array, apply: _Map, shift: float, blocks: Blocks | None
) -> Iterator[_Method]:
    """Yield methods from the fastest to the most robust; each serves until it stalls."""
    size, band = matrix.shape[0], _band(matrix)

    def krylov(solver: Callable[..., tuple[Floats, int]], precondition: _Map, most: int) -> _Method:
        shape = (size, size)
        operator = linalg.LinearOperator(shape, lambda y: apply(precondition(y)), dtype=float)
        return lambda wanted, gain: precondition(
            solver(operator, wanted, rtol=gain, atol=0.0, maxiter=most)[0]
        )

    # LU wins on small lattices, and on those of one or two dimensions, where band² is about size.
    if size * band**2 > 2e8 and band**2 > 4 * size:
        incomplete = _incomplete_factors(matrix, shift)
        if blocks is not None:
            yield krylov(linalg.bicgstab, _two_level(matrix, shift, incomplete, blocks), 200)
        yield krylov(linalg.bicgstab, incomplete, 400)
        if band > _DIRECT_BAND:
            yield krylov(linalg.lgmres, incomplete, 30)
            return
    yield krylov(linalg.lgmres, complete_factors(matrix, shift), 3)


def _band(matrix: sparse.csr_array) -> float:
    """Return the width of the band in the given order of the states, or in a better one.

    A long queue makes a thin chain, whose states are listed across it and not along it.
    """
    entries, size = matrix.tocoo(), matrix.shape[0]
    band = np.abs(entries.row - entries.col).max(initial=0)
    if band > _THIN * size:
        place = np.argsort(csgraph.reverse_cuthill_mckee(matrix))
        band = min(band, np.abs(place[entries.row] - place[entries.col]).max())
    return float(band)


def complete_factors(matrix: sparse.csr_array, shift: float) -> _Map:
    """Return a solver for (matrix + shift × I) x = b, where the matrix is −Q or its transpose."""
    shifted = matrix + sparse.diags_array(np.full(matrix.shape[0], shift))
    # The diagonal dominates, so there is no need to pivot, which would spoil the ordering.
    solve: _Map = linalg.splu(
        shifted.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    ).solve
    return solve


def _two_level(matrix: sparse.csr_array, shift: float, smooth: _Map, blocks: Blocks) -> _Map:
    """Solve for the flow between blocks exactly, and leave only that within them to `smooth`."""
    gather, spread = blocks
    coarse = complete_factors(gather @ matrix @ spread, shift)

    def precondition(vector: Floats) -> Floats:
        x = spread @ coarse(gather @ vector)
        return np.asarray(x + smooth(vector - matrix @ x))

    return precondition


def _incomplete_factors(matrix: sparse.csr_array, shift: float) -> _Map:
    lower, upper = sparse.tril(matrix, -1, "csr"), sparse.triu(matrix, 1, "csr")
    trips = lower.multiply(upper.T).tocsr()
    pivots = _pivots(trips.indptr, trips.indices, trips.data, matrix.diagonal() + shift)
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
