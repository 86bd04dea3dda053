"""One value per replicate of a block, held in SIMD registers. For use inside kernels only.

Numba vectorises a loop over an array through memory. A value of these types stays in registers
from one window to the next, on any processor. It takes +, -, *, / and abs, also with a scalar.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from bayescan.engine.protocol import LANES

_ELEMENTS = {
    types.uint16: ir.IntType(16),
    types.int32: ir.IntType(32),
    types.float32: ir.FloatType(),
    types.float64: ir.DoubleType(),
}
_CACHE_LINE = 64

STRIP = 16
"""The lanes of a *strip*, which is short enough for several to stay in registers at once."""


class _Lanes(types.Type):
    def __init__(self, element: Any, count: int = LANES) -> None:
        self.element, self.vector = element, ir.VectorType(_ELEMENTS[element], count)
        super().__init__(f"Lanes({element}, {count})")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, lanes.vector)


_FLOATS = _Lanes(types.float32)


def empty_block(*shape: int, dtype: Any = np.int32) -> Any:
    """Zero counts of shape (*shape, LANES), placed so that no load straddles two cache lines."""
    return _aligned(np.zeros(math.prod(shape) * LANES + _CACHE_LINE, dtype)).reshape(*shape, LANES)


def strips(rows: int, lanes: int = STRIP, dtype: Any = float) -> Any:
    """Rows of whole strips with at least some lanes, placed like a block but not cleared."""
    width = -(-max(lanes, 1) // STRIP) * STRIP
    return _aligned(np.empty(rows * width + _CACHE_LINE, dtype)).reshape(rows, width)


def _aligned(room: Any) -> Any:
    skip = -room.ctypes.data % _CACHE_LINE // room.itemsize
    return room[skip : skip + len(room) - _CACHE_LINE]


def as_block(values: Any, dtype: Any) -> Any:
    """A copy of a matrix, with zeros in the lanes that it leaves."""
    block = empty_block(len(values), dtype=dtype)
    block[:, : values.shape[1]] = values
    return block


def narrowed(block: Any) -> Any:
    """A block in 16 bits if it fits, so that more of it stays in the cache.

    Small blocks too: each type of block costs a kernel seconds to compile.
    """
    if block.max() >= 2**16:
        return block
    narrow = empty_block(*block.shape[:-1], dtype=np.uint16)
    narrow[:] = block
    return narrow


def _row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array, row = signature.args[:2]
    data = context.make_array(array)(context, builder, values[0]).data
    rows = builder.bitcast(data, _Lanes(array.dtype).vector.as_pointer())
    return builder.gep(rows, [context.cast(builder, values[1], row, types.intp)])


def _spread(context: Any, builder: Any, value: Any, given: Any, lanes: _Lanes) -> Any:
    if isinstance(given, _Lanes):
        return value
    blank, index = ir.Constant(lanes.vector, ir.Undefined), ir.IntType(32)
    value = context.cast(builder, value, given, lanes.element)
    first = builder.insert_element(blank, value, index(0))
    everywhere = ir.Constant(ir.VectorType(index, lanes.vector.count), None)
    return builder.shuffle_vector(first, blank, everywhere)


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """A row of a contiguous array whose last axis is the lanes, counting rows over all others."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        held = builder.load(_row(context, builder, signature, values), align=1)
        return builder.zext(held, lanes.vector) if lanes.element != array.dtype else held

    lanes = _Lanes(array.dtype if isinstance(array.dtype, types.Float) else types.int32)
    return (lanes(array, row), build) if array.layout == "C" else None


