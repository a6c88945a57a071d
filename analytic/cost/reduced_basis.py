"""The generating function at many frequencies from its leading eigenvectors at a few.

A chain in product form is reversible, so scaling by u = √π makes A(z) complex symmetric. From a
stationary start, over a horizon in which the other modes die out::

    G(z) = exp(λ T) (uᵀv)² / (vᵀv),

where λ is the leading eigenvalue and v its vector. That vector varies little with z. Projected on
u and a few dozen such vectors, the problem is small, and the error in G is of the second order in
what the projection misses. The basis grows by the frequencies with the largest residuals, until
the full chain confirms what was predicted at those too.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...common.arrays import Floats, Ints
from ..chains.chain import SETTLING
from .cumulants import factors_at
from .generating_function import ComplexValues, GeneratingFunction
from .tilted_generator import COMPLEX_LANES, Numbers

#: The other modes must shrink beside G(|z|) by e to this power over the horizon.
_LOG_DIED_OUT = -32
#: The basis is given up after so many blocks of frequencies, or this share of all there are. It
#: takes three at least: to grow, to be confirmed on a sample, and to be confirmed on all.
_MOST_BLOCKS, _MOST_SHARE, _FEWEST_BLOCKS = 10, 1 / 3, 3
#: A direction that adds less than this to the basis is rounding error.
_INDEPENDENT = 1e-9
#: The weights of a state with a smaller √π than this have underflowed.
_LEAST_ROOT = 1e-140
#: The eigenvalue lies close to the real one and Newton's method is quadratic, so few steps do.
_NEWTON_STEPS = 4
#: While the basis grows, about so many frequencies stand for all. So many are solved at once.
_SAMPLE = 128


class _Prediction(NamedTuple):
    log: Numbers  #: ln G
    doubt: Floats  #: grows with the error in G; infinite where the other modes may matter


def by_reduced_basis(
    part: GeneratingFunction,
    exponents: Numbers,
    log_scale: float,
    error: float,
    in_full: Callable[[Ints], ComplexValues],
) -> ComplexValues | None:
    """Return G at z = exp(exponents); None if this method does not apply or does not settle.

    The first point is real and none has a larger modulus. G is e**log_scale there, and is wanted
    to within `error` of that. `in_full` evaluates some points, by position, on the whole chain.
    """
    chain, count = part.chain, len(exponents)
    is_reversible = chain.has_product_form and chain.is_constant and chain.start is None
    most_blocks = min(_MOST_BLOCKS, int(_MOST_SHARE * count / COMPLEX_LANES))
    if not (is_reversible and most_blocks >= _FEWEST_BLOCKS):
        return None
    if chain.timetable.horizon < SETTLING * chain.memory:
        return None
    basis = _Basis(part, factors_at(part, exponents[0].real), log_scale)
    chosen = np.geomspace(1, count - 1, COMPLEX_LANES).astype(int)
    basis.add(in_full(chosen).vectors)
    points, is_final = np.arange(0, count, max(count // _SAMPLE, 1)), False
    for _ in range(most_blocks):
        log, doubt = basis.predict(factors_at(part, exponents[points]))
        if not np.isfinite(doubt).all():
            return None
        worst = np.argsort(doubt)[-COMPLEX_LANES:]
        full = in_full(points[worst])
        gap = np.abs(np.exp(log[worst] - log_scale) - np.exp(full.log - log_scale))
        own_error = np.exp(full.log_error - log_scale)
        if (is_confirmed := (gap <= error + own_error).all()) and is_final:
            log_error = math.log((gap + own_error).max()) + log_scale
            return ComplexValues(log, np.full(count, log_error), full.vectors)
        basis.add(full.vectors)
        if is_confirmed:
            points, is_final = np.arange(count), True
    return None


class _Basis:
    """Orthonormal vectors over the states, of which the first is √π."""

    def __init__(self, part: GeneratingFunction, real_factors: Floats, log_scale: float) -> None:
        self._chain = chain = part.chain
        self._real_factors, self._log_scale = real_factors, log_scale
        moves = chain.transitions()
        self._symmetric = moves.multiply(moves.T).sqrt() - sparse.diags_array(moves.sum(axis=1))
        self._generator = chain.regimes[0].table.generator(chain.timetable.mean_rate)
        self._vectors = np.sqrt(chain.stationary)[:, None]

    def add(self, forward: Numbers) -> None:
        """Extend the basis by vectors that the chain carried forward from π."""
        root = self._vectors[:, :1]
        scaled = np.divide(forward, root, out=np.zeros_like(forward), where=root > _LEAST_ROOT)
        scaled /= np.linalg.norm(scaled, axis=0)
        new = np.hstack([scaled.real, scaled.imag])
        for least in (_INDEPENDENT, 0.5):  # A second pass removes what rounding left in the first.
            new -= self._vectors @ (self._vectors.T @ new)
            directions, sizes, _ = np.linalg.svd(new, full_matrices=False)
            new = directions[:, sizes > least]
        self._vectors = np.hstack([self._vectors, new])

    def predict(self, factors: Numbers) -> _Prediction:
        """Return ln G at some points, from the projected problem."""
        vectors, generator = self._vectors, self._generator
        horizon, at_costs = self._chain.timetable.horizon, vectors[generator.costly]
        moved = self._symmetric @ vectors
        free = vectors.T @ moved
        free[0] = free[:, 0] = moved[:, 0] = 0  # π is stationary, which rounding would blur.
        charges = np.array([at_costs.T * rates @ at_costs for rates in generator.charge_rates.T])
        # Two eigenvalues' real parts add up to no more than the top two at |z| do (Ky Fan).
        *lower, top = np.linalg.eigvalsh(free + np.tensordot(self._real_factors, charges, 1))
        second = max([*lower, top - 1 / self._chain.memory])
        logs, doubts = [], []
        for some in np.array_split(factors, math.ceil(len(factors) / _SAMPLE)):
            rate, mode = _leading_modes(free + np.tensordot(some, charges, 1), top)
            residual = moved @ mode.T - vectors @ mode.T * rate
            residual[generator.costly] += (generator.charge_rates @ some.T) * (at_costs @ mode.T)
            logs.append(rate * horizon - np.log((mode**2).sum(axis=1)))
            doubt = np.exp(logs[-1].real - self._log_scale) * (np.abs(residual) ** 2).sum(axis=0)
            doubts.append(np.where((second - rate.real) * horizon < _LOG_DIED_OUT, doubt, np.inf))
        return _Prediction(np.concatenate(logs), np.concatenate(doubts))


def _leading_modes(matrices: Numbers, near: float) -> tuple[Numbers, Numbers]:
    """Return each matrix's eigenvalue `near` a rate, and its vector with a first entry of 1.

    For the blocks [[a, bᵀ], [b, C]], Newton's method solves λ = a + bᵀx with x = (λ − C)⁻¹ b.
    """
    corner, edge, rest = matrices[:, 0, 0], matrices[:, 1:, :1], matrices[:, 1:, 1:]
    rate, identity = np.full(len(matrices), near, complex), np.eye(rest.shape[1])
    for _ in range(_NEWTON_STEPS):
        x = np.linalg.solve(rate[:, None, None] * identity - rest, edge)[..., 0]
        rate += (corner + (edge[..., 0] * x).sum(axis=1) - rate) / (1 + (x**2).sum(axis=1))
    return rate, np.column_stack([np.ones(len(x)), x])
