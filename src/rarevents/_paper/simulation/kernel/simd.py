"""A numba type that holds one number for each of LANES trajectories.

Arithmetic on such a pack compiles to vector instructions on any processor, so the kernel reads
like scalar code and does not depend on the guesses of a loop vectoriser. A pack holds float64 or
uint64; a scalar operand is repeated over the lanes.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import NDArray

# Several vector registers per pack keep the processor busy while each waits for its last result.
LANES = 32


class Pack(types.Type):
    def __init__(self, dtype: types.Type) -> None:
        self.dtype = dtype
        super().__init__(name=f"Pack({dtype})")


@register_model(Pack)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: Pack) -> None:
        element = manager.lookup(pack.dtype).get_value_type()
        super().__init__(manager, pack, ir.VectorType(element, LANES))


_FLOATS, _BITS = Pack(types.float64), Pack(types.uint64)


def aligned(array: NDArray[Any]) -> NDArray[Any]:
    """A copy that starts on a cache line, so that no vector straddles two."""
    buffer = np.empty(array.nbytes + 64, np.uint8)
    copy = buffer[-buffer.ctypes.data % 64 :][: array.nbytes].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy


def _row_pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    table, row = signature.args[:2]
    vector = context.get_value_type(Pack(table.dtype))
    data = context.make_array(table)(context, builder, args[0]).data
    index = context.cast(builder, args[1], row, types.intp)
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [index])


@intrinsic
def load(_: Any, table: Any, row: Any) -> Any:
    """A row of a C-contiguous (rows, LANES) array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, args), align=8)

    return Pack(table.dtype)(table, row), generate


@intrinsic
def store(_: Any, table: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _row_pointer(context, builder, signature, args), align=8)
        return context.get_dummy_value()

    return types.none(table, row, Pack(table.dtype)), generate


def _operation(emit: Callable[..., Any], pack: Pack, result: types.Type | None = None) -> Any:
    """A function of one or two operands, whose instructions `emit(builder, *packs)` writes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, packs = context.get_value_type(pack), []
        for value, kind in zip(args, signature.args, strict=True):
            if kind != pack:
                scalar = context.cast(builder, value, kind, pack.dtype)
                value = builder.insert_element(vector(None), scalar, ir.IntType(32)(0))
                first_lane = ir.VectorType(ir.IntType(32), LANES)(None)
                value = builder.shuffle_vector(value, value, first_lane)
            packs.append(value)
        return emit(builder, *packs)

    def unary(_: Any, a: Any) -> Any:
        return (result or pack)(a), generate

    def binary(_: Any, a: Any, b: Any) -> Any:
        return (result or pack)(a, b), generate

    return intrinsic(unary if emit.__code__.co_argcount == 2 else binary)


def _llvm_function(name: str) -> Any:
    def emit(builder: Any, a: Any) -> Any:
        kind = ir.FunctionType(a.type, [a.type])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
        return builder.call(function, [a])

    return _operation(emit, _FLOATS)


def _define(symbol: Any, instruction: str, pack: Pack, flags: tuple[str, ...] = ()) -> None:
    apply = _operation(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=flags), pack)

    @overload(symbol)
    def _(a, b):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        return (lambda a, b: apply(a, b)) if pack in (a, b) else None


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), f"f{_name}", _FLOATS, flags=("contract",))  # allows FMA
_define(operator.add, "add", _BITS)
_define(operator.xor, "xor", _BITS)
_define(operator.or_, "or_", _BITS)
_define(operator.lshift, "shl", _BITS)
_define(operator.rshift, "lshr", _BITS)


def _any_above(builder: Any, a: Any, b: Any) -> Any:
    mask = builder.bitcast(builder.fcmp_unordered(">", a, b), ir.IntType(LANES))
    return builder.icmp_unsigned("!=", mask, mask.type(0))


absolute, sqrt, rint = map(_llvm_function, ("fabs", "sqrt", "rint"))
spread = _operation(lambda builder, a: a, _FLOATS)
maximum = _operation(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y), _FLOATS)
any_above = _operation(_any_above, _FLOATS, types.boolean)
as_floats = _operation(
    lambda builder, a: builder.bitcast(a, ir.VectorType(ir.DoubleType(), LANES)), _BITS, _FLOATS
)
as_bits = _operation(
    lambda builder, a: builder.bitcast(a, ir.VectorType(ir.IntType(64), LANES)), _FLOATS, _BITS
)
