"""Short vectors for numba kernels, so that scalar-looking code advances many problems at once.

A value made by `load` holds `BYTES` of one type: 32 ``uint32`` or 16 ``float64``. Arithmetic and
comparisons act on every lane, and a scalar operand applies to all. LLVM maps a value to whatever
registers the machine has, so nothing depends on its loop vectorizer or on one instruction set.

Numba's cache does not see edits to this file: after one, delete the ``__pycache__`` folders.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import DTypeLike, NDArray

BYTES = 128
_INDEX = ir.IntType(32)


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Return zeros that begin on a cache line, which halves the cost of a wide load."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, dtype=np.uint8)
    skip = -memory.ctypes.data % 64
    return memory[skip : skip + size].view(dtype).reshape(shape)


class _Lanes(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _as_lanes(context: Any, builder: Any, value: Any, given: Any, lanes: _Lanes) -> Any:
    """Return lanes as they are, and a scalar copied to every lane."""
    if isinstance(given, _Lanes):
        return value
    blank = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    first = builder.insert_element(
        blank, context.cast(builder, value, given, lanes.dtype), _INDEX(0)
    )
    return builder.shuffle_vector(
        first, blank, ir.Constant(ir.VectorType(_INDEX, lanes.count), None)
    )


def _address(context: Any, builder: Any, signature: Any, args: Any, lanes: _Lanes) -> Any:
    """Point at ``array[row, column:]``, given as the first three arguments."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    place = [context.cast(builder, args[i], signature.args[i], types.intp) for i in (1, 2)]
    item = cgutils.get_item_pointer(context, builder, signature.args[0], array, place)
    return builder.bitcast(item, context.get_value_type(lanes).as_pointer())


@intrinsic
def load(_: Any, array: Any, row: Any, column: Any) -> Any:
    """Return the lanes that begin at ``array[row, column]``."""
    lanes = _Lanes(array.dtype, 8 * BYTES // array.dtype.bitwidth)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = _address(context, builder, signature, args, lanes)
        return builder.load(pointer, align=4, typ=context.get_value_type(lanes))

    return lanes(array, row, column), build


@intrinsic
def store(_: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    """Write lanes from ``array[row, column]`` on."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[3], _address(context, builder, signature, args, value), align=4)

    return (types.none(array, row, column, value), build) if value.dtype == array.dtype else None


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Return `chosen` in the lanes where `mask` is true, and `otherwise` in the rest."""
    lanes = chosen if isinstance(chosen, _Lanes) else otherwise

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sides = [_as_lanes(context, builder, args[i], signature.args[i], lanes) for i in (1, 2)]
        return builder.select(args[0], *sides)

    return lanes(mask, chosen, otherwise), build


@intrinsic
def swapped(_: Any, value: Any) -> Any:
    """Return the lanes with their first and second halves exchanged."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        order = [(lane + value.count // 2) % value.count for lane in range(value.count)]
        return builder.shuffle_vector(args[0], args[0], ir.VectorType(_INDEX, value.count)(order))

    return value(value), build


@intrinsic
def gather(_: Any, table: Any, index: Any) -> Any:
    """Return ``table[index]`` for each lane of `index`."""
    lanes = _Lanes(table.dtype, index.count)

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        entries = context.make_array(table)(context, builder, args[0]).data
        found = ir.Constant(context.get_value_type(lanes), ir.Undefined)
        for lane in map(_INDEX, range(index.count)):
            place = builder.zext(builder.extract_element(args[1], lane), ir.IntType(64))
            found = builder.insert_element(found, builder.load(builder.gep(entries, [place])), lane)
        return found

    return lanes(table, index), build


def _define(operation: Callable[..., Any], for_integers: str, for_floats: str = "") -> None:
    """Give lanes an operator, named by LLVM's instruction or by an unsigned comparison."""
    compares = not for_integers.isalpha()

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        lanes = left if isinstance(left, _Lanes) else right

        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            a, b = (_as_lanes(context, builder, args[i], signature.args[i], lanes) for i in (0, 1))
            if compares:
                return builder.icmp_unsigned(for_integers, a, b)
            if isinstance(lanes.dtype, types.Float):
                return getattr(builder, for_floats)(a, b, flags=["contract"])
            return getattr(builder, {"and": "and_", "or": "or_"}.get(for_integers, for_integers))(
                a, b
            )

        return (_Lanes(types.boolean, lanes.count) if compares else lanes)(left, right), build

    # numba wants this signature to match the lambda's, annotations and all.
    def choose(left, right):  # type: ignore[no-untyped-def]
        if isinstance(left, _Lanes) or isinstance(right, _Lanes):
            return lambda left, right: apply(left, right)
        return None

    overload(operation)(choose)
    if in_place := getattr(operator, f"i{operation.__name__.rstrip('_')}", None):
        overload(in_place)(choose)


_define(operator.add, "add", "fadd")
_define(operator.sub, "sub", "fsub")
_define(operator.mul, "mul", "fmul")
_define(operator.and_, "and")
_define(operator.or_, "or")
_define(operator.xor, "xor")
_define(operator.lshift, "shl")
_define(operator.rshift, "lshr")
_define(operator.lt, "<")
_define(operator.ne, "!=")
