"""The generating function of the shadow cost, E[z^cost] = p₀ exp(T (Q + D(z))) 1.

D(z) is diagonal and holds Σ λ_j (z^ω_j − 1) over the classes that a state refuses. The functions
here take the factors that stand for z^ω_j − 1, one row per *lane*, and advance all lanes together.
Once the vector has settled on the leading eigenvector, the rest of the horizon is one
multiplication, so the work stops growing with T.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ...common import limits, simd
from ...common.arrays import Floats
from ...common.errors import OutOfReach
from ...common.jit import bare_kernel, kernel
from ...common.simd import load, store, swapped
from ..chains.states import StateSpace, distinct_rows
from ..chains.transient import (
    Stretch,
    cut_for,
    fastest_rate,
    poisson_weights,
    relaxation_time,
    start_law,
    stretches,
)

Complexes: TypeAlias = NDArray[np.complex128]

REAL_LANES = simd.BYTES // 8
COMPLEX_LANES = REAL_LANES // 2
_EPSILON = 2.0**-53
#: How much larger than their sum the terms of a Chebyshev series may be.
_MOST_CANCELLATION = 1e4


@dataclass(frozen=True)
class Values:
    """The generating function in each lane."""

    log: Any  #: its logarithm, real or complex
    error: Floats  #: real lanes: of the logarithm; complex lanes: the logarithm of the error
    settled: float = math.inf  #: a time by which no small part of the vector can still take over


class GeneratingFunction:
    """E[z^cost] for one chain."""

    def __init__(self, space: StateSpace) -> None:
        self.space = space
        self._pieces = stretches(space.model, space.model.horizon)
        self._tick_rate = fastest_rate(space)
        self._refused, self._pattern = distinct_rows(~space.admits)
        self._longest_step = relaxation_time(space.model) / 7
        self._matrices: dict[tuple[float, ...], Any] = {}
        #: The longest that the n-th step may be, learnt from those that cancelled too much.
        self._step_limits: dict[int, float] = {}

    def seconds(self, *, chebyshev: bool) -> float:
        """Predict the time for one set of lanes."""
        products = steps = 0.0
        for piece in self._pieces:
            time = min(
                piece.duration, (4 if len(self._pieces) == 1 else math.inf) * self._longest_step
            )
            step = min(time, self._longest_step)
            ticks, steps = self._tick_rate * step, steps + time / step
            products += time / step * (13 * math.sqrt(ticks) + 40 + (0 if chebyshev else ticks))
        return products * self._seconds_per_product + 4e-4 * (steps + 1)

    @cached_property
    def _seconds_per_product(self) -> float:
        states = len(self.space)
        return (
            states
            * (2 * len(self.space.representatives) + 5)
            * (0.9e-9 if states < 50_000 else 2e-9)
        )

    def at_one(self) -> Values:
        """Return the value at z = 1, which is 1, and the time by which the chain has settled."""
        model, nothing = self.space.model, np.zeros(1)
        if model.start is None and len(self._pieces) == 1:
            return Values(nothing, nothing, 0.0)
        if model.horizon <= 2 * self._longest_step:
            return Values(nothing, nothing, math.inf)
        return Values(nothing, nothing, self.real(np.zeros((1, len(model.names))), 1.0).settled)

    def real(self, factors: Floats, tolerance: float) -> Values:
        """Evaluate up to 16 real lanes by uniformization, to `tolerance` in the logarithm."""
        count = len(factors)
        factors = np.resize(factors, (REAL_LANES, factors.shape[1]))
        vector, log = self._start(np.ones(REAL_LANES)), np.zeros(REAL_LANES)
        elapsed = products = 0.0
        settled = math.inf
        for piece in self._pieces:
            diagonal = (self._refused * piece.arrival_rate) @ factors.T
            remaining = piece.duration
            while remaining > 0:
                step = min(remaining, self._longest_step / 2, 200 / (np.ptp(diagonal) or 1e-300))
                before = vector
                vector, shift, ticks = self._uniformize(piece, diagonal, 0 * diagonal, vector, step)
                total = vector.sum(axis=0)
                vector /= total
                growth = shift + np.log(total) / step
                log += growth * step
                remaining, elapsed, products = remaining - step, elapsed + step, products + ticks
                if piece is not self._pieces[-1] or remaining <= 0:
                    continue
                # No state can grow faster later than the fastest does now (Collatz and Wielandt).
                ratio = np.divide(
                    vector,
                    np.maximum(before, 1e-290),
                    where=vector > 1e-280,
                    out=np.zeros_like(vector),
                )
                doubt = np.abs(np.log(ratio.max(axis=0)))
                if doubt.max() * remaining / step < 1:
                    settled = min(settled, elapsed)
                if (doubt < max(tolerance * step / remaining, 1e-13)).all():
                    log += remaining * (diagonal[self._pattern] * vector).sum(axis=0)
                    error = doubt * remaining / step + _EPSILON * (products + np.abs(log))
                    return Values(log[:count], error[:count], min(settled, elapsed))
                self._check_progress(products)
        return Values(log[:count], np.full(count, _EPSILON * products), settled)

    def complex(
        self, factors: Complexes, negligible: float, settled: float, *, chebyshev: bool
    ) -> Values:
        """Evaluate up to 8 complex lanes, to an error of e**negligible if rounding allows."""
        count = len(factors)
        factors = np.resize(factors, (COMPLEX_LANES, factors.shape[1]))
        vector = self._start(np.repeat([1.0, 0.0], COMPLEX_LANES))
        log, rate = np.zeros((2, COMPLEX_LANES), dtype=complex)
        relative = np.full(COMPLEX_LANES, _EPSILON)
        elapsed = products = 0.0
        taken = 0
        for piece in self._pieces:
            diagonal = (self._refused * piece.arrival_rate) @ factors.T
            remaining = piece.duration
            while remaining > 0:
                # Uniformization may not let the vector's scale leave a double's range.
                in_range = (1e4 if chebyshev else 200) / (np.abs(diagonal).max() or 1e-300)
                step = min(
                    remaining, self._longest_step, in_range, self._step_limits.get(taken, math.inf)
                )
                drift = rate if elapsed else self._growth_rate(diagonal, vector)
                result, shift, ticks, cancellation = self._advance(
                    piece, diagonal, drift, vector, step, chebyshev
                )
                products += ticks
                if not cancellation.max() < _MOST_CANCELLATION:
                    self._step_limits[taken] = step / 2.5
                    continue
                if cancellation.max() > _MOST_CANCELLATION / 100:
                    self._step_limits.setdefault(taken + 1, 20 * step)
                taken += 1
                norm = np.abs(_complex(result)).sum(axis=0)
                vector = result
                vector /= np.tile(norm, 2)
                log += shift * step + np.log(norm)
                relative += _EPSILON * (self._tick_rate * step + 10 * cancellation)
                remaining, elapsed = remaining - step, elapsed + step
                before, rate = rate, self._growth_rate(diagonal, vector)
                if piece is self._pieces[-1] and remaining > 0 and elapsed >= settled:
                    # A rate has had little time to change over a short step.
                    doubt = np.abs(rate - before) * max(1, self._longest_step / step)
                    fastest = np.maximum(rate.real, shift.real + np.log(norm) / step) + doubt
                    error = (
                        log.real
                        + remaining * fastest
                        + np.log(np.minimum(remaining * doubt, 1) + 1e-300)
                    )
                    if (
                        (error < negligible) | (doubt < 1e-13 * np.abs(diagonal).max(axis=0))
                    ).all():
                        rounding = (
                            np.log(relative + _EPSILON * remaining * np.abs(rate))
                            + log.real
                            + remaining * rate.real
                        )
                        value = log + remaining * rate + _log_sum(vector)
                        return Values(value[:count], np.logaddexp(error, rounding)[:count])
                self._check_progress(products)
        return Values((log + _log_sum(vector))[:count], (log.real + np.log(relative))[:count])

    def _start(self, weights: Floats) -> Floats:
        vector = simd.aligned_zeros((len(self.space), REAL_LANES), float)
        vector[:] = start_law(self.space)[:, None] * weights
        return vector

    def _check_progress(self, products: float) -> None:
        if products * self._seconds_per_product > 2 * limits.EXACT_SECONDS:
            raise OutOfReach("the chain did not settle, and the horizon is too long to follow")

    def _growth_rate(self, diagonal: Complexes, vector: Floats) -> Complexes:
        """The rate at which each lane's sum changes; Q conserves it, so only D counts."""
        by_pattern = _complex(_pattern_sums(vector, self._pattern, len(diagonal)))
        total = by_pattern.sum(axis=0)
        is_clear = np.abs(total) > 1e-3
        return np.where(
            is_clear, (diagonal * by_pattern).sum(axis=0) / np.where(is_clear, total, 1), 0
        )

    def _advance(
        self,
        piece: Stretch,
        diagonal: Complexes,
        drift: Complexes,
        vector: Floats,
        step: float,
        chebyshev: bool,
    ) -> tuple[Floats, Complexes, int, Floats]:
        """Return the vector after `step`, the rate taken out, the work and the cancellation."""
        if not chebyshev or self._tick_rate * step < 10:
            result, shift, ticks = self._uniformize(
                piece, *_parts(diagonal), vector, step, np.abs(diagonal).max()
            )
            return result, shift[:COMPLEX_LANES].astype(complex), ticks, np.ones(COMPLEX_LANES)
        # Taking out the present growth puts the leading eigenvalue at 0, the end of the interval.
        real, imaginary = _parts(diagonal - drift)
        half_width = self._tick_rate + max(-real.min(), 0) / 2
        terms = int(18 * math.sqrt(half_width * step)) + 60
        weights = 2 * special.ive(np.arange(terms), half_width * step)
        weights[0] /= 2
        result, squares = self._series(
            piece, real + half_width, imaginary, half_width, vector, weights, True
        )
        with np.errstate(all="ignore"):
            sizes = weights[: len(squares), None] * np.sqrt(
                squares[:, :COMPLEX_LANES] + squares[:, COMPLEX_LANES:]
            )
            cancellation = (sizes.sum(axis=0) + sizes[-1] / _EPSILON) / np.linalg.norm(
                _complex(result), axis=0
            )
        return result, drift, len(squares), cancellation

    def _uniformize(
        self,
        piece: Stretch,
        real: Floats,
        imaginary: Floats,
        vector: Floats,
        step: float,
        spread: float | None = None,
    ) -> tuple[Floats, Floats, int]:
        """Take out each lane's greatest growth, so that a tick can only lose mass."""
        shift = real.max(axis=0)
        tick_rate = self._tick_rate + (np.ptp(real, axis=0).max() if spread is None else 3 * spread)
        weights = poisson_weights(
            tick_rate * step, cut_for(vector[:, 0]) if shift.max() > 0 else -60
        )
        result, _ = self._series(
            piece, real - shift + tick_rate, imaginary, tick_rate, vector, weights, False
        )
        return result, shift, len(weights)

    def _series(
        self,
        piece: Stretch,
        real: Floats,
        imaginary: Floats,
        scale: float,
        vector: Floats,
        weights: Floats,
        chebyshev: bool,
    ) -> tuple[Floats, Floats]:
        """Sum a polynomial in X = (Q + real + i × imaginary) / scale, applied to `vector`."""
        if piece.arrival_rate not in self._matrices:
            moves = self.space.transitions(np.array(piece.arrival_rate))
            self._matrices[piece.arrival_rate] = moves.T.tocsr(), moves.sum(axis=1)
        inflow, outflow = self._matrices[piece.arrival_rate]
        current, previous, total = simd.aligned_zeros((3, *vector.shape), float)
        current[:] = vector
        matrix = (inflow.indptr, inflow.indices, inflow.data / scale, outflow / scale)
        diagonal = (
            self._pattern,
            np.ascontiguousarray(real / scale),
            np.ascontiguousarray(imaginary / scale),
        )
        squares = np.zeros((len(weights), REAL_LANES))
        terms = _sum_series(matrix, diagonal, weights, chebyshev, current, previous, total, squares)
        return total, squares[:terms]


