"""From the tiles' spans to plain images in memory."""

from amaranth import Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core.accelerator import ROW_WORDS, Accelerator
from fanbeam.core.spec import PIXEL_BITS
from fanbeam.gateware.bus.register_file import RegisterFile
from fanbeam.gateware.memory.countdown import Countdown
from fanbeam.gateware.memory.list_pass import ListPass, times
from fanbeam.gateware.memory.master import ADDRESS_BITS
from fanbeam.gateware.memory.transfers import ADDRESSES, RUNS, offer_run
from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.parts.states import StateMachine
from fanbeam.gateware.parts.streams import decoupled, moves, values


class ImagePass(ListPass):
    """Fills each image with zeros while its first tile is worked on, then puts the rows in.

    Members
    -------
    start, list_runs, list, bad_list
        These are as in `ListPass`, for the list of rows.
    images : In(ADDRESSES)
        This gives each image's place in memory.
    pixels : In(stream)
        The array's tiles arrive here as `value` and `last`.
    image_runs : Out(RUNS), words : Out(stream of 32 bits)
        These tell a `Storer` where to write, and what.
    run_stored : In(1)
        This pulses when one of those runs is in memory.
    slice_done : Out(1)
        This pulses when a whole image is in memory.
    overflow : Out(1)
        This pulses for each stored pixel that is marked as having overflowed.
    """

    def __init__(self, accelerator: Accelerator, file: RegisterFile) -> None:
        super().__init__(
            accelerator, file,
            images=In(ADDRESSES), pixels=In(values(accelerator.array_core.pixel_bits)),
            image_runs=Out(RUNS), words=Out(stream.Signature(PIXEL_BITS)), run_stored=In(1),
            slice_done=Out(1), overflow=Out(1),
        )  # fmt: skip

    def elaborate(self, platform: object) -> Module:
        m = Module()
        file, pipe = self._file, Pipeline(m)
        pixels = decoupled(m, wiring.flipped(self.pixels), "arriving")
        words = stream.Signature(PIXEL_BITS).create(path=("kept",))
        wiring.connect(m, decoupled(m, words, "leaving"), wiring.flipped(self.words))
        mark = -(1 << (len(pixels.payload.value) - 1))
        list_words = times(m, file.rows, ROW_WORDS, "list_words")
        image = Signal(ADDRESS_BITS)
        rows = Countdown(m, "rows", file.rows)
        zeros = Countdown(m, "zeros", file.image_pixels)
        ended_tile = Signal()
        asked = Signal()
        unstored = Signal(8)
        m.d.sync += [
            asked.eq(moves(self.image_runs)),
            unstored.eq(unstored + asked - self.run_stored),
        ]
        m.d.sync += [self.slice_done.eq(0), self.overflow.eq(0)]

        with StateMachine(m, init="idle") as fsm:
            with fsm.state("idle"), m.If(self.start):
                fsm.next = "image"
            with fsm.state("image"):
                m.d.comb += self.images.ready.eq(1)
                m.d.sync += image.eq(self.images.payload)
                zeros.load()
                rows.load()
                with m.If(self.images.valid):
                    fsm.next = "open_image"
            with (
                fsm.state("open_image"),
                m.If(offer_run(m, self.image_runs, image, file.image_pixels)),
            ):
                fsm.next = "clear"
            with fsm.state("clear"):
                m.d.comb += words.valid.eq(1)
                with m.If(words.ready):
                    zeros.step()
                    with m.If(zeros.ended):
                        fsm.next = "open_list"
            with (
                fsm.state("open_list"),
                m.If(offer_run(m, self.list_runs, file.row_list, list_words)),
            ):
                fsm.next = "entry"
            entry = self._read_entry(m, fsm, ROW_WORDS)
            first, before, count, total = entry[:32], entry[32:48], entry[48:64], entry[64:]
            self._check_entry(m, fsm, first + count, file.image_pixels, total != 0, "row")
            row = pipe.register(image + first.shift_left(2), "row", ADDRESS_BITS)
            between = pipe.register(file.oversampling - 1, "between", len(file.oversampling))
            passed = Countdown(m, "passed", Mux(fsm.ongoing("compare"), before, between), end=0)
            wanted, columns = Countdown(m, "wanted", count, end=0), Countdown(m, "columns", total)
            with m.If(fsm.ongoing("judge")):
                for countdown in (passed, wanted, columns):
                    countdown.load()
            with fsm.state("row"):
                with m.If(wanted.ended):
                    fsm.next = "copy"
                with m.Else():
                    fsm.next = "store"
            with fsm.state("store"), m.If(offer_run(m, self.image_runs, row, count)):
                fsm.next = "copy"
            with fsm.state("copy"):
                keeps = passed.ended & ~wanted.ended
                m.d.comb += [
                    words.payload.eq(pixels.payload.value),
                    words.valid.eq(pixels.valid & keeps),
                    pixels.ready.eq(words.ready),
                ]
                with m.If(pixels.valid & words.ready):
                    m.d.sync += ended_tile.eq(pixels.payload.last)
                    m.d.sync += self.overflow.eq(keeps & (pixels.payload.value == mark))
                    columns.step()
                    with m.If(passed.ended):
                        passed.load()
                    with m.Else():
                        passed.step()
                    with m.If(keeps):
                        wanted.step()
                    with m.If(columns.ended):
                        fsm.next = "copied"
            with fsm.state("copied"):
                rows.step()
                with m.If(~wanted.ended | rows.ended & ~ended_tile):
                    m.d.comb += self.bad_list.eq(1)
                    fsm.next = "idle"
                with m.Elif(rows.ended):
                    fsm.next = "finishing"
                with m.Else():
                    fsm.next = "entry"
            with fsm.state("finishing"), m.If(unstored == 0):
                m.d.sync += self.slice_done.eq(1)
                fsm.next = "image"
        return m
