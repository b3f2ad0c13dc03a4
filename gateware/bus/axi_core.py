"""The whole core, behind its AXI ports."""

from collections.abc import Collection, Mapping

from amaranth import Cat, ClockDomain, ClockSignal, DomainRenamer, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core, registers
from fanbeam.core.formats import SAMPLE_BITS, bits_for
from fanbeam.core.registers import Control, Errors, Mode, Register
from fanbeam.core.spec import PIXEL_BITS
from fanbeam.gateware.array import AccumulatorArray
from fanbeam.gateware.backprojection.raster import WORDS
from fanbeam.gateware.backprojection.sequencer import output_spans
from fanbeam.gateware.bus.register_file import AXI_LITE, RegisterFile, expose
from fanbeam.gateware.bus.splitter import PacketSplitter
from fanbeam.gateware.filter.chain import Filter
from fanbeam.gateware.filter.convolver import VIEWS_INSIDE
from fanbeam.gateware.filter.widener import Widener
from fanbeam.gateware.parts.memory import drive
from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.parts.queue import Queue
from fanbeam.gateware.parts.streams import SkidBuffer, moves

PORTS = {
    "s_axis_tdata": In(SAMPLE_BITS),
    "s_axis_tvalid": In(1),
    "s_axis_tready": Out(1),
    "s_axis_tlast": In(1),
    "m_axis_tdata": Out(PIXEL_BITS),
    "m_axis_tvalid": Out(1),
    "m_axis_tready": In(1),
    "m_axis_tlast": Out(1),
    **{f"s_axil_{name}": member for name, member in AXI_LITE.items()},
    "busy": Out(1),
    "error": Out(1),
}
"""The members of `AxiCore`, which are the same for every core."""


def bit_of(flag: int) -> int:
    return flag.bit_length() - 1


def load_tables(
    m: Module,
    file: RegisterFile,
    tables: Collection[Register],
    filter_: Filter,
    array: AccumulatorArray,
    further: Mapping[Register, wiring.PureInterface] | None = None,
) -> None:
    """Give the filter and the array their settings and tables, and `further` ports theirs."""
    m.d.comb += [
        filter_.elements.eq(file.elements),
        filter_.arc.eq(file.mode[bit_of(Mode.ARC)]),
        filter_.prefiltered.eq(file.mode[bit_of(Mode.PREFILTERED)]),
        array.view_count.eq(file.views),
    ]
    if registers.MATRIX in tables:
        m.d.comb += filter_.boost.eq(file.boost)
    ports = {
        registers.ARC: filter_.arc_coefficients,
        registers.MATRIX: filter_.arc_coefficients,
        registers.RECIPROCAL: array.reciprocal,
        registers.DETECTOR_MAP: array.detector_map,
        registers.PREWEIGHT: filter_.preweights,
        registers.TAPER: filter_.taper,
        **(further or {}),
    }
    for enable, table in zip(file.table_enables, tables, strict=True):
        drive(m, ports[table], enable, file.table_address, file.table_data)


def add_regions(
    m: Module, regions: Mapping[str, Mapping[str, wiring.Component]], flushing: Value
) -> None:
    """Add the parts, which `flushing` resets: each region a clock after the one before.

    A region's reset comes straight from a register of its own, so that it travels less.
    """
    for region, parts in regions.items():
        m.domains += (domain := ClockDomain(region, local=True))
        copy = Signal(name=f"resets_{region}", init=1, reset_less=True)
        m.d.sync += copy.eq(flushing)
        m.d.comb += [domain.clk.eq(ClockSignal()), domain.rst.eq(flushing := copy)]
        for name, part in parts.items():
            m.submodules[name] = DomainRenamer(region)(part)


