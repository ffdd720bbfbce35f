"""Four floats that Numba keeps in one vector register.

A loan has some fifty rows and a design some thirty columns. The compiler's own vector loops are made for
thousands, and spend loops this short in their scalar remainders. These operations are plain LLVM vector
arithmetic, so they compile on any processor.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

_VECTOR = ir.VectorType(ir.DoubleType(), 4)


class _LanesType(types.Type):
    pass


_lanes = _LanesType("loanhazard_lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _packed(builder: Any, values: Any) -> Any:
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, ir.Constant(ir.IntType(32), lane))
    return vector


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), _VECTOR.as_pointer())


@intrinsic
def pack(typing: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    """Four numbers as lanes."""
    return _lanes(*[types.float64] * 4), lambda context, builder, signature, values: _packed(builder, values)


@intrinsic
def load(typing: Any, array: Any, place: Any) -> Any:
    """Four elements of a contiguous float array, from a flat position. Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _lanes(array, types.int64), generate


@intrinsic
def store(typing: Any, array: Any, place: Any, lanes: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(array, types.int64, _lanes), generate


@intrinsic
def add_scaled(typing: Any, total: Any, scale: Any, lanes: Any) -> Any:
    """``total + scale * lanes``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(_packed(builder, [arguments[1]] * 4), arguments[2], flags=["contract"])
        return builder.fadd(arguments[0], product, flags=["contract"])

    return _lanes(_lanes, types.float64, _lanes), generate


@intrinsic
def add_product(typing: Any, total: Any, left: Any, right: Any) -> Any:
    """``total + left * right``, lane by lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(arguments[1], arguments[2], flags=["contract"])
        return builder.fadd(arguments[0], product, flags=["contract"])

    return _lanes(_lanes, _lanes, _lanes), generate


@intrinsic
def sum_each(typing: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    """The sum of each argument's four lanes, as four lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def neighbours(left: Any, right: Any) -> Any:
            picks = (ir.Constant(ir.VectorType(ir.IntType(32), 4), list(range(odd, 8, 2))) for odd in (0, 1))
            return builder.fadd(*(builder.shuffle_vector(left, right, pick) for pick in picks))

        return neighbours(neighbours(*arguments[:2]), neighbours(*arguments[2:]))

    return _lanes(*[_lanes] * 4), generate


@intrinsic
def prefetch(typing: Any, array: Any, place: Any) -> Any:
    """Ask for an element's cache line, without waiting for it. A place past the array's end does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, whole = _address(context, builder, signature, arguments), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, whole, whole, whole])
        hint = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        builder.call(
            hint, [address, whole(0), whole(2), whole(1)]
        )  # To read, into the second level, as data.
        return context.get_dummy_value()

    return types.none(array, types.int64), generate
