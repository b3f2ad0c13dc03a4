"""Eight complex numbers in one vector, on which compiled functions can use the `butterflies`.

The real parts come first, and then the imaginary ones. Waves are added, subtracted, and multiplied
by a real number.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_jitable, register_model

from fanbeam.common import butterflies
from fanbeam.compiled.vectors import Typed, spread

PARTS = 16

_IN_LLVM = ir.VectorType(ir.FloatType(), PARTS)
_INLINED = {"forceinline": True}


class _Wave(types.Type):
    pass


_WAVE = _Wave("Wave")


@register_model(_Wave)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Wave) -> None:
        super().__init__(manager, kind, _IN_LLVM)


def _address(context: Any, builder: Any, kind: Any, rows: Any, row: Any) -> Any:
    first = context.make_array(kind)(context, builder, rows).data
    return builder.gep(builder.bitcast(first, _IN_LLVM.as_pointer()), [row])


@intrinsic
def wave_at(_: Any, rows: Any, row: Any) -> Typed:
    """A row of a contiguous array of singles, with `PARTS` columns."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, rows, *values), align=1)

    return _WAVE(rows, types.intp), generate


@intrinsic
def put_wave(_: Any, rows: Any, row: Any, wave: Any) -> Typed:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, rows, *values[:2]), align=1)

    return types.void(rows, types.intp, _WAVE), generate


@intrinsic
def _quarter_turned(_: Any, wave: Any) -> Typed:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        places = [*range(PARTS + PARTS // 2, 2 * PARTS), *range(PARTS // 2)]
        chosen = ir.VectorType(ir.IntType(32), PARTS)(places)
        return builder.shuffle_vector(values[0], builder.fneg(values[0]), chosen)

    return _WAVE(_WAVE), generate


def _define(function: Callable[..., Any], operation: Callable[[Any, Any, Any], Any]) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Typed:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            other = values[1] if right == _WAVE else spread(builder, values[1], _IN_LLVM)
            return operation(builder, values[0], other)

        return _WAVE(_WAVE, _WAVE if right == _WAVE else types.float32), generate

    @overload(function, jit_options=_INLINED)
    def for_waves(left, right):  # type: ignore[no-untyped-def]
        return (lambda left, right: apply(left, right)) if left == _WAVE else None


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
overload(butterflies.quarter_turned, jit_options=_INLINED, strict=False)(
    lambda wave: lambda wave: _quarter_turned(wave)
)
for _shared in (butterflies.turned, butterflies.of_three, butterflies.of_four):
    register_jitable(**_INLINED)(_shared)
