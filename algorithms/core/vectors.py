"""`LANES` float32 values that a kernel computes with as one number, in the processor's registers.

Numba vectorises only an innermost loop, so a sum over taps or neighbours would pass through memory
once for each term. With vectors, that sum can be the innermost loop. They know + − × and /, with
each other and with numbers, and exist only inside kernels.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 32  # four registers of AVX2, which keep its arithmetic busy

_FLOATS, _INDEX, _ALIGNMENT = ir.VectorType(ir.FloatType(), LANES), ir.IntType(64), ir.IntType(32)


class _Vector(types.Type):
    pass


_VECTOR = _Vector("Vector")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _operation(function: Callable[..., Any]) -> Callable[..., Any]:
    return intrinsic(function)  # pyright: ignore[reportReturnType]


@_operation
def load(_: Any, array: Any, at: Any) -> Any:
    """From a flat position in a contiguous array of float32 or uint8. Beyond it lie zeros."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, whole, inside = _span(context, builder, array, *arguments[:2])
        kind = ir.VectorType(context.get_data_type(array.dtype), LANES)
        result = cgutils.alloca_once(builder, kind)
        with builder.if_else(whole, likely=True) as (usually, at_an_end):
            with usually:
                builder.store(builder.load(pointer, align=1), result)
            with at_an_end:
                name = f"masked.load.v{LANES}{kind.element.intrinsic_name}.p0"
                given = pointer, _ALIGNMENT(1), inside(), kind(None)
                builder.store(_call(builder, name, kind, *given), result)
        values = builder.load(result)
        return values if kind == _FLOATS else builder.uitofp(values, _FLOATS)

    if array.layout == "C" and array.dtype in (types.float32, types.uint8):
        return _VECTOR(array, types.int64), build
    return None


@_operation
def store(_: Any, array: Any, at: Any, values: Any) -> Any:
    """At a flat position in a contiguous array of float32. What lies beyond it is dropped."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, whole, inside = _span(context, builder, array, *arguments[:2])
        vector = _spread(context, builder, values, arguments[2])
        with builder.if_else(whole, likely=True) as (usually, at_an_end):
            with usually:
                builder.store(vector, pointer, align=1)
            with at_an_end:
                given = vector, pointer, _ALIGNMENT(1), inside()
                _call(builder, f"masked.store.v{LANES}f32.p0", ir.VoidType(), *given)
        return context.get_dummy_value()

    if array.layout == "C" and array.dtype == types.float32:
        return types.none(array, types.int64, values), build
    return None


@_operation
def filled(_: Any, value: Any) -> Any:
    """One number in every lane."""
    return _VECTOR(value), _by_lanes(lambda _, vector: vector)


@_operation
def total(_: Any, values: Any) -> Any:
    """The sum of the lanes."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = ir.FloatType()(-0.0), arguments[0]
        return _call(builder, f"vector.reduce.fadd.v{LANES}f32", ir.FloatType(), *given)

    return types.float32(_VECTOR), build


@_operation
def root(_: Any, values: Any) -> Any:
    """The square root of each lane."""
    name = f"sqrt.v{LANES}f32"
    return _VECTOR(_VECTOR), _by_lanes(lambda builder, a: _call(builder, name, _FLOATS, a))


@_operation
def larger(_: Any, first: Any, second: Any) -> Any:
    """In each lane; the second, if either is NaN."""

    def choose(builder: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", a, b), a, b)

    return _VECTOR(first, second), _by_lanes(choose)


def _by_lanes(instruction: Callable[..., Any]) -> Callable[..., Any]:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(signature.args, arguments, strict=True)
        return instruction(builder, *(_spread(context, builder, *pair) for pair in pairs))

    return build


def _define(instruction: Callable[..., Any], *operators: Callable[..., Any]) -> None:
    for each in operators:
        type_callable(each)(lambda _: lambda a, b: _VECTOR if _VECTOR in (a, b) else None)
        for kinds in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
            lower_builtin(each, *kinds)(_by_lanes(instruction))


_define(ir.IRBuilder.fadd, operator.add, operator.iadd)
_define(ir.IRBuilder.fsub, operator.sub, operator.isub)
_define(ir.IRBuilder.fmul, operator.mul, operator.imul)
_define(ir.IRBuilder.fdiv, operator.truediv)


def _spread(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _VECTOR:
        return value
    return _repeated(builder, context.cast(builder, value, kind, types.float32))


def _repeated(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _span(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> tuple[Any, Any, Any]:
    """The address, whether all the lanes lie in the array, and a function for those that do."""
    array = context.make_array(kind)(context, builder, array)
    vector = ir.VectorType(context.get_data_type(kind.dtype), LANES)
    pointer = builder.bitcast(builder.gep(array.data, [at]), vector.as_pointer())
    starts = builder.sub(array.nitems, _INDEX(LANES - 1))
    starts = builder.select(builder.icmp_signed(">", starts, _INDEX(0)), starts, _INDEX(0))

    def inside() -> Any:
        places = builder.add(_repeated(builder, at), ir.VectorType(_INDEX, LANES)([*range(LANES)]))
        return builder.icmp_unsigned("<", places, _repeated(builder, array.nitems))

    # Unsigned, a negative position is beyond the end too.
    return pointer, builder.icmp_unsigned("<", at, starts), inside


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}")
    return builder.call(function, arguments)
