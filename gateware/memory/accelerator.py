"""The whole accelerator, behind its AXI ports."""

from amaranth import Cat, Const, Module, Mux, ResetInserter, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import Out

from fanbeam.core import accelerator as layout
from fanbeam.core.accelerator import Accelerator, Control, Errors
from fanbeam.core.formats import SAMPLE_BITS
from fanbeam.core.spec import PIXEL_BITS
from fanbeam.gateware.array import AccumulatorArray
from fanbeam.gateware.bus.axi_core import bit_of, load_tables
from fanbeam.gateware.bus.register_file import AXI_LITE, RegisterFile, expose
from fanbeam.gateware.filter.chain import Filter
from fanbeam.gateware.memory.filter_pass import FilterPass
from fanbeam.gateware.memory.image_pass import ImagePass
from fanbeam.gateware.memory.master import Reader, Writer, read_channels, write_channels
from fanbeam.gateware.memory.transfers import Fetcher, Storer
from fanbeam.gateware.memory.window_pass import WindowPass
from fanbeam.gateware.parts.states import StateMachine

_DATA_BEATS, _LIST_BEATS = 128, 32
"""Asked for ahead. Samples and windows flow at a word each clock, and the lists far more slowly."""
_SETTLING = 8
"""Clocks from a fault to its flag, so that none is missed at the end of a run."""


