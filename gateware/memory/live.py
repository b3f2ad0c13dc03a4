"""The parts of a live run, joined."""

from amaranth import Cat, Const, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core.accelerator import Accelerator
from fanbeam.core.live import Events
from fanbeam.gateware.backprojection.raster import WORDS
from fanbeam.gateware.bus.axi_core import bit_of
from fanbeam.gateware.bus.register_file import RegisterFile
from fanbeam.gateware.memory.detector_port import ARRIVAL, NUMBERS
from fanbeam.gateware.memory.framer import Framer
from fanbeam.gateware.memory.image_buffers import ImageBuffers
from fanbeam.gateware.memory.ring import Ring
from fanbeam.gateware.memory.ring_pass import RingPass
from fanbeam.gateware.memory.sample_path import CHECKED, VIEWS
from fanbeam.gateware.memory.transfers import ADDRESSES, RUNS


class LiveRun(wiring.Component):
    """Takes the place of the `FilterPass` and the `Stack` while the views come from a detector.

    The `Framer` sends whole views to a ring of turns in memory, and the `Ring` keeps account of
    them. Whenever one of the `ImageBuffers` is free, it chooses the latest turn's worth, which the
    `RingPass` then reads for every tile. It drives the live registers of the register file.

    Members
    -------
    start, live, numbered : In(1)
        `start` pulses to begin. The others are the run's bits of `CONTROL`.
    arrivals : In(stream), marks : In(NUMBERS), began_losing : In(1)
        These come from the `DetectorPort`.
    views, samples, corrected, narrowed
        These go to the `SamplePath`, and come from it.
    view_stored : In(1)
        This pulses when another filtered view is in memory.
    list_runs, list, bad_list, sources, fetched, windows
        These are the `RingPass`'s.
    images : Out(ADDRESSES), overflow, image_done : In(1)
        These go to the `ImagePass`, and come from it.
    has_events : Out(1)
        This is high while any bit of `EVENTS` is.
    """

    def __init__(self, accelerator: Accelerator, file: RegisterFile) -> None:
        self._accelerator, self._file = accelerator, file
        bits = "start", "live", "numbered", "began_losing", "view_stored", "overflow", "image_done"
        super().__init__(
            {
                **{name: In(1) for name in bits},
                "arrivals": In(stream.Signature(ARRIVAL)),
                "marks": In(NUMBERS),
                "views": Out(VIEWS),
                "samples": Out(WORDS),
                "corrected": In(CHECKED),
                "narrowed": In(CHECKED),
                "list_runs": Out(RUNS),
                "list": In(WORDS),
                "bad_list": Out(1),
                "sources": Out(ADDRESSES),
                "fetched": In(WORDS),
                "windows": Out(WORDS),
                "images": Out(ADDRESSES),
                "has_events": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        file = self._file
        m.submodules.framer = framer = Framer(self._accelerator, file)
        m.submodules.ring = ring = Ring(file)
        m.submodules.reading = reading = RingPass(self._accelerator, file)
        m.submodules.buffers = buffers = ImageBuffers(file)
        for part, names in (
            (framer, ("arrivals", "views", "samples")),
            (ring, ("marks", "corrected", "narrowed")),
            (reading, ("list_runs", "list", "sources", "fetched", "windows")),
            (buffers, ("images",)),
        ):
            for name in names:
                wiring.connect(m, wiring.flipped(getattr(self, name)), getattr(part, name))
        wiring.connect(m, framer.records, ring.records)
        m.d.comb += [
            framer.start.eq(self.start),
            framer.kept.eq(ring.kept),
            ring.start.eq(self.start),
            ring.numbered.eq(self.numbered),
            ring.view_stored.eq(self.view_stored),
            ring.has_buffer.eq(buffers.has_buffer),
            ring.reading.eq(reading.reading),
            reading.start.eq(ring.chosen),
            reading.live.eq(self.live),
            reading.latest.eq(ring.latest),
            self.bad_list.eq(reading.bad_list),
            buffers.latest.eq(ring.latest),
            buffers.chosen.eq(ring.chosen),
            buffers.confirms.eq(ring.confirms),
            buffers.breaks.eq(ring.breaks),
            buffers.overflow.eq(self.overflow),
            buffers.image_done.eq(self.image_done),
            buffers.take.eq(file.acknowledge[bit_of(Events.IMAGE)]),
            buffers.release.eq(file.release),
            file.last_view.eq(buffers.number),
            file.last_place.eq(buffers.place),
            file.image_flags.eq(buffers.flags),
        ]

        is_ring_full = framer.waits_for_ring & reading.reading
        pulses = {
            Events.SHORT_VIEW: framer.short,
            Events.LONG_VIEW: framer.long,
            Events.MISSING_VIEW: framer.missing,
            Events.OVERRUN: self.began_losing & ~is_ring_full,
            Events.RING_FULL: self.began_losing & is_ring_full,
        }
        faults = Signal(len(Events))
        m.d.sync += faults.eq(
            faults & ~file.acknowledge | Cat(pulses.get(flag, Const(0)) for flag in Events)
        )
        m.d.comb += file.events.eq(faults | buffers.shows << bit_of(Events.IMAGE))
        m.d.sync += self.has_events.eq(file.events.any())
        return m