def _complex(vector: Floats) -> Complexes:
    return vector[:, :COMPLEX_LANES] + 1j * vector[:, COMPLEX_LANES:]


def _parts(diagonal: Complexes) -> tuple[Floats, Floats]:
    """Lay out a complex factor for lanes that hold real parts, then imaginary parts."""
    return np.tile(diagonal.real, 2), np.hstack([-diagonal.imag, diagonal.imag])


def _log_sum(vector: Floats) -> Complexes:
    return np.asarray(np.log(_complex(vector.sum(axis=0, keepdims=True))[0] + 1e-300))


@kernel
def _pattern_sums(vector: Floats, pattern: NDArray[np.int64], patterns: int) -> Floats:
    sums = np.zeros((patterns, vector.shape[1]))
    for state, row in enumerate(pattern):
        store(sums, row, 0, load(sums, row, 0) + load(vector, state, 0))
    return sums


@bare_kernel
def _sum_series(
    matrix: tuple[NDArray[np.int32], NDArray[np.int32], Floats, Floats],
    diagonal: tuple[NDArray[np.int64], Floats, Floats],
    weights: Floats,
    chebyshev: bool,
    even: Floats,
    odd: Floats,
    total: Floats,
    squares: Floats,
) -> int:
    """Add Σ_k weights[k] P_k(X) v to `total`, P_k being Chebyshev's polynomial or else Xᵏ.

    v comes in `even`. Each term's sum of squares by lane goes in `squares`. Returns the number of
    terms, since a Chebyshev series ends once they vanish.
    """
    starts, sources, inflow, outflow = matrix
    pattern, real, imaginary = diagonal
    first = 0.0
    for k, weight in enumerate(weights):
        current, other = odd if k % 2 else even, even if k % 2 else odd
        twice = 2.0 if chebyshev and k else 1.0
        square = load(squares, k, 0)
        for state in range(len(current)):
            here = load(current, state, 0)
            square += here * here
            if weight > 1e-290:
                store(total, state, 0, load(total, state, 0) + here * weight)
            product = here * (load(real, pattern[state], 0) - outflow[state])
            product += swapped(here) * load(imaginary, pattern[state], 0)
            for entry in range(np.uint32(starts[state]), np.uint32(starts[state + 1])):
                product += load(current, sources[entry], 0) * inflow[entry]
            if chebyshev:
                product = product * twice - load(other, state, 0)
            store(other, state, 0, product)
        store(squares, k, 0, square)
        largest = 0.0
        for lane in range(squares.shape[1]):
            largest = max(largest, squares[k, lane])
        first = first if k else largest
        if chebyshev and not 1e-32 < weight**2 * largest / first < 1e12:
            return k + 1
    return len(weights)
