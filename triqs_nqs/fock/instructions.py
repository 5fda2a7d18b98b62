"""Instructions of the processor that Numba does not offer, for use in compiled code."""

from typing import Any

import numba
from llvmlite import ir
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

AHEAD = 12  # a loop prefetches what it will need this many iterations later
_INDEX = ir.IntType(32)
_FUSED = ("contract",)  # allows a product and a sum to become one instruction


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


def _as_vector(builder: Any, pair: Any) -> Any:
    """Return the two or four doubles of a pair of real or complex numbers as one vector."""
    doubles = [builder.extract_value(pair, k) for k in range(2)]
    if not isinstance(doubles[0].type, ir.DoubleType):
        doubles = [builder.extract_value(number, part) for number in doubles for part in range(2)]
    return _vector_of(builder, doubles)


def _vector_of(builder: Any, doubles: list[Any]) -> Any:
    vector = ir.Constant(ir.VectorType(ir.DoubleType(), len(doubles)), None)
    for lane, double in enumerate(doubles):
        vector = builder.insert_element(vector, double, _INDEX(lane))
    return vector


def _as_pair(builder: Any, vector: Any, pair_type: Any) -> Any:
    """Undo `_as_vector`."""
    lanes = vector.type.count
    pair = ir.Constant(pair_type, None)
    for lane in range(lanes):
        place = [lane] if lanes == 2 else list(divmod(lane, 2))
        pair = builder.insert_value(pair, builder.extract_element(vector, _INDEX(lane)), place)
    return pair


def _scaled_pair(_context: Any, factor: Any, array: Any, index: Any) -> Any:
    """Return the signature and the code generator of `scaled_pair(factor, array, index)`."""
    pair_type = numba.types.UniTuple(array.dtype, 2)
    lanes = array.dtype.bitwidth // 32

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        start = context.make_array(array)(context, builder, arguments[1]).data
        vector_type = ir.VectorType(ir.DoubleType(), lanes)
        address = builder.bitcast(builder.gep(start, [arguments[2]]), vector_type.as_pointer())
        vector = builder.load(address, align=8, typ=vector_type)
        if factor == numba.float64:
            product = builder.fmul(vector, _vector_of(builder, [arguments[0]] * lanes), flags=_FUSED)
        else:  # (a + ib)(x + iy) = a (x, y) + b (−y, x)
            real, imaginary = (builder.extract_value(arguments[0], part) for part in range(2))
            swap = ir.Constant(ir.VectorType(_INDEX, 4), [1, 0, 3, 2])
            turned = builder.fmul(builder.shuffle_vector(vector, vector, swap), vector_type([-1, 1, -1, 1]))
            product = builder.fadd(
                builder.fmul(vector, _vector_of(builder, [real] * 4), flags=_FUSED),
                builder.fmul(turned, _vector_of(builder, [imaginary] * 4), flags=_FUSED),
                flags=_FUSED,
            )
        return _as_pair(builder, product, context.get_value_type(pair_type))

    return pair_type(factor, array, index), emit


def _add_pairs(_context: Any, first: Any, second: Any) -> Any:
    """Return the signature and the code generator of `add_pairs(first, second)`."""

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        total = builder.fadd(*(_as_vector(builder, pair) for pair in arguments), flags=_FUSED)
        return _as_pair(builder, total, context.get_value_type(first))

    return first(first, second), emit


# Arithmetic on two numbers at once, in one register. The first gives factor × array[index : index + 2].
scaled_pair: Any = intrinsic(_scaled_pair)
add_pairs: Any = intrinsic(_add_pairs)
popcount: Any = intrinsic(_popcount)  # the number of set bits
# Starts loading an element of a contiguous array into the cache, by its flat index. This hides the wait for
# memory, which limits random look-ups in a large table.
prefetch: Any = intrinsic(_prefetch)
