"""A hint to the processor, for kernels that look rows up in tables too large for its cache."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from rlamech.core.arrays import Floats, Ints

LOOK_AHEAD = 24  # lookups between asking for a place in memory and needing it


def _prefetch(typing_context: Any, array: Any, row: Any) -> Any:
    """In compiled code, start loading `array[row]`, so that cache misses overlap."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table = context.make_array(signature.args[0])(context, builder, arguments[0])
        index = context.cast(builder, arguments[1], signature.args[1], types.intp)
        stride = builder.extract_value(table.strides, 0)
        start = builder.gep(
            builder.bitcast(table.data, cgutils.voidptr_t), [builder.mul(index, stride)]
        )
        end = builder.gep(start, [builder.sub(stride, stride.type(1))])
        flags = [ir.Constant(cgutils.int32_t, flag) for flag in (0, 3, 1)]  # read, keep, data
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *(flag.type for flag in flags)])
        hint = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        for place in (start, end)[: signature.args[0].ndim]:  # a row may straddle two cache lines
            builder.call(hint, [place, *flags])
        return context.get_dummy_value()

    return types.none(array, row), generate


prefetch: Any = intrinsic(_prefetch)


def line_aligned(table: Floats) -> Floats:
    """A copy that starts on a cache line, so that fewer of its rows straddle two."""
    spare = np.empty(table.size + 8)
    start = -spare.ctypes.data % 64 // 8
    aligned = spare[start : start + table.size].reshape(table.shape)
    aligned[:] = table
    return aligned


def gather(table: Floats, places: Ints) -> Floats:
    """`table.take(places)` for places that are known to be in range."""
    flat = np.ascontiguousarray(places, dtype=np.int64).reshape(-1)
    return _gather(table.reshape(-1), flat).reshape(places.shape)


@njit(cache=True)
def _gather(table: Floats, places: Ints) -> Floats:
    found, last = np.empty(len(places), dtype=table.dtype), len(places) - 1
    for i in range(len(places)):
        prefetch(table, places[min(i + 2 * LOOK_AHEAD, last)])
        found[i] = table[np.uint64(places[i])]
    return found
