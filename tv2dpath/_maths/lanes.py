"""SIMD operations on four numbers, for loops that are too short for the compiler to vectorise.

LLVM turns these into the processor's own vector instructions, whatever their width. Arrays are
contiguous and take flat indices, which are not checked.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 4

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


def zeros_with_room(shape: tuple[int, ...]) -> Any:
    """An array of zeros, padded so that vector loads and stores may run a little past its end."""
    return np.zeros(math.prod(shape) + LANES)[:-LANES].reshape(shape)


class _Lanes(types.Type):
    """The Numba type of a vector of four doubles."""


_lanes = _Lanes("Lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    """The representation of `_Lanes` as an LLVM vector."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


def _load(_: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _lanes(array, types.intp), build


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.intp, _lanes), build


def _spread(_: Any, number: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], _INDEX(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)([0] * LANES))

    return _lanes(types.float64), build


def _multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        name = f"llvm.fmuladd.v{LANES}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return _lanes(_lanes, _lanes, _lanes), build


def _magnitude(_: Any, value: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.fabs.v{LANES}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return _lanes(_lanes), build


def _larger(_: Any, a: Any, b: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments), *arguments)

    return _lanes(_lanes, _lanes), build


def _times(_: Any, a: Any, b: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.fmul(*arguments)

    return _lanes(_lanes, _lanes), build


def _total(_: Any, value: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        a, b, c, d = (builder.extract_element(arguments[0], _INDEX(lane)) for lane in range(LANES))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(_lanes), build


load: Any = intrinsic(_load)
"""``load(array, index)``: four entries from that index on."""
store: Any = intrinsic(_store)
"""``store(array, index, lanes)``: write four entries from that index on."""
spread: Any = intrinsic(_spread)
"""``spread(number)``: that number in every lane."""
multiply_add: Any = intrinsic(_multiply_add)
"""``multiply_add(a, b, c)``: ``a * b + c``."""
times: Any = intrinsic(_times)
"""``times(a, b)``: ``a * b``."""
magnitude: Any = intrinsic(_magnitude)
"""``magnitude(lanes)``: their absolute values."""
larger: Any = intrinsic(_larger)
"""``larger(a, b)``: the maximum in each lane, and b where either is NaN."""
total: Any = intrinsic(_total)
"""``total(lanes)``: their sum."""
