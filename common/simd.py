"""Short vectors for kernels, so that scalar-looking code advances many problems at once.

A value made by `load` holds `BYTES` of one type: 32 ``uint32``, or 16 ``uint64`` or ``float64``.
Arithmetic and comparisons act on every lane, and a scalar operand applies to all. Whole numbers
wrap round. LLVM maps a value to whatever registers the machine has, so nothing depends on its loop
vectorizer or on one instruction set.

This file defines the operations in plain numpy, which is what runs without the compiler;
`compiler.intrinsics` has their machine code.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

BYTES = 128
#: The floats in half of that.
WINDOW = 8
_CACHE_LINE = 64


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Return zeros that begin on a cache line, which halves the cost of a wide load."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE, dtype=np.uint8)
    skip = -memory.ctypes.data % _CACHE_LINE
    return memory[skip : skip + size].view(dtype).reshape(shape)


def _on_lanes(operation: Callable[[Any, Any], Any]) -> Any:
    """Return an operator's two methods: with the lanes on the left, and on the right."""
    return (
        lambda self, other: _Lanes(operation(*_operands(self, other))),
        lambda self, other: _Lanes(operation(*_operands(other, self))),
    )


class _Lanes:
    """Unlike an array, this never changes in place, and a scalar operand takes its type."""

    __array_ufunc__ = None  # Makes numpy's scalars leave an operation to this class.

    def __init__(self, values: NDArray[Any]) -> None:
        self.values = values

    __add__, __radd__ = _on_lanes(operator.add)
    __sub__, __rsub__ = _on_lanes(operator.sub)
    __mul__, __rmul__ = _on_lanes(operator.mul)
    __truediv__, __rtruediv__ = _on_lanes(operator.truediv)
    __and__, __rand__ = _on_lanes(operator.and_)
    __or__, __ror__ = _on_lanes(operator.or_)
    __xor__, __rxor__ = _on_lanes(operator.xor)
    __lshift__, __rlshift__ = _on_lanes(operator.lshift)
    __rshift__, __rrshift__ = _on_lanes(operator.rshift)
    __lt__, __gt__ = _on_lanes(operator.lt)
    __ne__, _ = _on_lanes(operator.ne)


def _operands(*given: Any) -> list[NDArray[Any]]:
    dtype = next(value.values.dtype for value in given if isinstance(value, _Lanes))
    return [v.values if isinstance(v, _Lanes) else np.asarray(v).astype(dtype) for v in given]


def load(array: NDArray[Any], row: Any, column: Any) -> Any:
    """Return the lanes that begin at ``array[row, column]``."""
    return _Lanes(array[row, column : column + BYTES // array.itemsize].copy())


def load_half(array: NDArray[Any], row: Any, column: Any) -> Any:
    """Return half as many lanes as `load`, for a loop that would otherwise run out of registers."""
    return _Lanes(array[row, column : column + BYTES // 2 // array.itemsize].copy())


def load_native(array: NDArray[Any], row: Any, column: Any) -> Any:
    """Return `native_bytes` of lanes, for a loop whose result does not depend on their number."""
    return load(array, row, column)


def native_bytes() -> int:
    """Return the widest lanes whose masks the processor handles well; a divisor of `BYTES`.

    Without AVX-512's mask registers, LLVM packs and unpacks any mask that spans several registers.
    """
    return BYTES


def store(array: NDArray[Any], row: Any, column: Any, value: Any) -> None:
    """Write lanes from ``array[row, column]`` on."""
    array[row, column : column + len(value.values)] = value.values


def put(array: NDArray[Any], start: Any, value: Any) -> None:
    """Write lanes, or a scalar in every lane, to a flat array from `start` on."""
    lanes = value.values if isinstance(value, _Lanes) else value
    array[start : start + BYTES // array.itemsize] = lanes


def count_below(array: NDArray[np.float64], start: Any, bound: float) -> int:
    """Return how many of the `WINDOW` entries of a flat array from `start` on are below `bound`."""
    return int(np.count_nonzero(array[start : start + WINDOW] < bound))


def where(mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Return `chosen` in the lanes where `mask` is true, and `otherwise` in the rest.

    It takes scalars too, and then keeps LLVM from making a branch that would be mispredicted.
    """
    if not isinstance(mask, _Lanes):
        return chosen if mask else otherwise
    return _Lanes(np.where(mask.values, *_operands(chosen, otherwise)))


def swapped(value: Any) -> Any:
    """Return the lanes with their first and second halves exchanged."""
    return _Lanes(np.roll(value.values, len(value.values) // 2))


def shifted(value: Any, following: Any) -> Any:
    """Return the lanes from the second on, and then the first of `following`."""
    return _Lanes(np.append(value.values[1:], following.values[0]))


def as_floats(words: Any) -> Any:
    """Return the ``float64`` lanes that have the bits of some ``uint64`` lanes."""
    return _Lanes(words.values.view(np.float64))


def as_words(floats: Any) -> Any:
    """Return the bits of ``float64`` lanes, as ``uint64`` lanes."""
    return _Lanes(floats.values.view(np.uint64))


def gather(table: NDArray[Any], index: Any) -> Any:
    """Return ``table[index]`` for each lane of `index`."""
    return _Lanes(table[index.values])
