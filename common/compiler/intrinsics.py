"""The machine code of `simd` and `callback`, whose own files hold their plain Python forms.

Each function has a *typer*, which gives the type of its result or None if the arguments do not
suit, and a *builder*, which emits its LLVM instructions.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, models, register_model, type_callable

from .. import callback, simd

_INDEX, _WORD = ir.IntType(32), ir.IntType(64)
_AVX2_BYTES = 32


class _Lanes(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _intrinsic(function: Callable[..., Any], typer: Callable[..., Any]) -> Any:
    """Register the decorated builder as the compiled form of `function`."""
    type_callable(function)(lambda _: typer)
    return lower_builtin(function, types.VarArg(types.Any))


def _lanes_among(*given: Any) -> _Lanes | None:
    """Return the one type of lanes among some operands, whose others must be scalars."""
    kinds = {kind for kind in given if not isinstance(kind, types.Number | types.Boolean)}
    return lanes if len(kinds) == 1 and isinstance(lanes := kinds.pop(), _Lanes) else None


def _as_lanes(context: Any, builder: Any, value: Any, given: Any, lanes: Any) -> Any:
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
    """Point at ``array[row, column:]`` or ``array[start:]``, given as the first arguments."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    axes = range(1, 1 + signature.args[0].ndim)
    place = [context.cast(builder, args[i], signature.args[i], types.intp) for i in axes]
    item = cgutils.get_item_pointer(context, builder, signature.args[0], array, place)
    return builder.bitcast(item, context.get_value_type(lanes).as_pointer())