class AxiCore(wiring.Component):
    """The whole core: samples in and pixels out, with back-pressure, and registers for the rest.

    Each stream moves a word each clock. A tile takes about a clock for each of its pixels, times
    views / lanes + 1; or one for each word sent, if that is more. docs/reference/integration.md has
    the packets and registers, and `fanbeam.words.encode` makes them for a scan. A cone's core takes
    filtered pictures, for which `fanbeam.words.encode_layers` does that.

    Parameters
    ----------
    core : Core
        What to generate.
    clock_hz : int | None
        If given, the register `CLOCK_HZ` holds it.

    Members
    -------
    s_axis_tdata, s_axis_tvalid, s_axis_tready, s_axis_tlast
        This AXI4-Stream of 16 bits takes the packets of tiles and of views, whose samples are
        signed.
    m_axis_tdata, m_axis_tvalid, m_axis_tready, m_axis_tlast
        This AXI4-Stream of 32 bits gives signed pixels, with TLAST on each tile's last.
    s_axil_*
        This AXI4-Lite slave serves the registers and tables, with 16 bits of address and 32 of
        data.
    busy, error : Out(1)
        These repeat the status and whether there is any error, for an LED or an interrupt.

    Attributes
    ----------
    reset_clocks : int
        One clock of reset is enough. After it, and after `Control.RESET`, the core flushes itself
        for this long, and both its input and its registers wait.
    """

    def __init__(self, core: Core, *, clock_hz: int | None = None) -> None:
        self._core, self._clock_hz = core, clock_hz
        self._array = AccumulatorArray(core)
        # The reset takes three clocks to reach the array, and must have ended there too.
        self.reset_clocks = self._array.reset_clocks + 4
        super().__init__(PORTS)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core = self._core
        m.submodules.registers = file = RegisterFile(
            core, registers.identity(core), registers.tables(core), clock_hz=self._clock_hz
        )
        expose(m, self, "s_axil", file, AXI_LITE)

        resetting, flushing = self._stretch_reset(m, file.control[bit_of(Control.RESET)])
        entry, splitter, filter_, array = (
            SkidBuffer(WORDS.members["payload"].shape),
            PacketSplitter(core),
            Widener(core) if core.cone else Filter(core),
            self._array,
        )
        # The headers wait here while their views are filtered.
        waiting = 1 if core.cone else VIEWS_INSIDE
        depth = 1 << bits_for(waiting * registers.view_header_words(core) + 4)
        headers = Queue(SAMPLE_BITS, depth, slack=1, buffered=False)
        regions: dict[str, dict[str, wiring.Component]] = {
            "front": {"entry": entry, "splitter": splitter, "headers": headers},
            "filter": {"filter": filter_},
            "array": {"array": array},
        }
        add_regions(m, regions, flushing)

        m.d.comb += [
            entry.i.payload.word.eq(self.s_axis_tdata),
            entry.i.payload.last.eq(self.s_axis_tlast),
            entry.i.valid.eq(self.s_axis_tvalid & ~resetting),
            self.s_axis_tready.eq(entry.i.ready & ~resetting),
            headers.i.payload.eq(Pipeline(m).register(splitter.headers.payload, "header_word")),
            headers.i.valid.eq(Pipeline(m).register(moves(splitter.headers), "header_came")),
            splitter.headers.ready.eq(headers.room),
            self.m_axis_tdata.eq(array.pixels.payload.value),
            self.m_axis_tlast.eq(array.pixels.payload.last),
            self.m_axis_tvalid.eq(array.pixels.valid & ~resetting),
            array.pixels.ready.eq(self.m_axis_tready),
        ]
        wiring.connect(m, entry.o, splitter.i)
        wiring.connect(m, splitter.samples, filter_.i)
        wiring.connect(m, splitter.tile, array.tile)
        wiring.connect(m, headers.o, array.headers)
        wiring.connect(m, filter_.o, array.views)

        faults = {
            Errors.SHORT_PACKET: splitter.short,
            Errors.LONG_PACKET: splitter.long,
            Errors.EMPTY_TILE: array.empty_tile,
            Errors.FILTER_OVERFLOW: filter_.overflow,
            Errors.SUM_OVERFLOW: array.overflow,
        }
        m.d.sync += [file.faults[bit_of(flag)].eq(pulse) for flag, pulse in faults.items()]
        m.d.sync += self.error.eq(file.errors.any())
        m.d.comb += [
            file.resetting.eq(resetting),
            file.busy.eq(self.busy),
            splitter.elements.eq(file.elements),
            splitter.view_count.eq(file.views),
            splitter.prefiltered.eq(file.mode[bit_of(Mode.PREFILTERED)]),
        ]
        if isinstance(filter_, Filter):
            load_tables(m, file, registers.tables(core), filter_, array)
        else:
            m.d.comb += array.view_count.eq(file.views)
            drive(m, array.reciprocal, file.table_enables, file.table_address, file.table_data)
        self._keep_time(m, file, splitter.tile_began, resetting)
        return m

    def _stretch_reset(self, m: Module, request: Value) -> tuple[Value, Value]:
        """How long the ports wait, and the shorter time for which the parts are reset."""
        remaining = Signal(range(self.reset_clocks + 1), init=self.reset_clocks)
        resetting = Signal(init=1)
        with m.If(request):
            m.d.sync += [remaining.eq(self.reset_clocks), resetting.eq(1)]
        with m.Elif(resetting):
            m.d.sync += [remaining.eq(remaining - 1), resetting.eq(remaining != 0)]
        return resetting, resetting & remaining[2:].any()

    def _keep_time(
        self, m: Module, file: RegisterFile, tile_began: Value, resetting: Value
    ) -> None:
        """Count the tiles inside, and the clocks from the first word in to each tile's end."""
        word_came = Signal()
        tile_ended = Signal()
        counting = Signal()
        clocks = Signal(registers.CYCLE_BITS, reset_less=True)
        # Each tile that is on its way out takes a span or more of the output queue.
        tiles = Signal(range(output_spans(self._core) + 8))
        m.d.sync += [
            word_came.eq(self.s_axis_tvalid & self.s_axis_tready),
            tile_ended.eq(self.m_axis_tvalid & self.m_axis_tready & self.m_axis_tlast),
            counting.eq(counting | word_came),
            clocks.eq(Mux(counting, clocks + 1, 2)),
            tiles.eq(tiles + tile_began - tile_ended),
            self.busy.eq(Cat(tiles, tile_began).any()),
        ]
        with m.If(tile_ended):
            m.d.sync += file.cycles.eq(clocks)
        with m.If(file.control.any() | resetting):
            m.d.sync += [counting.eq(0), file.cycles.eq(0)]
        with m.If(resetting):
            m.d.sync += tiles.eq(0)
