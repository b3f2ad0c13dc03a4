"""The backprojection accumulator array: lanes, image memory and their control."""

from amaranth import Module, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.core.formats import SAMPLE_BITS, SPAN, bits_for
from fanbeam.gateware.backprojection.accumulator import Accumulator
from fanbeam.gateware.backprojection.group import Group
from fanbeam.gateware.backprojection.lane import sum_shape
from fanbeam.gateware.backprojection.loader import Loader
from fanbeam.gateware.backprojection.lookup import TABLE_WORD_BITS
from fanbeam.gateware.backprojection.phase import Phase
from fanbeam.gateware.backprojection.raster import WORDS, Raster
from fanbeam.gateware.backprojection.sequencer import OUTPUT_SPANS, Sequencer
from fanbeam.gateware.backprojection.upsampler import Upsampler
from fanbeam.gateware.parts.memory import write_port
from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.parts.queue import Queue
from fanbeam.gateware.parts.streams import decoupled, link, moves, values


class AccumulatorArray(wiring.Component):
    """Backprojects filtered views into tiles, at `lanes` updates each clock.

    For each tile it takes a whole packet on `tile`, then `view_count` times twelve words on
    `headers` and a view on `views`. Offer those only once the packet has been taken. It gives the
    pixels of the outline's spans, row by row.
    The lanes have no reset, so hold the reset for `reset_clocks` to flush them.
    """

    def __init__(self, core: Core) -> None:
        self._core = core
        self._groups = [Group(core, number) for number in range(len(core.groups))]
        self._accumulator = Accumulator(core)
        # Clocks from one group to the next, which may be far away on the chip.
        self._hop = 2 if core.wire_stages or len(self._groups) > 1 else 0
        self._sum_time = self._hop * (len(self._groups) + 1) + self._groups[0].latency
        self._way_back = len(self._groups) * core.wire_stages
        self.latency = self._sum_time + self._way_back + 7
        self.reset_clocks = self._sum_time + self._way_back + 2 * SPAN
        super().__init__(
            {
                "reciprocal": In(write_port(core.formats.table, TABLE_WORD_BITS)),
                "detector_map": In(write_port(core.formats.table, TABLE_WORD_BITS)),
                "view_count": In(range(core.max_views + 1)),
                "tile": In(WORDS),
                "headers": In(stream.Signature(SAMPLE_BITS)),
                "views": In(values(core.formats.value)),
                "pixels": Out(values(core.pixel_bits)),
                "empty_tile": Out(1),
                "overflow": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core = self._core
        m.submodules.raster = raster = Raster(core)
        m.submodules.sequencer = sequencer = Sequencer(core)
        m.submodules.loader = loader = Loader(core)
        m.submodules.accumulator = accumulator = self._accumulator
        wiring.connect(m, wiring.flipped(self.reciprocal), loader.reciprocal)
        wiring.connect(m, wiring.flipped(self.detector_map), loader.detector_map)
        link(m, decoupled(m, self.tile, "tile_words", core.wire_stages), raster.tile)
        link(m, self.headers, loader.headers)
        link(m, raster.spans, sequencer.spans)
        views = self.views
        if core.upsampling:
            m.submodules.upsampler = upsampler = Upsampler(core)
            link(m, views, upsampler.i)
            views = upsampler.o
        link(m, views, loader.views)

        # The accumulator lies past the last group, so its signals go there and back in steps.
        pipe, way = Pipeline(m), self._way_back
        phase = Phase(m, pipe.delay(sequencer.tick, way, "far_tick"))
        order = pipe.delay(sequencer.order.as_value(), way, "far_order")
        order_time = self._sum_time - accumulator.sum_time - way
        m.d.comb += [
            sequencer.views.eq(self.view_count),
            sequencer.loaded.eq(loader.loaded),
            raster.finish.eq(sequencer.finished),
            loader.running.eq(raster.running),
            loader.first_row.eq(raster.first_row),
            loader.first_strip.eq(raster.first_strip),
            loader.freed.eq(self._freed(m, sequencer)),
            accumulator.tick.eq(phase.at(order_time - 1, "accumulator_tick")),
            accumulator.order.eq(phase.delay(order, order_time, "order")),
            accumulator.sum.eq(self._chain(m, sequencer, loader)),
            self.empty_tile.eq(raster.empty),
            self.overflow.eq(pipe.delay(accumulator.overflow, way, "overflow")),
        ]

        depth = 1 << bits_for(OUTPUT_SPANS * SPAN)
        m.submodules.output = output = Queue(
            self.pixels.payload.shape(), depth, buffered=core.wire_stages > 0
        )
        m.d.comb += [
            output.i.payload.value.eq(pipe.delay(accumulator.pixel, way, "pixel")),
            output.i.payload.last.eq(pipe.delay(accumulator.pixel_last, way, "pixel_last")),
            output.i.valid.eq(pipe.delay(accumulator.pixel_valid, way, "pixel_valid")),
        ]
        link(m, output.o, self.pixels)
        moved = Signal()
        sent = Signal(range(SPAN))
        m.d.sync += [moved.eq(moves(self.pixels)), sequencer.span_left.eq(moved & sent.all())]
        with m.If(moved):
            m.d.sync += sent.eq(sent + 1)
        return m

    def _freed(self, m: Module, sequencer: Sequencer) -> Signal:
        """A pulse for each released lane, once its last span has passed through it."""
        spans = -(-self._groups[0].latency // SPAN)
        leaving = Signal(spans)
        freed = Signal()
        with m.If(sequencer.tick):
            m.d.sync += leaving.eq(leaving.shift_left(1) | sequencer.released)
        m.d.sync += freed.eq(sequencer.tick & leaving[-1])
        return freed

    def _chain(self, m: Module, sequencer: Sequencer, loader: Loader) -> Value:
        """Pass spans and loads from group to group, and gather their sums on the way."""
        pipe = Pipeline(m)
        load, tick, row, strip = (
            loader.load.as_value(),
            sequencer.tick,
            sequencer.row,
            sequencer.strip,
        )
        total = None
        for number, (group, lanes) in enumerate(zip(self._groups, self._core.groups, strict=True)):
            m.submodules[f"group{number}"] = group
            load = pipe.delay(load, self._hop, f"load{number}")
            tick = pipe.delay(tick, self._hop, f"tick{number}")
            row = pipe.delay(row, self._hop, f"row{number}")
            strip = pipe.delay(strip, self._hop, f"strip{number}")
            active = sequencer.active[lanes.start : lanes.stop]
            m.d.comb += [
                group.load.eq(load),
                group.tick.eq(tick),
                group.row.eq(row),
                group.strip.eq(strip),
                group.active.eq(pipe.delay(active, self._hop * (number + 1), f"active{number}")),
            ]
            gathered = group.sum if total is None else total + group.sum
            shape = sum_shape(self._core, lanes.stop)
            total = pipe.delay(gathered[: shape.width].as_signed(), self._hop, f"sum{number}")
        return total