def _lanes_of(array: Any, size: int = simd.BYTES) -> _Lanes:
    return _Lanes(array.dtype, 8 * size // array.dtype.bitwidth)


def _native_bytes() -> int:
    *_, features = cpu_target.target_context.codegen().magic_tuple()
    return simd.BYTES if "+avx512f" in features else _AVX2_BYTES


def _ones_in(builder: Any, mask: Any) -> Any:
    return builder.ctpop(builder.zext(builder.bitcast(mask, ir.IntType(mask.type.count)), _WORD))


@_intrinsic(simd.native_bytes, lambda: types.int64)
def _native_bytes_constant(*_: Any) -> Any:
    return _WORD(_native_bytes())


@_intrinsic(simd.load_native, lambda array, row, column: _lanes_of(array, _native_bytes()))
@_intrinsic(simd.load, lambda array, row, column: _lanes_of(array))
@_intrinsic(simd.load_half, lambda array, row, column: _lanes_of(array, simd.BYTES // 2))
def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    lanes = signature.return_type
    pointer = _address(context, builder, signature, args, lanes)
    return builder.load(pointer, align=4, typ=context.get_value_type(lanes))


@_intrinsic(
    simd.store, lambda array, row, column, value: types.none if value.dtype == array.dtype else None
)
def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    builder.store(args[3], _address(context, builder, signature, args, signature.args[3]), align=4)
    return context.get_dummy_value()


@_intrinsic(simd.put, lambda array, start, value: types.none)
def _put(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    lanes = _lanes_of(signature.args[0])
    value = _as_lanes(context, builder, args[2], signature.args[2], lanes)
    builder.store(value, _address(context, builder, signature, args, lanes), align=4)
    return context.get_dummy_value()


@_intrinsic(simd.count_below, lambda array, start, bound: types.int64)
def _count_below(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    lanes = _Lanes(types.float64, min(simd.WINDOW, _native_bytes() // 8))
    pointer = _address(context, builder, signature, args, lanes)
    bound, total = _as_lanes(context, builder, args[2], signature.args[2], lanes), _WORD(0)
    for piece in range(simd.WINDOW // lanes.count):
        values = builder.load(builder.gep(pointer, [_WORD(piece)]), align=8, typ=bound.type)
        total = builder.add(total, _ones_in(builder, builder.fcmp_ordered("<", values, bound)))
    return total


@_intrinsic(simd.where, lambda mask, chosen, otherwise: _lanes_among(chosen, otherwise) or chosen)
def _where(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    lanes = signature.return_type
    if not isinstance(lanes, _Lanes):
        otherwise = context.cast(builder, args[2], signature.args[2], lanes)
        choice = builder.select(args[0], args[1], otherwise)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice
    sides = [_as_lanes(context, builder, args[i], signature.args[i], lanes) for i in (1, 2)]
    return builder.select(args[0], *sides)


@_intrinsic(simd.swapped, lambda value: value)
def _swapped(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    count = signature.return_type.count
    order = [(lane + count // 2) % count for lane in range(count)]
    return builder.shuffle_vector(args[0], args[0], ir.VectorType(_INDEX, count)(order))


@_intrinsic(simd.shifted, lambda value, following: value)
def _shifted(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    count = signature.return_type.count
    return builder.shuffle_vector(*args, ir.VectorType(_INDEX, count)(list(range(1, count + 1))))


@_intrinsic(simd.as_floats, lambda words: _Lanes(types.float64, words.count))
@_intrinsic(simd.as_words, lambda floats: _Lanes(types.uint64, floats.count))
def _same_bits(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(args[0], context.get_value_type(signature.return_type))


@_intrinsic(simd.gather, lambda table, index: _Lanes(table.dtype, index.count))
def _gather(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    lanes = signature.return_type
    entries = context.make_array(signature.args[0])(context, builder, args[0]).data
    result = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    for lane in map(_INDEX, range(lanes.count)):
        place = builder.zext(builder.extract_element(args[1], lane), _WORD)
        result = builder.insert_element(result, builder.load(builder.gep(entries, [place])), lane)
    return result


@_intrinsic(callback.call_at, lambda address, first, second: types.int64)
def _call_at(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    address, *words = (
        context.cast(builder, value, given, types.int64)
        for value, given in zip(args, signature.args, strict=True)
    )
    pointer = ir.FunctionType(_WORD, [_WORD, _WORD]).as_pointer()
    return builder.call(builder.inttoptr(address, pointer), words)


def _operator(operation: Callable[..., Any], for_integers: str, for_floats: str = "") -> None:
    """Give lanes an operator, named by the builder's method or by a comparison's sign."""
    compares = not for_integers[0].isalpha()

    # Numba wants a typer without annotations.
    def typer(left, right):  # type: ignore[no-untyped-def]
        lanes = _lanes_among(left, right)
        return _Lanes(types.boolean, lanes.count) if lanes and compares else lanes

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes: Any = _lanes_among(*signature.args)
        a, b = (_as_lanes(context, builder, args[i], signature.args[i], lanes) for i in (0, 1))
        if isinstance(lanes.dtype, types.Float):
            if compares:
                return builder.fcmp_ordered(for_integers, a, b)
            return getattr(builder, for_floats)(a, b, flags=["contract"])
        if compares:
            compare = builder.icmp_signed if lanes.dtype.signed else builder.icmp_unsigned
            return compare(for_integers, a, b)
        return getattr(builder, for_integers)(a, b)

    in_place = getattr(operator, f"i{operation.__name__.rstrip('_')}", None)
    for function in filter(None, (operation, in_place)):
        type_callable(function)(lambda _: typer)
        for operands in [(_Lanes, _Lanes), (_Lanes, types.Any), (types.Any, _Lanes)]:
            lower_builtin(function, *operands)(build)


_operator(operator.add, "add", "fadd")
_operator(operator.sub, "sub", "fsub")
_operator(operator.mul, "mul", "fmul")
_operator(operator.truediv, "udiv", "fdiv")
_operator(operator.and_, "and_")
_operator(operator.or_, "or_")
_operator(operator.xor, "xor")
_operator(operator.lshift, "shl")
_operator(operator.rshift, "lshr")
_operator(operator.lt, "<")
_operator(operator.gt, ">")
_operator(operator.ne, "!=")
