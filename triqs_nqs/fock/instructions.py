"""Instructions of the processor that Numba does not offer, for use in compiled code."""

from typing import Any

import numba
from llvmlite import ir
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

AHEAD = 12  # a loop prefetches what it will need this many iterations later


def _popcount(_context: Any, word: Any) -> Any:
    """Return the signature and the code generator of `popcount(word)`."""

    def emit(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return numba.int64(word), emit


def _prefetch(_context: Any, array: Any, index: Any) -> Any:
    """Return the signature and the code generator of `prefetch(array, index)`."""

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        start = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.gep(start, [context.cast(builder, arguments[1], index, numba.intp)])
        pointer = ir.IntType(8).as_pointer()
        flag = ir.IntType(32)
        function_type = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        function = get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
        for_reading = flag(0)
        every_cache = flag(3)
        data = flag(1)  # and not instructions
        builder.call(function, [builder.bitcast(address, pointer), for_reading, every_cache, data])
        return context.get_dummy_value()

    return numba.none(array, index), emit


popcount: Any = intrinsic(_popcount)  # the number of set bits
# Starts loading an element of a contiguous array into the cache, by its flat index. This hides the wait for
# memory, which limits random look-ups in a large table.
prefetch: Any = intrinsic(_prefetch)