class MemoryCore(wiring.Component):
    """Takes a stack of sinograms from memory, and leaves their images there.

    Each view is filtered once, at a sample each clock. The first tile follows the filter, and the
    others run at the lanes' rate. docs/accelerator.md has the registers and lists, which the
    export's C library writes.

    Parameters
    ----------
    accelerator : Accelerator
        The core, the bus's width and the longest view.

    Members
    -------
    m_axi_*
        This AXI4 master has 32 bits of address and one ID. Its bursts are incrementing, of whole
        beats, and within aligned blocks of 16.
    s_axil_*
        This AXI4-Lite slave serves the registers and tables, with 16 bits of address and 32 of
        data.
    irq : Out(1)
        This is high from the end of a run, whether or not it failed, until `CLEAR` or `START`.

    Attributes
    ----------
    reset_clocks : int
        For which the registers wait after a reset, and which pass between a run's last answer on
        the bus and `irq`.
    """

    def __init__(self, accelerator: Accelerator) -> None:
        self._accelerator, bits = accelerator, accelerator.bus_bits
        self._array = AccumulatorArray(accelerator.array_core)
        self.reset_clocks = self._array.reset_clocks + 4
        channels = read_channels(bits) | write_channels(bits)
        super().__init__(
            {
                **{f"m_axi_{name}": member for name, member in channels.items()},
                **{f"s_axil_{name}": member for name, member in AXI_LITE.items()},
                "irq": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        accelerator, array = self._accelerator, self._array
        bits = accelerator.bus_bits
        m.submodules.registers = file = RegisterFile(
            accelerator.filter_core, accelerator.identity, accelerator.tables,
            settings=accelerator.settings, shown={layout.STATUS: 2, layout.SLICES_DONE: 16},
            commands=len(Control),
        )  # fmt: skip
        expose(m, self, "s_axil", file, AXI_LITE)

        filter_ = Filter(accelerator.filter_core)
        filtering, windowing, imaging = passes = [
            kind(accelerator, file) for kind in (FilterPass, WindowPass, ImagePass)
        ]
        reads = {
            "samples": (filtering.sample_runs, filtering.samples, _DATA_BEATS),
            "windows": (windowing.window_runs, windowing.windows, _DATA_BEATS),
            "views_listed": (filtering.list_runs, filtering.list, _LIST_BEATS),
            "tiles_listed": (windowing.list_runs, windowing.list, _LIST_BEATS),
            "rows_listed": (imaging.list_runs, imaging.list, _LIST_BEATS),
        }
        writes = {
            "filtered_views": (filtering.filtered_runs, filtering.filtered, SAMPLE_BITS),
            "images": (imaging.image_runs, imaging.words, PIXEL_BITS),
        }
        m.submodules.reader = reader = Reader(bits, len(reads))
        m.submodules.writer = writer = Writer(bits, len(writes))
        expose(m, self, "m_axi", reader, read_channels(bits))
        expose(m, self, "m_axi", writer, write_channels(bits))

        # All of these are reset after each run, once the bus is idle. The master is not.
        parts = {"filter": filter_, "array": array}
        parts |= {"filtering": filtering, "windowing": windowing, "imaging": imaging}
        for number, (name, (runs, words, depth)) in enumerate(reads.items()):
            parts[name] = fetcher = Fetcher(bits, depth)
            wiring.connect(m, runs, fetcher.runs)
            wiring.connect(m, fetcher.bursts, reader.bursts[number])
            wiring.connect(m, fetcher.o, words)
            m.d.comb += [
                fetcher.beat.eq(reader.beat),
                fetcher.beat_valid.eq(reader.beat_for[number]),
            ]
        for number, (name, (runs, words, word_bits)) in enumerate(writes.items()):
            parts[name] = storer = Storer(bits, word_bits)
            wiring.connect(m, runs, storer.runs)
            wiring.connect(m, words, storer.i)
            wiring.connect(m, storer.bursts, writer.bursts[number])
            wiring.connect(m, storer.beats, writer.beats[number])
        flushing = Signal(init=1)
        for name, part in parts.items():
            m.submodules[name] = ResetInserter(flushing)(part)

        wiring.connect(m, filtering.to_filter, filter_.i)
        wiring.connect(m, filter_.o, filtering.from_filter)
        wiring.connect(m, windowing.tile, array.tile)
        wiring.connect(m, windowing.headers, array.headers)
        wiring.connect(m, windowing.views, array.views)
        wiring.connect(m, array.pixels, imaging.pixels)
        load_tables(m, file, accelerator.tables, filter_, array)
        m.d.comb += [
            Cat(windowing.view_stored, imaging.run_stored).eq(writer.done),
            filtering.slice_done.eq(imaging.slice_done),
        ]
        faults = {
            Errors.BUS_ERROR: reader.error | writer.error,
            Errors.BAD_LIST: Cat(array.empty_tile, *(each.bad_list for each in passes)).any(),
            Errors.ABORTED: file.control[bit_of(Control.ABORT)],
            Errors.FILTER_OVERFLOW: filter_.overflow | filtering.overflow,
            Errors.SUM_OVERFLOW: imaging.overflow,
        }
        start, stop = self._control(m, file, faults, reader.idle & writer.idle, flushing)
        m.d.comb += [reader.stop.eq(stop), writer.stop.eq(stop)]
        m.d.comb += [each.start.eq(start) for each in passes]
        with m.If(start):
            m.d.sync += file.slices_done.eq(0)
        with m.Elif(imaging.slice_done & ~stop):
            m.d.sync += file.slices_done.eq(file.slices_done + 1)
        return m

    def _control(
        self,
        m: Module,
        file: RegisterFile,
        faults: dict[Errors, Value],
        bus_idle: Value,
        flushing: Signal,
    ) -> tuple[Signal, Signal]:
        """The pulse that starts a run, and the level that keeps new bursts off the bus."""
        start = Signal()
        stop = Signal(init=1)
        # The register file's copy may be cleared at any time, so the run's own is kept here.
        causes = Signal.like(file.faults, name="causes")
        wait = Signal(range(self.reset_clocks + 1), init=self.reset_clocks)
        m.d.sync += [start.eq(0), wait.eq(wait - (wait != 0))]
        m.d.comb += [
            file.faults.eq(Mux(file.busy, causes, 0)),
            file.status.eq(Cat(file.busy, self.irq)),
        ]
        with m.If(file.control.any()):
            m.d.sync += self.irq.eq(0)
        with m.If(file.busy):
            m.d.sync += file.cycles.eq(file.cycles + 1)
        # What follows from the words of a failed read is no cause.
        with m.If(file.busy & ~flushing & ~causes[bit_of(Errors.BUS_ERROR)]):
            m.d.sync += causes.eq(causes | Cat(faults.get(flag, Const(0)) for flag in Errors))

        with StateMachine(m, init="waking") as fsm:
            with fsm.state("waking"):
                m.d.comb += file.resetting.eq(1)
                with m.If(wait == 0):
                    m.d.sync += flushing.eq(0)
                    fsm.next = "idle"
            with fsm.state("idle"), m.If(file.control[bit_of(Control.START)]):
                m.d.sync += [
                    start.eq(1),
                    stop.eq(0),
                    file.busy.eq(1),
                    causes.eq(0),
                    file.cycles.eq(0),
                ]
                fsm.next = "running"
            with fsm.state("running"):
                with m.If(causes.any() | ~start & (file.slices_done == file.slices)):
                    m.d.sync += [stop.eq(1), wait.eq(_SETTLING)]
                    fsm.next = "stopping"
            with fsm.state("stopping"), m.If(bus_idle & (wait == 0)):
                m.d.sync += [flushing.eq(1), wait.eq(self.reset_clocks)]
                fsm.next = "ending"
            # A command in this very clock would clear the flags, so the end waits for it.
            with fsm.state("ending"), m.If((wait == 0) & ~file.control.any()):
                m.d.sync += [flushing.eq(0), file.busy.eq(0), self.irq.eq(1)]
                fsm.next = "idle"
        return start, stop
