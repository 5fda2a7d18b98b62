"""Instructions of the processor that Numba does not offer, for use in compiled code."""

from typing import Any

import numba
from llvmlite import ir
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

AHEAD = 12  # look-ups between asking for memory and needing it


def _popcount(_context: Any, word: Any) -> Any:
    return numba.int64(word), lambda _c, builder, _s, arguments: builder.ctpop(arguments[0])


def _prefetch(_context: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        start = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.gep(start, [context.cast(builder, arguments[1], index, numba.intp)])
        pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        function = get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading, every_cache, data = flag(0), flag(3), flag(1)
        builder.call(function, [builder.bitcast(address, pointer), for_reading, every_cache, data])
        return context.get_dummy_value()

    return numba.none(array, index), emit


popcount: Any = intrinsic(_popcount)  # the number of set bits
# Starts loading an element of a contiguous array, by its flat index. Large tables wait on little else.
prefetch: Any = intrinsic(_prefetch)
