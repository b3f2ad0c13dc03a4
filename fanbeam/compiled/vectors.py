"""Vectors of 256 bits for compiled functions, where a loop is too short to be vectorised.

They are LLVM's own, so they compile for any processor. Their members are signed and wrap round. An
operator takes two vectors, or a vector and then a number.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

VECTOR_BYTES = 32

Typed = tuple[Any, Callable[..., Any]]


class _Vector(types.Type):
    def __init__(self, bits: int) -> None:
        self.bits, self.members = bits, 8 * VECTOR_BYTES // bits
        super().__init__(f"Vector({bits})")

    def in_llvm(self) -> Any:
        return ir.VectorType(ir.IntType(self.bits), self.members)


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, kind.in_llvm())


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [index])
    return builder.bitcast(first, _Vector(kind.dtype.bitwidth).in_llvm().as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Typed:
    """A contiguous array's members from this flat index on."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=1)

    return _Vector(array.dtype.bitwidth)(array, types.intp), generate


@intrinsic
def pick(_: Any, array: Any, index: Any, places: Any) -> Typed:
    """The array's members at these places from the index, all within two vectors' length."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        kind, first = places.in_llvm(), _address(context, builder, array, *values[:2])
        twice = ir.VectorType(kind.element, 2 * kind.count)
        source, picked = (
            builder.load(builder.bitcast(first, twice.as_pointer()), align=1),
            kind(None),
        )
        # LLVM makes one instruction of this, where the processor has it.
        for member in map(ir.IntType(32), range(kind.count)):
            found = builder.extract_element(source, builder.extract_element(values[2], member))
            picked = builder.insert_element(picked, found, member)
        return picked

    return places(array, types.intp, places), generate


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Typed:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=1)

    return types.void(array, types.intp, _Vector(array.dtype.bitwidth)), generate


@intrinsic
def signs(_: Any, vector: Any) -> Typed:
    """A bit for each member, with the first one's lowest."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        are_negative = builder.icmp_signed("<", values[0], vector.in_llvm()(None))
        bits = builder.bitcast(are_negative, ir.IntType(vector.members))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(vector), generate


@intrinsic
def in_any(_: Any, vector: Any) -> Typed:
    """The bits that are set in any member."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(vector.bits), [vector.in_llvm()])
        name = f"llvm.vector.reduce.or.v{vector.members}i{vector.bits}"
        reduce = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.zext(builder.call(reduce, values), ir.IntType(64))

    return types.int64(vector), generate


def spread(builder: Any, number: Any, kind: Any) -> Any:
    """In LLVM's terms, a vector with this number in every member."""
    place = ir.IntType(32)
    one = builder.insert_element(kind(None), number, place(0))
    return builder.shuffle_vector(one, one, ir.VectorType(place, kind.count)(None))


def _define(function: Callable[..., Any], operation: Callable[[Any, Any, Any], Any]) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Typed:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            kind, other = left.in_llvm(), values[1]
            if right != left:
                other = spread(builder, builder.trunc(other, kind.element), kind)
            return operation(builder, values[0], other)

        return left(left, left if right == left else types.int64), generate

    @overload(function, jit_options={"forceinline": True})
    def for_vectors(left, right):  # type: ignore[no-untyped-def]
        return (lambda left, right: apply(left, right)) if isinstance(left, _Vector) else None


_define(operator.add, ir.IRBuilder.add)
_define(operator.sub, ir.IRBuilder.sub)
_define(operator.mul, ir.IRBuilder.mul)
_define(operator.and_, ir.IRBuilder.and_)
_define(operator.xor, ir.IRBuilder.xor)
_define(operator.lshift, ir.IRBuilder.shl)
_define(operator.rshift, ir.IRBuilder.ashr)
_define(min, lambda builder, a, b: builder.select(builder.icmp_signed("<", a, b), a, b))
