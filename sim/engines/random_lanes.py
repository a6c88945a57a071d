"""Uniform and exponential variates, drawn eight at a time and each from 52 random bits."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...common import simd
from ...common.arrays import Floats
from ...common.jit import step
from ...common.simd import as_floats, as_words, load_half, store

#: The four words of an SFC64 generator (Doty-Humphrey), as `numpy.random.SFC64`, for each lane.
Generators: TypeAlias = NDArray[np.uint64]

_LANES = simd.BYTES // 16
_FRACTION_BITS, _EXPONENT_BIAS = 52, 1023
_ONE, _ROOT_HALF, _TWO_TO_52 = np.array([1.0, math.sqrt(0.5), 2.0**52]).view(np.int64).tolist()
_LOG_2 = math.log(2)


def new_generators(rng: np.random.Generator) -> Generators:
    """Return an independent generator for each lane."""
    generators = simd.aligned_zeros((4, _LANES), np.uint64)
    generators[:] = rng.bit_generator.random_raw(generators.shape)
    return generators


@step
def fill_uniform(generators: Generators, table: Floats, row: int, count: int) -> None:
    """Begin a row with at least `count` variates between 0 and 1, and never equal to either."""
    a, b = load_half(generators, 0, 0), load_half(generators, 1, 0)
    c, counter = load_half(generators, 2, 0), load_half(generators, 3, 0)
    for column in range(0, count, _LANES):
        word = a + b + counter
        a, b, c, counter = b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + word, counter + 1
        from_1_to_2 = as_floats((word >> (64 - _FRACTION_BITS)) | _ONE)
        store(table, row, column, from_1_to_2 - (1 - 2.0**-53))
    store(generators, 0, 0, a)
    store(generators, 1, 0, b)
    store(generators, 2, 0, c)
    store(generators, 3, 0, counter)


@step
def fill_exponential(generators: Generators, table: Floats, row: int, count: int) -> None:
    """Begin a row with at least `count` exponential variates with mean 1."""
    fill_uniform(generators, table, row, count)
    for column in range(0, count, _LANES):
        store(table, row, column, _minus_log(load_half(table, row, column)))


@step
def _minus_log(x: Any) -> Any:
    """Return −ln x, with a relative error below 1e-13.

    Write x = 2ᵉ m with m from √½ to √2. Then ln m = 2 artanh s for s = (m − 1) / (m + 1), and its
    series converges quickly since |s| < 0.172.
    """
    bits = as_words(x) + (_ONE - _ROOT_HALF)
    m = as_floats((bits & (2**_FRACTION_BITS - 1)) + _ROOT_HALF)
    # AVX2 cannot convert 64-bit integers, but the last bits of a float near 2**52 count in ones.
    e = as_floats((bits >> _FRACTION_BITS) | _TWO_TO_52) - (2.0**52 + _EXPONENT_BIAS)
    s = (m - 1.0) / (m + 1.0)
    z = s * s
    tail = 2 / 9 + z * (2 / 11 + z * (2 / 13 + z * (2 / 15)))
    return e * -_LOG_2 - s * (2.0 + z * (2 / 3 + z * (2 / 5 + z * (2 / 7 + z * tail))))
