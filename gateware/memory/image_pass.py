"""From the tiles' spans to plain images in memory."""

from amaranth import Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core.accelerator import ROW_WORDS, Accelerator
from fanbeam.core.formats import SAMPLE_BITS
from fanbeam.core.spec import PIXEL_BITS
from fanbeam.gateware.bus.register_file import RegisterFile
from fanbeam.gateware.memory.list_pass import ListPass, times
from fanbeam.gateware.memory.master import ADDRESS_BITS
from fanbeam.gateware.memory.transfers import RUNS, offer_run
from fanbeam.gateware.parts.states import StateMachine
from fanbeam.gateware.parts.streams import decoupled, moves, values


class ImagePass(ListPass):
    """Fills each image with zeros while its first tile is worked on, then puts the rows in.

    Members
    -------
    start, list_runs, list, bad_list
        These are as in `ListPass`, for the list of rows.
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
            pixels=In(values(accelerator.array_core.pixel_bits)), image_runs=Out(RUNS),
            words=Out(stream.Signature(PIXEL_BITS)), run_stored=In(1), slice_done=Out(1),
            overflow=Out(1),
        )  # fmt: skip

    def elaborate(self, platform: object) -> Module:
        m = Module()
        file = self._file
        pixels = decoupled(m, wiring.flipped(self.pixels), "arriving")
        mark = -(1 << (len(pixels.payload.value) - 1))
        image = Signal(ADDRESS_BITS)
        slices = Signal(len(file.slices))
        rows = Signal(len(file.rows))
        zeros = Signal(len(file.image_pixels))
        passed, wanted, columns = (
            Signal(SAMPLE_BITS, name=n) for n in ("passed", "wanted", "columns")
        )
        ended_tile = Signal()
        unstored = Signal(8)
        m.d.sync += unstored.eq(unstored + moves(self.image_runs) - self.run_stored)
        m.d.sync += [self.slice_done.eq(0), self.overflow.eq(0)]

        with StateMachine(m, init="idle") as fsm:
            with fsm.state("idle"), m.If(self.start):
                m.d.sync += image.eq(file.image)
                fsm.next = "slice"
            with fsm.state("slice"), m.If(offer_run(m, self.image_runs, image, file.image_pixels)):
                m.d.sync += [zeros.eq(file.image_pixels), rows.eq(file.rows), slices.eq(slices + 1)]
                fsm.next = "clear"
            with fsm.state("clear"):
                m.d.comb += self.words.valid.eq(1)
                with m.If(self.words.ready):
                    m.d.sync += zeros.eq(zeros - 1)
                    with m.If(zeros == 1):
                        fsm.next = "open_list"
            with (
                fsm.state("open_list"),
                m.If(offer_run(m, self.list_runs, file.row_list, times(file.rows, ROW_WORDS))),
            ):
                fsm.next = "entry"
            entry = self._read_entry(m, fsm, ROW_WORDS)
            first, before, count, total = entry[:32], entry[32:48], entry[48:64], entry[64:]
            self._check_entry(m, fsm, (first + count <= file.image_pixels) & (total != 0), "store")
            with fsm.state("store"):
                m.d.sync += [passed.eq(before), wanted.eq(count), columns.eq(total)]
                with m.If(count == 0):
                    fsm.next = "copy"
                with (
                    m.Else(),
                    m.If(offer_run(m, self.image_runs, image + first.shift_left(2), count)),
                ):
                    fsm.next = "copy"
            with fsm.state("copy"):
                keeps = (passed == 0) & (wanted != 0)
                m.d.comb += [
                    self.words.payload.eq(pixels.payload.value),
                    self.words.valid.eq(pixels.valid & keeps),
                    pixels.ready.eq(self.words.ready | ~keeps),
                ]
                with m.If(moves(pixels)):
                    m.d.sync += [
                        passed.eq(Mux(passed == 0, file.oversampling, passed) - 1),
                        wanted.eq(wanted - keeps),
                        columns.eq(columns - 1),
                        ended_tile.eq(pixels.payload.last),
                        self.overflow.eq(keeps & (pixels.payload.value == mark)),
                    ]
                    with m.If(columns == 1):
                        m.d.sync += rows.eq(rows - 1)
                        fsm.next = "stored"
            with fsm.state("stored"):
                with m.If((wanted != 0) | (rows == 0) & ~ended_tile):
                    m.d.comb += self.bad_list.eq(1)
                    fsm.next = "idle"
                with m.Elif(rows != 0):
                    fsm.next = "entry"
                with m.Elif(unstored == 0):
                    m.d.sync += [
                        self.slice_done.eq(1),
                        image.eq(image + file.image_pixels.shift_left(2)),
                    ]
                    with m.If(slices == file.slices):
                        fsm.next = "idle"
                    with m.Else():
                        fsm.next = "slice"
        return m
