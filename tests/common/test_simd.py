"""The machine code and the plain form of each operation on lanes agree with numpy."""

import numpy as np
import pytest
from blockcost.common import simd
from blockcost.common.jit import kernel
from blockcost.common.simd import BYTES, aligned_zeros, gather, load, store, swapped, where

FORMS = pytest.mark.parametrize(
    "form", [lambda f: f, lambda f: f.__wrapped__], ids=["jit", "plain"]
)


@kernel
def _on_words(given, table, out):
    a, b = load(given, 0, 0), load(given, 1, 1)
    before = a
    a += 7
    store(out, 0, 0, a - b * before)
    store(out, 1, 0, (3 - before) ^ (b << 9 | b >> 23))
    store(out, 2, 0, where((before < b) & (b & 1 != 0), b, 5))
    store(out, 3, 0, where(b > 2**31, gather(table, b & 3), swapped(b)))


@kernel
def _on_floats(given, out):
    a = load(given, 0, 0)
    store(out, 0, 0, 2 * a - swapped(a) + 0.5)


@FORMS
def test_whole_numbers_are_unsigned_and_wrap_round(form):
    given = np.random.default_rng(1).integers(2**32, size=(2, BYTES // 4 + 1), dtype=np.uint32)
    table, out = np.array([9, 8, 7, 6], np.uint32), aligned_zeros((4, BYTES // 4), np.uint32)
    form(_on_words)(given, table, out)
    a, b = given[0, :-1], given[1, 1:]
    assert out.tolist() == [
        (a + 7 - b * a).tolist(),
        ((3 - a) ^ (b << 9 | b >> 23)).tolist(),
        np.where((a < b) & (b % 2 == 1), b, 5).tolist(),
        np.where(b > 2**31, table[b & 3], np.roll(b, len(b) // 2)).tolist(),
    ]


@FORMS
def test_floats(form):
    given, out = np.arange(BYTES / 8)[None], aligned_zeros((1, BYTES // 8), float)
    form(_on_floats)(given, out)
    assert (out == 2 * given - np.roll(given, BYTES // 16) + 0.5).all()


@kernel
def _shifted_in_pieces(given, out):
    lanes = simd.native_bytes() // 8
    for first in range(0, out.shape[1], lanes):
        present = simd.load_native(given, 0, first)
        store(out, 0, first, simd.shifted(present, simd.load_native(given, 0, first + lanes)))


@FORMS
def test_native_lanes_cover_a_row(form):
    given, out = np.arange(32.0)[None], np.zeros((1, 16))
    form(_shifted_in_pieces)(given, out)
    assert (out == given[:, 1:17]).all()


@kernel
def _on_bits_and_counts(given, out):
    a = load(given, 0, 0)
    simd.put(out, 1, simd.as_floats(simd.as_words(a / 4) + (1 << 52)))
    simd.put(out, 20, 7)
    simd.put(out, 40, where(a < 0, a, 0))
    store(given, 1, 0, simd.load_half(given, 0, 1))
    return simd.count_below(given[0], 2, 1.0), where(len(out) < 5, 1, 2)


@FORMS
def test_bits_counts_and_flat_arrays(form):
    values, out = np.arange(16.0) - 3, np.zeros(56)
    given = np.array([values, 0 * values])
    assert form(_on_bits_and_counts)(given, out) == (2, 2)
    assert (out[1:17] == values / 2 + (values == 0) * 2.0**-1022).all()
    assert out[19:37].tolist() == [0, *[7] * 16, 0]
    assert (out[40:] == np.minimum(values, 0)).all()
    assert given[1].tolist() == [*values[1:9], *[0] * 8]