def _strip(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = signature.args[0]
    held = context.make_array(array)(context, builder, values[0])
    row, lane = (context.cast(builder, values[n], signature.args[n], types.intp) for n in (1, 2))
    place = builder.add(builder.mul(row, builder.extract_value(held.shape, 1)), lane)
    vector = _Lanes(array.dtype, STRIP).vector
    return builder.bitcast(builder.gep(held.data, [place]), vector.as_pointer())


@intrinsic
def load_strip(typing: Any, array: Any, row: Any, lane: Any) -> Any:
    """The strip that begins at one lane of one row of a contiguous matrix."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_strip(context, builder, signature, values), align=1)

    return (_Lanes(array.dtype, STRIP)(array, row, lane), build) if array.layout == "C" else None


@intrinsic
def store_strip(typing: Any, array: Any, row: Any, lane: Any, strip: Any) -> Any:
    """Write a strip there, or one number in all its lanes."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        spread = _spread(context, builder, values[3], strip, _Lanes(array.dtype, STRIP))
        builder.store(spread, _strip(context, builder, signature, values), align=1)
        return context.get_dummy_value()

    return (types.none(array, row, lane, strip), build) if array.layout == "C" else None


@intrinsic
def prefetch(typing: Any, array: Any, row: Any) -> Any:
    """Start to bring a row into the cache."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word, pointer = ir.IntType(32), ir.IntType(8).as_pointer()
        form = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        fetch = cgutils.get_or_insert_function(builder.module, form, "llvm.prefetch.p0")
        first = builder.bitcast(_row(context, builder, signature, values), pointer)
        for offset in range(0, LANES * array.dtype.bitwidth // 8, _CACHE_LINE):
            builder.call(fetch, [builder.gep(first, [word(offset)]), word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.none(array, row), build


@intrinsic
def store(typing: Any, array: Any, row: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _row(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return (types.none(array, row, lanes), build) if array.layout == "C" else None


@intrinsic
def floats(typing: Any, lanes: Any) -> Any:
    """Counts, or one number, as lanes of float32."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if isinstance(lanes, _Lanes):
            return builder.sitofp(values[0], _FLOATS.vector)
        return _spread(context, builder, values[0], lanes, _FLOATS)

    return _FLOATS(lanes), build


@intrinsic
def zeros(typing: Any, like: Any) -> Any:
    """Lanes of an array's type."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return ir.Constant(signature.return_type.vector, None)

    return _Lanes(like.dtype)(like), build


@intrinsic
def extremes(typing: Any, low: Any, high: Any, lanes: Any, scale: Any) -> Any:
    """The lower of `low` and lanes * scale, and the higher of `high` and that."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        new = builder.fmul(values[2], _spread(context, builder, values[3], scale, lanes))
        ends = [
            builder.select(builder.fcmp_ordered(beyond, new, old), new, old)
            for beyond, old in zip("<>", values, strict=False)
        ]
        return context.make_tuple(builder, signature.return_type, ends)

    return types.UniTuple(lanes, 2)(low, high, lanes, scale), build


@intrinsic
def above(typing: Any, lanes: Any, bound: Any) -> Any:
    """One bit for each lane that exceeds the bound."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        limit = _spread(context, builder, values[1], bound, lanes)
        return builder.bitcast(builder.fcmp_ordered(">", values[0], limit), ir.IntType(LANES))

    return types.uint64(lanes, bound), build


@intrinsic
def first_lane(typing: Any, bits: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return types.int64(bits), build


@intrinsic
def _magnitude(typing: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = _Lanes(types.int32).vector
        unsigned = builder.and_(builder.bitcast(values[0], bits), bits([0x7FFFFFFF] * LANES))
        return builder.bitcast(unsigned, lanes.vector)

    return lanes(lanes), build


@overload(abs)
def _abs(lanes: Any) -> Any:
    def magnitude(lanes: Any) -> Any:
        return _magnitude(lanes)

    return magnitude if lanes == _FLOATS else None


def _arithmetic(function: Any, on_floats: str, on_counts: str) -> None:
    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        lanes = a if isinstance(a, _Lanes) else b

        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            left = _spread(context, builder, values[0], a, lanes)
            right = _spread(context, builder, values[1], b, lanes)
            if isinstance(lanes.element, types.Float):
                return getattr(builder, on_floats)(left, right, flags=("contract",))
            return getattr(builder, on_counts)(left, right)

        return lanes(a, b), build

    @overload(function)
    def _(a: Any, b: Any) -> Any:
        def applied(a: Any, b: Any) -> Any:
            return apply(a, b)

        return applied if isinstance(a, _Lanes) or isinstance(b, _Lanes) else None


_arithmetic(operator.add, "fadd", "add")
_arithmetic(operator.sub, "fsub", "sub")
_arithmetic(operator.mul, "fmul", "mul")
_arithmetic(operator.truediv, "fdiv", "sdiv")
