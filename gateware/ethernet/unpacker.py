"""Turns the packed words of docs/reference/udp.md back into commands.

A block's 16 words arrive as bit planes: one word holds the same bit of all 16. So a block can leave
out the planes that say nothing, and undoing that needs no shifter and no memory. The unpacker
makes 16 planes of every block, with zeros below the first that was sent and copies of the sign
above the last, and shifts them into a square of registers.

The square is read at right angles to the way in which it was filled. While one block's words leave
it column by column, the next block's planes enter as columns, and that block will leave row by row.
So one square does the work of two. The last block of a run has no successor to push it out, and
its header says so.
"""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import packing
from fanbeam.core.packing import BLOCK_WORDS
from fanbeam.gateware.bus.commands import COMMAND_WORDS
from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.parts.queue import Queue
from fanbeam.gateware.parts.states import StateMachine
from fanbeam.gateware.parts.streams import decoupled

_HEADER = data.StructLayout(packing.BLOCK_HEADER)
_CLOCKS_TO_QUEUE = 4


class Unpacker(wiring.Component):
    """Gives a word in each clock, but for one clock at each header and 16 at a run's first block.

    Members
    -------
    enabled : In(1)
        While this is low, every word passes unchanged. It may change only during a reset.
    i : In(stream of 16 bits)
        Headers, literal words and bit planes arrive here.
    o : Out(stream of 16 bits)
        The words that they stand for leave here.
    """

    def __init__(self) -> None:
        super().__init__({"enabled": In(1), "i": In(COMMAND_WORDS), "o": Out(COMMAND_WORDS)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pipe, word = Pipeline(m), self.i.payload
        m.submodules.queue = queue = Queue(16, 16, slack=_CLOCKS_TO_QUEUE + 1, buffered=False)
        room, header = pipe.register(queue.room, "room"), _HEADER(word)
        arrives = room & self.i.valid
        # A bit for each of the block's planes that are still to come: whether it is sent.
        sent = Signal(BLOCK_WORDS, reset_less=True)
        steps = Signal(BLOCK_WORDS, reset_less=True)
        # It falls below zero for the last of some literal words, or of a run's last block.
        left = Signal(packing.LITERAL_COUNT_BITS + 1, reset_less=True)
        final, differences = Signal(reset_less=True), Signal(reset_less=True)
        holds_block, holds_differences, by_columns = Signal(), Signal(), Signal()
        moves_plane = Signal()

        with StateMachine(m, init="header") as fsm:
            with fsm.state("header"):
                m.d.comb += self.i.ready.eq(room & self.enabled)
                planes = ((header.lowest <= n) & (header.highest >= n) for n in range(BLOCK_WORDS))
                m.d.sync += [
                    sent.eq(Cat(planes)),
                    steps.eq(1),
                    left.eq(Mux(header.is_block, header.count, word[1:][: len(left) - 1]) - 1),
                    final.eq(header.final),
                    differences.eq(header.differences),
                ]
                with m.If(~self.enabled | (arrives & ~header.is_block)):
                    fsm.next = "literal"
                with m.If(self.enabled & arrives & header.is_block):
                    fsm.next = "block"
            with fsm.state("literal"):
                m.d.comb += self.i.ready.eq(room)
                with m.If(arrives):
                    m.d.sync += left.eq(left - 1)
                with m.If(arrives & left[-1] & self.enabled):
                    fsm.next = "header"
            with fsm.state("block"):
                m.d.comb += self.i.ready.eq(room & sent[0])
                m.d.comb += moves_plane.eq(room & (self.i.valid | ~sent[0]))
                with m.If(moves_plane):
                    m.d.sync += [sent.eq(sent[1:]), steps.eq(steps << 1)]
                with m.If(moves_plane & steps[-1]):
                    m.d.sync += [holds_block.eq(~final), holds_differences.eq(differences)]
                    m.d.sync += by_columns.eq(~by_columns)
                    with m.If(final):
                        fsm.next = "emptying"
                    with m.Else():
                        fsm.next = "header"
            with fsm.state("emptying"), m.If(room):
                m.d.sync += left.eq(left - 1)
                with m.If(left[-1]):
                    fsm.next = "header"

        literal, empties = fsm.ongoing("literal"), fsm.ongoing("emptying") & room
        plane = Signal(16, reset_less=True)
        with m.If(fsm.ongoing("header")):
            m.d.sync += plane.eq(0)
        with m.Elif(literal | (sent[0] & self.i.valid)):
            m.d.sync += plane.eq(word)
        leaving = self._turn(
            m,
            plane,
            shifts=pipe.register(moves_plane | empties, "shifts"),
            by_columns=pipe.register(by_columns, "square_by_columns"),
        )
        chosen = pipe.register(Mux(pipe.register(literal, "is_literal"), plane, leaving), "chosen")
        valid = Signal(3)
        m.d.sync += valid.eq(
            Cat((literal & arrives) | (moves_plane & holds_block) | empties, valid)
        )
        adds = pipe.delay(holds_differences & ~literal, 2, "adds")
        latest = Signal(16, reset_less=True)
        with m.If(valid[1]):
            m.d.sync += latest.eq(Mux(adds, latest + chosen, chosen))
        m.d.comb += [queue.i.payload.eq(latest), queue.i.valid.eq(valid[2])]
        wiring.connect(m, decoupled(m, queue.o, "skid"), wiring.flipped(self.o))
        return m

    @staticmethod
    def _turn(m: Module, plane: Value, *, shifts: Value, by_columns: Value) -> Value:
        """Shifts `plane` into the square. Returns the word that leaves it meanwhile."""
        rows = [Signal(BLOCK_WORDS, name=f"row{n}", reset_less=True) for n in range(BLOCK_WORDS)]
        with m.If(shifts):
            for row, below, bit in zip(rows, [*rows[1:], plane], plane, strict=True):
                m.d.sync += row.eq(Mux(by_columns, Cat(row[1:], bit), below))
        return Mux(by_columns, Cat(row[0] for row in rows), rows[0])
