"""The whole accelerator, behind its AXI ports."""

from typing import NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import Out

from fanbeam.core import accelerator as layout
from fanbeam.core.accelerator import Accelerator, Control, Errors
from fanbeam.core.formats import SAMPLE_BITS
from fanbeam.core.spec import PIXEL_BITS
from fanbeam.gateware.array import AccumulatorArray
from fanbeam.gateware.bus.axi_core import add_regions, bit_of, load_tables
from fanbeam.gateware.bus.register_file import AXI_LITE, RegisterFile, expose
from fanbeam.gateware.filter.chain import Filter
from fanbeam.gateware.filter.corrector import Corrector
from fanbeam.gateware.memory.control import WAKING_CLOCKS, RunControl
from fanbeam.gateware.memory.detector_port import AXI_STREAM, DetectorPort
from fanbeam.gateware.memory.filter_pass import FilterPass
from fanbeam.gateware.memory.image_pass import ImagePass
from fanbeam.gateware.memory.live import LiveRun
from fanbeam.gateware.memory.master import Reader, Writer, read_channels, write_channels
from fanbeam.gateware.memory.sample_path import SamplePath
from fanbeam.gateware.memory.stack import Stack
from fanbeam.gateware.memory.transfers import Fetcher, Storer
from fanbeam.gateware.memory.window_pass import WindowPass
from fanbeam.gateware.parts.memory import drive

_DATA_BEATS, _LIST_BEATS = 128, 32
"""Asked for ahead. Samples and windows flow at a word each clock, and the lists far more slowly."""
_READS = {
    "samples": _DATA_BEATS, "weights": _DATA_BEATS, "windows": _DATA_BEATS,
    "views_listed": _LIST_BEATS, "tiles_listed": _LIST_BEATS, "rows_listed": _LIST_BEATS,
}  # fmt: skip
_WRITES = {"filtered_views": SAMPLE_BITS, "images": PIXEL_BITS}


class _Parts(NamedTuple):
    """What a run passes through."""

    fetchers: dict[str, Fetcher]
    storers: dict[str, Storer]
    corrector: Corrector
    filter: Filter
    path: SamplePath
    stack: Stack
    filtering: FilterPass
    windowing: WindowPass
    imaging: ImagePass
    live: LiveRun | None


