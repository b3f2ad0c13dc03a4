"""The running sum that both convolvers read their windows from."""

from amaranth import Mux, Signal, Value, signed

from fanbeam.core import Core
from fanbeam.core.formats import GUARD_BITS, bits_for
from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.kernels import BinaryKernel


def settles(kernel: BinaryKernel) -> bool:
    """Whether the sum stays at the view's total past its end. If not, zeros must follow a view."""
    return kernel.order == 1 and kernel.stride == 1


def window_bits(core: Core, reach: int) -> int:
    """Width of a window's sum. The running sum may wrap at any width from this one up."""
    count = min(2 * reach + 1, core.max_elements)
    height = reach + 1 if core.binary_kernel.order == 2 else 1
    return core.formats.value + bits_for(count * height)


def result_bits(core: Core) -> int:
    return core.formats.value + core.binary_kernel.shift


def with_guard_bits(core: Core, total: Value) -> Value:
    """The exact convolution, cut to the convolver's output."""
    cut = total.shift_right(core.binary_kernel.shift - GUARD_BITS)
    return cut[: core.formats.value + GUARD_BITS]


def running_sum(
    pipe: Pipeline, kernel: BinaryKernel, value: Value, first: Value, bits: int
) -> Value:
    """The sum of `value` at every `stride`-th step since `first`, `kernel.order` steps later."""
    m = pipe.m
    for order in range(kernel.order):
        history = [
            Signal(signed(bits), name=f"sum{order + 1}_{age}") for age in range(kernel.stride)
        ]
        with m.If(pipe.advance):
            m.d.sync += history[0].eq(Mux(first, 0, history[-1]) + value)
            for older, newer in zip(history[1:], history, strict=False):
                m.d.sync += older.eq(Mux(first, 0, newer))
        value = history[0]
        if order + 1 < kernel.order:
            first = pipe.register(first, "first_again")
    return value
