"""Registers that move together, and the arithmetic that is spread over them."""

from collections.abc import Sequence
from typing import NamedTuple

from amaranth import Cat, Const, Module, Mux, Shape, Signal, Value, signed

from fanbeam.core.formats import bits_for
from fanbeam.gateware.parts.memory import ram

_SHORTEST_IN_MEMORY = 6
_BLOCK_OPERAND = 18
"""Signed bits: both operands of an ECP5's multiplier block, and the narrower one of a DSP48."""
_SPLIT_STEPS = 4
"""Three for the block, with a register on each side, and one to add the other partial products."""
_LONGEST_IN_MEMORY = 1025
"""A longer delay may become block RAMs end to end, with a multiplexer behind their slow outputs."""


class Term(NamedTuple):
    """`sign * value << shift`."""

    value: Value
    shift: int = 0
    sign: int = 1


class Pipeline:
    """Makes datapath registers, which have no reset and all load when `advance` is high."""

    def __init__(self, m: Module, advance: Value | None = None) -> None:
        self.m = m
        self.advance = Const(1) if advance is None else advance

    def register(self, value: Value, name: str, shape: Shape | int | None = None) -> Signal:
        """`value` one step later, cut or extended to `shape`."""
        result = Signal(value.shape() if shape is None else shape, name=name, reset_less=True)
        with self.m.If(self.advance):
            self.m.d.sync += result.eq(value)
        return result

    def delay(self, value: Value, steps: int, name: str) -> Value:
        assert steps >= 0, f"{name} is wanted {-steps} steps before it exists"
        for step in range(steps):
            value = self.register(value, f"{name}_{step + 1}")
        return value

    def long_delay(self, value: Value, steps: int, name: str) -> Value:
        """As `delay`, in a memory where that is smaller. What it held at first is undefined."""
        if steps < _SHORTEST_IN_MEMORY:
            return self.delay(value, steps, name)
        if steps > _LONGEST_IN_MEMORY:
            value = self.long_delay(value, steps - _LONGEST_IN_MEMORY, f"{name}_early")
            steps = _LONGEST_IN_MEMORY
        memory = ram(self.m, name, value.shape(), steps - 1)
        write, read = memory.write_port(), memory.read_port()
        # Reading one word ahead keeps the two ports apart.
        ahead = Signal(range(steps - 1), name=f"{name}_ahead", init=1, reset_less=True)
        behind = self.register(ahead, f"{name}_behind")
        with self.m.If(self.advance):
            self.m.d.sync += ahead.eq(Mux(ahead == steps - 2, 0, ahead + 1))
        self.m.d.comb += [write.addr.eq(behind), write.data.eq(value), write.en.eq(self.advance)]
        self.m.d.comb += [read.addr.eq(ahead), read.en.eq(self.advance)]
        return self.register(read.data, f"{name}_out")

    def multiply(self, value: Value, factor: Value, name: str) -> Signal:
        """The product one step later. Give it registers, so that it has the clock to itself."""
        return self.register(value * factor, name)

    @staticmethod
    def word_product_steps(word_bits: int) -> int:
        return 1 if word_bits <= _BLOCK_OPERAND else _SPLIT_STEPS

    def multiply_words(self, value: Value, factor: Value, name: str) -> Signal:
        """The product of two words, after `word_product_steps`. An unsigned one has a bit fewer.

        Synthesis would spread wide words over several multiplier blocks, with no register between
        them. So one block gets the top of each word, and adders see to the bits below.
        """
        low = len(_extended(value, 1)) - _BLOCK_OPERAND
        if low <= 0:
            return self.multiply(value, factor, name)
        value_top, factor_top = value.shift_right(low), factor.shift_right(low)
        shape = (value * factor).shape()
        parts = [Mux(bit, factor, 0) for bit in value[:low]]
        parts += [Mux(bit, value_top, 0) for bit in factor[:low]]
        terms = [Term(self.register(part, f"{name}_part{n}"), n) for n, part in enumerate(parts)]
        rest = self.add(terms, len(_extended(factor, 1)) + low + 1, f"{name}_rest")
        rest = self.delay(rest, _SPLIT_STEPS - 2 - adder_levels(len(terms)), f"{name}_rest")
        operands = (
            self.register(value_top, f"{name}_value"),
            self.register(factor_top, f"{name}_by"),
        )
        top = self.register(self.multiply(*operands, f"{name}_block"), f"{name}_top")
        return self.register(top.shift_left(2 * low) + rest, name, shape)

    def add(self, terms: Sequence[Term], bits: int, name: str) -> Value:
        """The signed sum, modulo 2 ** `bits`, after `adder_levels(len(terms))` steps."""
        level = sorted(terms, key=lambda term: term.shift)
        for depth in range(adder_levels(len(terms))):
            pairs = [level[start : start + 2] for start in range(0, len(level), 2)]
            level = [
                self._add_pair(pair, bits, f"{name}_{depth}_{place}", last=len(pairs) == 1)
                for place, pair in enumerate(pairs)
            ]
        total = Signal(signed(bits), name=name)
        self.m.d.comb += total.eq(level[0].value.shift_left(level[0].shift))
        return total

    def _add_pair(self, pair: list[Term], bits: int, name: str, *, last: bool) -> Term:
        low, high = pair[0], pair[-1]
        gap = high.shift - low.shift
        sign = low.sign
        if len(pair) == 1:
            total = low.value
        elif last and sign < 0:
            total, sign = high.value.shift_left(gap) * high.sign - low.value, 1
        else:
            # The bits below the other term need no adder.
            wide = _extended(low.value, gap + 1)
            upper = wide[gap:].as_signed()
            upper = upper + high.value if high.sign == sign else upper - high.value
            total = Cat(wide[:gap], upper).as_signed()
        if last and sign < 0:
            total, sign = -total, 1
        width = min(len(_extended(total, 1)), max(bits - low.shift, 1))
        return Term(self.register(total, name, signed(width)), low.shift, sign)


def adder_levels(terms: int) -> int:
    return max(bits_for(terms), 1)


def _extended(value: Value, bits: int) -> Value:
    """The same number, signed and at least this wide."""
    top = value[-1] if value.shape().signed else Const(0, 1)
    missing = max(bits - len(value), 0 if value.shape().signed else 1)
    return Cat(value, top.replicate(missing)).as_signed()


def rounded(value: Value, shift: int) -> Value:
    """`value / 2 ** shift`, halves up."""
    return value.shift_right(shift) + value[shift - 1]


def add_rounded(base: Value, fine: Value, shift: int) -> Value:
    """`base + fine / 2 ** shift`, halves up, in one adder: the half enters as its carry."""
    return (Cat(Const(1, 1), base).as_signed() + fine.shift_right(shift - 1)).shift_right(1)


def saturate(value: Value, bits: int) -> tuple[Value, Value]:
    """A signed value held to `bits`, and whether it had to be."""
    top = value[bits - 1 :]
    overflow = top.any() & ~top.all()
    limit = Cat((~value[-1]).replicate(bits - 1), value[-1])
    return Mux(overflow, limit, value[:bits]).as_signed(), overflow