class MemoryCore(wiring.Component):
    """Takes a stack of sinograms from memory, and leaves their images there.

    A live one can also make image after image from a detector's stream; docs/reference/live.md has
    that.

    Each view is filtered once, at a sample each clock. The first tile follows the filter, and the
    others run at the lanes' rate. docs/reference/accelerator.md has the registers and lists, which
    the export's C library writes.

    Parameters
    ----------
    accelerator : Accelerator
        The core, the bus's width, the longest view and whether it is live.

    Members
    -------
    m_axi_*
        This AXI4 master has 32 bits of address and one ID. Its bursts are incrementing, of whole
        beats, and within aligned blocks of 16.
    s_axil_*
        This AXI4-Lite slave serves the registers and tables, with 16 bits of address and 32 of
        data.
    s_axis_*
        In a live accelerator, this AXI4-Stream of 16 bits takes a count in every clock. TLAST ends
        a view, and TUSER has a turn's mark and the view's number.
    irq : Out(1)
        This is high from the end of a run, whether or not it failed, until `CLEAR` or `START`; and
        while a live run has any of its `EVENTS`.

    Attributes
    ----------
    reset_clocks : int
        For which the registers wait after a reset, and which pass between a run's last answer on
        the bus and `irq`.
    """

    def __init__(self, accelerator: Accelerator) -> None:
        self._accelerator, bits = accelerator, accelerator.bus_bits
        self._array = AccumulatorArray(accelerator.array_core)
        self.reset_clocks = self._array.reset_clocks + WAKING_CLOCKS
        buses = {
            "m_axi": read_channels(bits) | write_channels(bits),
            "s_axil": AXI_LITE,
            "s_axis": AXI_STREAM if accelerator.live else {},
        }
        ports = {
            f"{bus}_{name}": port for bus, each in buses.items() for name, port in each.items()
        }
        super().__init__(ports | {"irq": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        accelerator = self._accelerator
        m.submodules.registers = file = RegisterFile(
            accelerator.filter_core, accelerator.identity, accelerator.tables,
            settings=accelerator.settings, shown=accelerator.shown, pulsed=accelerator.pulsed,
            commands=len(Control), flags=len(Errors),
        )  # fmt: skip
        expose(m, self, "s_axil", file, AXI_LITE)
        m.submodules.control = control = RunControl(file, self.reset_clocks)
        fetchers, storers, stored, bus_error = self._add_master(m, control)
        parts = _Parts(
            fetchers, storers, Corrector(accelerator.filter_core), Filter(accelerator.filter_core),
            SamplePath(accelerator, file), Stack(file), FilterPass(accelerator, file),
            WindowPass(accelerator, file), ImagePass(accelerator, file),
            LiveRun(accelerator, file) if accelerator.live else None,
        )  # fmt: skip
        self._join_streams(m, parts)
        self._join_controls(m, file, control, parts, stored)
        self._join_sources(m, file, control, parts, stored[0])
        faults = self._faults(file, control, parts) | {Errors.BUS_ERROR: bus_error}
        m.d.comb += control.faults.eq(Cat(faults.get(flag, Const(0)) for flag in Errors))

        # All of these are reset after each run, once the bus is idle. The master is not.
        named, run = parts._asdict(), ("stack", "filtering", "windowing", "imaging", "live")
        regions = {
            "transfers": fetchers | storers,
            "run": {name: named[name] for name in run if named[name] is not None},
            "filter": {name: named[name] for name in ("corrector", "path", "filter")},
            "array": {"array": self._array},
        }
        add_regions(m, regions, control.flushing)
        return m

    def _is_live(self, control: RunControl) -> Value:
        return control.command[bit_of(Control.LIVE)] if self._accelerator.live else Const(0)

    def _join_streams(self, m: Module, parts: _Parts) -> None:
        """Those that are the same in every run."""
        fetchers, storers, corrector, filter_, path, _, filtering, windowing, imaging, _ = parts
        array = self._array
        for source, sink in (
            (filtering.sample_runs, fetchers["samples"].runs),
            (filtering.weight_runs, fetchers["weights"].runs),
            (fetchers["weights"].o, path.weights),
            (path.to_corrector, corrector.i),
            (corrector.o, path.from_corrector),
            (path.to_filter, filter_.i),
            (filter_.o, path.from_filter),
            (path.filtered_runs, storers["filtered_views"].runs),
            (path.filtered, storers["filtered_views"].i),
            (windowing.list_runs, fetchers["tiles_listed"].runs),
            (fetchers["tiles_listed"].o, windowing.list),
            (windowing.window_runs, fetchers["windows"].runs),
            (windowing.tile, array.tile),
            (windowing.headers, array.headers),
            (windowing.views, array.views),
            (array.pixels, imaging.pixels),
            (imaging.list_runs, fetchers["rows_listed"].runs),
            (fetchers["rows_listed"].o, imaging.list),
            (imaging.image_runs, storers["images"].runs),
            (imaging.words, storers["images"].i),
        ):
            wiring.connect(m, source, sink)

    def _join_controls(
        self, m: Module, file: RegisterFile, control: RunControl, parts: _Parts, stored: Value
    ) -> None:
        *_, corrector, filter_, path, stack, filtering, windowing, imaging, _ = parts
        mode = {flag: control.command[bit_of(flag)] for flag in Control}
        is_live, (view_stored, run_stored) = self._is_live(control), stored
        tables = self._accelerator.tables
        load_tables(m, file, tables, filter_, self._array, {layout.FLAT: corrector.flats})
        drive(m, corrector.darks, corrector.flats.enable, corrector.flats.address, file.dark)
        # The first sample takes far longer than this clock to reach the path.
        m.d.sync += [
            path.are_counts.eq(mode[Control.COUNTS]),
            path.weighted.eq(mode[Control.WEIGHTED] & ~is_live),
            path.lenient.eq(mode[Control.LENIENT]),
            path.live.eq(is_live),
            path.unbiased.eq(mode[Control.UNBIASED]),
        ]
        m.d.comb += [
            corrector.scale.eq(file.count_scale),
            *(each.start.eq(control.start & ~is_live) for each in (stack, filtering)),
            *(each.start.eq(control.start) for each in (windowing, imaging)),
            filtering.weighted.eq(mode[Control.WEIGHTED]),
            filtering.slice_done.eq(imaging.slice_done),
            stack.view_stored.eq(view_stored),
            imaging.run_stored.eq(run_stored),
            control.slice_done.eq(imaging.slice_done),
            control.clamped.eq(path.clamped),
        ]

    def _join_sources(
        self, m: Module, file: RegisterFile, control: RunControl, parts: _Parts, view_stored: Value
    ) -> None:
        """The streams that come from memory in a stack's run, and from `LiveRun` in a live one."""
        fetchers, *_, path, stack, filtering, windowing, imaging, live = parts
        shared = {
            "views": (filtering.views, path.views),
            "samples": (fetchers["samples"].o, path.samples),
            "list_runs": (filtering.list_runs, fetchers["views_listed"].runs),
            "sources": (stack.sources, windowing.sources),
            "images": (stack.images, imaging.images),
        }
        view_list, windows = fetchers["views_listed"].o, fetchers["windows"].o
        if live is None:
            direct = (view_list, filtering.list), (windows, windowing.windows)
            for source, sink in (*shared.values(), *direct):
                wiring.connect(m, source, sink)
            m.d.comb += self.irq.eq(control.ended)
            return
        is_live = self._is_live(control)
        self._add_detector_port(m, file, control, live)
        for name, (source, sink) in shared.items():
            _either(m, is_live, getattr(live, name), source, sink)
        for reader in (filtering.list, live.list):
            m.d.comb += [reader.payload.eq(view_list.payload), reader.valid.eq(view_list.valid)]
        wiring.connect(m, windows, live.fetched)
        wiring.connect(m, live.windows, windowing.windows)
        wiring.connect(m, path.corrected, live.corrected)
        wiring.connect(m, path.narrowed, live.narrowed)
        m.d.comb += [
            view_list.ready.eq(filtering.list.ready | live.list.ready),
            live.view_stored.eq(view_stored),
            live.overflow.eq(imaging.overflow),
            # After a fault, an image's last write may have failed.
            live.image_done.eq(imaging.slice_done & is_live & ~control.stop),
            self.irq.eq(control.ended | live.has_events),
        ]

    def _faults(
        self, file: RegisterFile, control: RunControl, parts: _Parts
    ) -> dict[Errors, Value]:
        """The pulses that end a run, but for the bus's."""
        *_, filter_, path, _, filtering, windowing, imaging, live = parts
        passes = [each for each in (filtering, windowing, imaging, live) if each is not None]
        array, is_live = self._array, self._is_live(control)
        overflows = {
            Errors.FILTER_OVERFLOW: filter_.overflow | path.narrowed.overflow,
            Errors.SUM_OVERFLOW: imaging.overflow,
            Errors.SAMPLE_OVERFLOW: path.corrected.overflow,
        }
        return {
            Errors.BAD_LIST: Cat(array.empty_tile, *(each.bad_list for each in passes)).any(),
            Errors.ABORTED: file.control[bit_of(Control.ABORT)] & file.busy,
            # In a live run they only flag an image.
            **{flag: pulse & ~is_live for flag, pulse in overflows.items()},
        }

    def _add_master(
        self, m: Module, control: RunControl
    ) -> tuple[dict[str, Fetcher], dict[str, Storer], Value, Value]:
        """Gives its clients by name, each storer's pulse for a stored run, and that of an error."""
        bits = self._accelerator.bus_bits
        m.submodules.reader = reader = Reader(bits, len(_READS))
        m.submodules.writer = writer = Writer(bits, len(_WRITES))
        expose(m, self, "m_axi", reader, read_channels(bits))
        expose(m, self, "m_axi", writer, write_channels(bits))
        fetchers = {name: Fetcher(bits, depth) for name, depth in _READS.items()}
        storers = {name: Storer(bits, word_bits) for name, word_bits in _WRITES.items()}
        for number, fetcher in enumerate(fetchers.values()):
            wiring.connect(m, fetcher.bursts, reader.bursts[number])
            m.d.comb += [
                fetcher.beat.eq(reader.beat),
                fetcher.beat_valid.eq(reader.beat_for[number]),
            ]
        for number, storer in enumerate(storers.values()):
            wiring.connect(m, storer.bursts, writer.bursts[number])
            wiring.connect(m, storer.beats, writer.beats[number])
        stop = Signal(init=1)
        m.d.sync += stop.eq(control.stop)
        m.d.comb += [reader.stop.eq(stop), writer.stop.eq(stop)]
        m.d.comb += control.bus_idle.eq(reader.idle & writer.idle)
        return fetchers, storers, writer.done, reader.error | writer.error

    def _add_detector_port(
        self, m: Module, file: RegisterFile, control: RunControl, live: LiveRun
    ) -> None:
        m.submodules.detector_port = port = DetectorPort()
        expose(m, self, "s_axis", port, AXI_STREAM)
        wiring.connect(m, port.o, live.arrivals)
        wiring.connect(m, port.marks, live.marks)
        is_live, numbered = self._is_live(control), control.command[bit_of(Control.NUMBERED)]
        m.d.comb += [
            port.start.eq(control.start),
            port.running.eq(is_live & ~control.stop),
            port.numbered.eq(numbered),
            live.start.eq(control.start & is_live),
            live.live.eq(is_live),
            live.numbered.eq(numbered),
            live.began_losing.eq(port.began_losing),
            file.views_seen.eq(port.views_seen),
        ]


def _either(
    m: Module,
    choice: Value,
    chosen: stream.Interface,
    other: stream.Interface,
    sink: stream.Interface,
) -> None:
    """Join two streams to a sink. The one that is not chosen must offer nothing."""
    merged = chosen.signature.create(path=("merged",))
    m.d.comb += [
        Value.cast(merged.payload).eq(Mux(choice, chosen.payload, other.payload)),
        merged.valid.eq(chosen.valid | other.valid),
        chosen.ready.eq(merged.ready),
        other.ready.eq(merged.ready),
    ]
    wiring.connect(m, merged, sink)
