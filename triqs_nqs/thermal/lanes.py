"""Eight real numbers in one register, for compiled loops that serve eight vectors at once."""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic, models, register_model

LANES = 8  # in single precision they fill a register of AVX2, and half a line of the cache
_INDEX = ir.IntType(32)


class _Lanes(numba.types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(_Lanes)
class _AsVector(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), LANES))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any]:
    """Return the place of the lanes that the first two arguments name, and their type."""
    array = signature.args[0]
    vector_type = context.get_value_type(_Lanes(array.dtype))
    start = context.make_array(array)(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], numba.intp)
    return builder.gep(builder.bitcast(start, vector_type.as_pointer()), [index]), vector_type


def _load(_context: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, vector_type = _address(context, builder, signature, arguments)
        return builder.load(address, align=array.dtype.bitwidth // 8, typ=vector_type)

    return _Lanes(array.dtype)(array, index), emit


def _store(_context: Any, array: Any, index: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, _ = _address(context, builder, signature, arguments)
        builder.store(arguments[2], address, align=array.dtype.bitwidth // 8)
        return context.get_dummy_value()

    return numba.none(array, index, lanes), emit


def _repeated(_context: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.Constant(context.get_value_type(signature.return_type), None)
        vector = builder.insert_element(vector, arguments[0], _INDEX(0))
        return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, LANES), None))

    return _Lanes(number)(number), emit


def _zeros(_context: Any, array: Any) -> Any:
    def emit(context: Any, _builder: Any, signature: Any, _arguments: Any) -> Any:
        return ir.Constant(context.get_value_type(signature.return_type), None)

    return _Lanes(array.dtype)(array), emit


def _plus_product(_context: Any, total: Any, first: Any, second: Any) -> Any:
    def emit(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        product = builder.fmul(arguments[1], arguments[2], flags=("contract",))
        return builder.fadd(arguments[0], product, flags=("contract",))

    return total(total, first, second), emit


# An index counts groups of LANES numbers in a contiguous array.
load: Any = intrinsic(_load)  # (array, index)
store: Any = intrinsic(_store)  # (array, index, lanes)
repeated: Any = intrinsic(_repeated)  # (number): that number in each lane
zeros: Any = intrinsic(_zeros)  # (array): in its precision
plus_product: Any = intrinsic(_plus_product)  # (total, first, second): total + first × second, lane by lane
