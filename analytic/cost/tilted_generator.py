"""The generator tilted by cost, and three ways to apply its exponential to many vectors at once.

In A(z), each event's rate is multiplied by z^cost. Its row sums, the *gains*, are
Σ rate × (z^cost − 1). Each *lane* has its own z, and so its own factors z^cost − 1. A vector has a
column for each lane: 16 real ones, or 8 complex.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ...common import simd
from ...common.arrays import Floats
from ...common.jit import bare_kernel, kernel
from ...common.simd import load, store, swapped
from ..chains.chain import Generator, Indices, Inflow
from ..chains.uniformization import (
    LOG_UNLIKELY,
    log_chance_to_follow,
    poisson_weights,
    states_to_follow,
)

#: An array of real or of complex numbers.
Numbers: TypeAlias = NDArray[Any]

REAL_LANES = simd.BYTES // 8
COMPLEX_LANES = REAL_LANES // 2
EPSILON = 2.0**-53
#: A vector may grow or shrink by e to this power in a step, so that its squares stay in range.
_LOG_RANGE = 200
#: Chebyshev weights for exp(x) fall like exp(−k² / 2x), so k = 18 √x is far beyond what counts.
#: The fixed terms cover a small x.
_TERMS_PER_ROOT, _FIXED_TERMS = 18, 60
#: A Chebyshev series ends when a term's square, beside the first one's, is rounding error, or is so
#: large that the sum would be.
_SQUARE_VANISHED, _SQUARE_DIVERGED = 1e-30, 1e12
#: A vector's moduli add up to 1, and a sum below this has cancelled too far to give a growth rate.
_CLEAR_SUM = 1e-3
#: Multiplying by a weight below this would only make slow subnormal numbers.
_LEAST_WEIGHT = 1e-290


@dataclass(frozen=True)
class Step:
    """A vector after some time, with a growth rate taken out."""

    vector: Numbers
    rate: Numbers  #: the true vector is this one times exp(rate × time)
    products: int
    cancellation: Floats  #: by lane, the size of the terms over that of their sum


class TiltedGenerator:
    """A(z) for one segment of time. `factors` is (charges, lanes)."""

    def __init__(self, generator: Generator, factors: Numbers) -> None:
        self.generator, self._factors = generator, factors
        self._gains = generator.charge_rates @ factors
        self._is_complex = np.iscomplexobj(factors)

    @cached_property
    def greatest_gain(self) -> Floats:
        """By lane, a rate that the growth of no vector's modulus exceeds."""
        bounding = np.abs(1 + self._factors) - 1 if self._is_complex else self._factors
        return np.asarray((self.generator.charge_rates @ bounding).max(axis=0, initial=0))

    @cached_property
    def gain_size(self) -> Floats:
        """By lane, the size of the terms that make up the gains."""
        sizes = self.generator.charge_rates @ np.abs(self._factors)
        return np.asarray(sizes.max(axis=0, initial=0))

    @cached_property
    def longest_step(self) -> float:
        """The longest time that `uniformized` can cover."""
        falls = self.gain_size if self._is_complex else -self._gains.min(axis=0, initial=0)
        spread = float((self.greatest_gain + falls).max())
        return _LOG_RANGE / spread if spread else math.inf

    def growth_rate(self, vector: Numbers) -> Numbers:
        """Return the rate at which each lane's sum grows; 0 where the sum has cancelled."""
        total = vector.sum(axis=0)
        is_clear = np.abs(total) > _CLEAR_SUM
        gained = (self._gains * vector[self.generator.costly]).sum(axis=0)
        return np.where(is_clear, gained / np.where(is_clear, total, 1), 0)

    def uniformized(self, vector: Numbers, time: float) -> Step:
        """Advance by uniformization. With the greatest gain taken out, a tick only loses mass."""
        gain = self.greatest_gain
        # A real factor below −1, which a bound may use, makes an event's own rate negative.
        negative = self.generator.charge_rates @ np.maximum(-1 - self._factors.real, 0)
        tick_rate = self.generator.tick_rate + gain.max() + negative.max(initial=0)
        followed = vector[states_to_follow(self.generator, vector), 0]
        log_chance = log_chance_to_follow(followed) if gain.any() else LOG_UNLIKELY
        weights = poisson_weights(tick_rate * time, log_chance)
        return self._series(vector, gain, tick_rate, weights, chebyshev=False)

    def chebyshev(self, vector: Numbers, time: float, growth: Numbers) -> Step:
        """Advance by a Chebyshev series, whose length is about the root of the number of ticks.

        Taking out the present `growth` puts the leading eigenvalue at the end of the series'
        interval. The series suits a spectrum near the real axis; any other shows as cancellation.
        """
        lowest = min(float((self._gains - growth).real.min(initial=0)), -growth.real.max())
        half_width = self.generator.tick_rate - lowest / 2
        terms = int(_TERMS_PER_ROOT * math.sqrt(half_width * time)) + _FIXED_TERMS
        weights = 2 * special.ive(np.arange(terms), half_width * time)
        weights[0] /= 2
        return self._series(vector, growth, half_width, weights, chebyshev=True)

    def jump(self, vector: Numbers) -> Step:
        """Take one step of a generator whose rates are probabilities."""
        no_growth = np.zeros(vector.shape[1])
        return self._series(vector, no_growth, 1.0, np.array([0.0, 1.0]), chebyshev=False)

    def _series(
        self, vector: Numbers, rate: Numbers, scale: float, weights: Floats, *, chebyshev: bool
    ) -> Step:
        """Sum a polynomial in X = I + (A − rate) / scale, applied to `vector`."""
        generator = self.generator
        current, previous, total = simd.aligned_zeros((3, len(vector), REAL_LANES), float)
        kept = vector[states := states_to_follow(generator, vector)]
        current[states] = np.hstack([kept.real, kept.imag]) if self._is_complex else kept
        free, costed = (each._replace(rates=each.rates / scale) for each in generator.inflows)
        # The last row is the constant on the diagonal.
        multipliers = np.vstack([1 + self._factors, 1 - rate / scale])
        real, imaginary = multipliers.real, 0 * multipliers.real
        if self._is_complex:
            real, imaginary = np.tile(real, 2), np.hstack([-multipliers.imag, multipliers.imag])
        matrix = (states, free, costed, generator.charge, generator.outflow / scale)
        multiplier = (np.ascontiguousarray(real), np.ascontiguousarray(imaginary))
        squares = np.zeros((len(weights), REAL_LANES))
        terms = _sum_series(
            matrix, multiplier, weights, chebyshev, current, previous, total, squares
        )
        if not self._is_complex:
            return Step(total, rate, terms, np.ones(REAL_LANES))
        result = total[:, :COMPLEX_LANES] + 1j * total[:, COMPLEX_LANES:]
        with np.errstate(all="ignore"):
            norms = np.sqrt(squares[:terms].reshape(terms, 2, -1).sum(axis=1))
            sizes = weights[:terms] @ norms
            if chebyshev:  # What a series cut short leaves out counts as rounding error.
                sizes += weights[terms - 1] * norms[-1] / EPSILON
            cancellation = sizes / np.maximum(np.linalg.norm(result, axis=0), _LEAST_WEIGHT)
        return Step(result, rate, terms, cancellation)

    def resolvent(self, vector: Numbers, shift: Numbers) -> Numbers:
        """Return (shift − A)⁻¹ applied to `vector`, by elimination within the band."""
        band, solution = self._band.copy(), np.array(vector, order="C")
        band[:, band.shape[1] // 2] += shift
        _solve_banded(band, solution)
        return solution

    @cached_property
    def _band(self) -> Numbers:
        """(n, 2b + 1, lanes) −A transposed; entry [i, b + j − i] is in row i and column j."""
        generator, states = self.generator, len(self.generator.outflow)
        targets = [np.repeat(np.arange(states), np.diff(each.starts)) for each in generator.inflows]
        offsets = [each.sources - to for each, to in zip(generator.inflows, targets, strict=True)]
        width = max(int(np.abs(each).max(initial=0)) for each in offsets)
        band = np.zeros((states, 2 * width + 1, self._factors.shape[1]), self._factors.dtype)
        band[:, width] = generator.outflow[:, None]
        band[targets[0], width + offsets[0]] -= generator.free.rates[:, None]
        tilted = generator.costed.rates[:, None] * (1 + self._factors[generator.charge])
        np.subtract.at(band, (targets[1], width + offsets[1]), tilted)
        return band


@kernel
def _solve_banded(band: Numbers, vector: Numbers) -> None:
    """Solve in place by Gaussian elimination. The diagonal dominates, so no pivoting is needed."""
    states, width, lanes = len(band), band.shape[1] // 2, band.shape[2]
    for i in range(states):
        for lane in range(lanes):
            band[i, width, lane] = 1 / band[i, width, lane]
        reach = min(width, states - 1 - i)
        for below in range(1, reach + 1):
            row = band[i + below]
            for lane in range(lanes):
                row[width - below, lane] *= band[i, width, lane]
                vector[i + below, lane] -= row[width - below, lane] * vector[i, lane]
            for right in range(1, reach + 1):
                for lane in range(lanes):
                    change = row[width - below, lane] * band[i, width + right, lane]
                    row[width - below + right, lane] -= change
    for i in range(states - 1, -1, -1):
        for right in range(1, min(width, states - 1 - i) + 1):
            for lane in range(lanes):
                vector[i, lane] -= band[i, width + right, lane] * vector[i + right, lane]
        for lane in range(lanes):
            vector[i, lane] *= band[i, width, lane]


@bare_kernel
def _sum_series(
    matrix: tuple[Indices, Inflow, Inflow, Indices, Floats],
    multiplier: tuple[Floats, Floats],
    weights: Floats,
    chebyshev: bool,
    even: Floats,
    odd: Floats,
    total: Floats,
    squares: Floats,
) -> int:
    """Add Σ_k weights[k] P_k(X) v to `total`, P_k being Chebyshev's polynomial or else Xᵏ.

    v comes in `even`. A row holds real parts and then imaginary parts, so x times a complex number
    is x × real + swapped(x) × imaginary. Each term's sum of squares by lane goes in `squares`.
    Returns the number of terms, since a Chebyshev series ends once they vanish.
    """
    states, free, costed, charge, outflow = matrix
    real, imaginary = multiplier
    diagonal_real, diagonal_imaginary = (
        load(real, len(real) - 1, 0),
        load(imaginary, len(real) - 1, 0),
    )
    first = 0.0
    for k, weight in enumerate(weights):
        current, other = odd if k % 2 else even, even if k % 2 else odd
        twice = 2.0 if chebyshev and k else 1.0
        # Memory bounds this loop, so terms are added in pairs: `other` still holds the last one.
        earlier = weights[k - 1] if k % 2 else 0.0
        adds = (k % 2 == 1 or k == len(weights) - 1) and max(weight, earlier) > _LEAST_WEIGHT
        square = load(squares, k, 0)
        for signed in states:
            state = np.uint32(signed)
            here = load(current, state, 0)
            square += here * here
            if adds:
                terms = here * weight + load(other, state, 0) * earlier
                store(total, state, 0, load(total, state, 0) + terms)
            product = here * (diagonal_real - outflow[state]) + swapped(here) * diagonal_imaginary
            for entry in range(np.uint32(free.starts[state]), np.uint32(free.starts[state + 1])):
                product += load(current, np.uint32(free.sources[entry]), 0) * free.rates[entry]
            for entry in range(
                np.uint32(costed.starts[state]), np.uint32(costed.starts[state + 1])
            ):
                flow = load(current, np.uint32(costed.sources[entry]), 0) * costed.rates[entry]
                product += flow * load(real, charge[entry], 0)
                product += swapped(flow) * load(imaginary, charge[entry], 0)
            if chebyshev:
                product = product * twice - load(other, state, 0)
            store(other, state, 0, product)
        store(squares, k, 0, square)
        largest = 0.0
        for lane in range(squares.shape[1]):
            largest = max(largest, squares[k, lane])
        first = first if k else largest
        if chebyshev and not _SQUARE_VANISHED < weight**2 * largest / first < _SQUARE_DIVERGED:
            return k + 1
    return len(weights)
