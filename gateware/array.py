"""The backprojection accumulator array: lanes, image memory and their control."""

from typing import NamedTuple

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.core.formats import SAMPLE_BITS, SPAN, bits_for
from fanbeam.gateware.backprojection.accumulator import Accumulator
from fanbeam.gateware.backprojection.group import Group
from fanbeam.gateware.backprojection.lane import sum_shape
from fanbeam.gateware.backprojection.loader import Loader
from fanbeam.gateware.backprojection.lookup import table_ports
from fanbeam.gateware.backprojection.phase import Phase
from fanbeam.gateware.backprojection.raster import WORDS, Raster
from fanbeam.gateware.backprojection.sequencer import Sequencer, output_spans
from fanbeam.gateware.backprojection.upsampler import Upsampler
from fanbeam.gateware.parts.pipeline import Pipeline
from fanbeam.gateware.parts.queue import Queue
from fanbeam.gateware.parts.streams import decoupled, moves, values
from fanbeam.gateware.scheduling.filler import Filler
from fanbeam.gateware.scheduling.placer import ConePlacer, Placer
from fanbeam.gateware.scheduling.scheduler import Scheduler
from fanbeam.gateware.scheduling.span_queue import SpanQueue
from fanbeam.gateware.scheduling.tiles import Tiles
from fanbeam.gateware.scheduling.units import Units, units_of_groups

_OUTPUT_CLOCKS = 7
"""From the accumulator through the output queue. A span queue's shift and check take 6 more."""


class _Control(NamedTuple):
    """What the groups need of either kind of control."""

    loader: Loader | Filler
    sequencer: Sequencer | Scheduler
    active: Value
    places: list[Value]
    """Row and strip: of the building tile, and if tiles overlap, of the finishing one."""
    finishing: Value = None


class AccumulatorArray(wiring.Component):
    """Backprojects filtered views into tiles, at `lanes` pixel updates each clock.

    For each tile it takes a whole packet on `tile`, and then `view_count` times a header on
    `headers` and a view on `views`. Offer those only once the packet has been taken. A view is
    loaded at a value each clock, and stays for a sweep: a clock for each pixel of the tile. The
    pixels equal those of `fanbeam.model.run`.

    Parameters
    ----------
    core : Core
        All but its filter counts.

    Members
    -------
    reciprocal, detector_map : In(write port)
        These load the tables of `Lookup`, of which a cone has only the first. Write only while no
        tile is inside.
    view_count : In(range(max_views + 1))
        Each tile has this many views. It must be a multiple of `views_per_weight`, and not 0.
    tile : In(stream)
        The core's tile packet arrives here as `word`, of 16 bits, and `last` ends it. An outline
        of more than `core.tile_spans` spans, which only a cone's can be, stalls until a reset.
    headers : In(stream of 16 bits)
        The words of each view's packet that come before its gain arrive here. A cone's has no gain.
    views : In(stream)
        Each filtered view arrives here as a signed `value` of `word_bits` − 1 bits, and `last` ends
        it. Beyond a view's end, a lane holds zeros, or what a longer view left there since the
        array was last idle. A cone's view must be as long as its header says.
    pixels : Out(stream)
        The outline's spans leave here row by row, as one signed `value` of `pixel_bits` bits each
        clock. `last` ends a tile.
    empty_tile, overflow : Out(1)
        These pulse when an outline holds no span, and when a sum leaves the memory's range.

    Attributes
    ----------
    latency : int
        About the clocks from the start of a span's last pass to its first pixel.
    reset_clocks : int
        The lanes have no reset, so hold the reset for this long to flush them.
    """

    def __init__(self, core: Core) -> None:
        self._core = core
        self._groups = [Group(core, number) for number in range(len(core.groups))]
        self._accumulator = SpanQueue(core) if core.scheduled else Accumulator(core)
        # Clocks from one group to the next, which may be far away on the chip.
        self._hop = 2 if core.wire_stages or core.scheduled or len(self._groups) > 1 else 0
        self._sum_time = self._hop * (len(self._groups) + 1) + self._groups[0].latency
        self._sum_time += core.overlap_tiles
        self._way_back = len(self._groups) * core.wire_stages
        self.latency = self._sum_time + self._way_back + _OUTPUT_CLOCKS + 6 * core.scheduled
        self.reset_clocks = self._sum_time + self._way_back + 2 * SPAN
        super().__init__(
            {
                **table_ports(core),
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
        core, pipe, way = self._core, Pipeline(m), self._way_back
        m.submodules.accumulator = accumulator = self._accumulator
        control = self._scheduled_control(m) if core.scheduled else self._free_control(m)
        loader, sequencer = control.loader, control.sequencer
        for name in table_ports(core):
            wiring.connect(m, wiring.flipped(getattr(self, name)), getattr(loader, name))
        views = wiring.flipped(self.views)
        if core.upsampling:
            m.submodules.upsampler = upsampler = Upsampler(core)
            wiring.connect(m, views, upsampler.i)
            views = upsampler.o
        wiring.connect(m, views, loader.views)

        # The accumulator lies past the last group, so its signals go there and back in steps.
        phase = Phase(m, pipe.delay(sequencer.tick, way, "far_tick"))
        order = pipe.delay(sequencer.order.as_value(), way, "far_order")
        order_time = self._sum_time - accumulator.sum_time - way
        m.d.comb += [
            accumulator.tick.eq(phase.at(order_time - 1, "accumulator_tick")),
            accumulator.order.eq(phase.delay(order, order_time, "order")),
            Cat(accumulator.sums).eq(Cat(self._chain(m, control))),
            self.overflow.eq(pipe.delay(accumulator.overflow, way, "overflow")),
        ]

        # A queue refuses words just before it is full, so it has a span to spare.
        depth = 1 << bits_for((output_spans(core) + 1) * SPAN)
        m.submodules.output = output = Queue(
            self.pixels.payload.shape(), depth, buffered=core.wire_stages > 0
        )
        m.d.comb += [
            output.i.payload.value.eq(pipe.delay(accumulator.pixel, way, "pixel")),
            output.i.payload.last.eq(pipe.delay(accumulator.pixel_last, way, "pixel_last")),
            output.i.valid.eq(pipe.delay(accumulator.pixel_valid, way, "pixel_valid")),
        ]
        wiring.connect(m, output.o, wiring.flipped(self.pixels))
        moved = Signal()
        sent = Signal(range(SPAN))
        m.d.sync += [moved.eq(moves(self.pixels)), sequencer.span_left.eq(moved & sent.all())]
        with m.If(moved):
            m.d.sync += sent.eq(sent + 1)
        return m

    def _free_control(self, m: Module) -> _Control:
        core = self._core
        m.submodules.raster = raster = Raster(core)
        m.submodules.sequencer = sequencer = Sequencer(core)
        m.submodules.loader = loader = Loader(core)
        tile = decoupled(m, wiring.flipped(self.tile), "tile_words", core.wire_stages)
        wiring.connect(m, tile, raster.tile)
        wiring.connect(m, wiring.flipped(self.headers), loader.headers)
        wiring.connect(m, raster.spans, sequencer.spans)
        m.d.comb += [
            sequencer.views.eq(self.view_count),
            sequencer.loaded.eq(loader.loaded),
            raster.finish.eq(sequencer.finished),
            loader.running.eq(raster.running),
            loader.first_row.eq(raster.first_row),
            loader.first_strip.eq(raster.first_strip),
            loader.freed.eq(self._drained(m, sequencer.tick, sequencer.released, "freed")),
            self.empty_tile.eq(raster.empty),
        ]
        return _Control(loader, sequencer, sequencer.active, [Cat(sequencer.row, sequencer.strip)])

    def _scheduled_control(self, m: Module) -> _Control:
        core = self._core
        m.submodules.tiles = tiles = Tiles(core)
        m.submodules.placer = placer = (ConePlacer if core.cone else Placer)(core)
        m.submodules.filler = filler = Filler(core)
        m.submodules.scheduler = scheduler = Scheduler(core)
        m.submodules.units = units = Units(core)
        wiring.connect(m, wiring.flipped(self.tile), tiles.packet)
        wiring.connect(m, tiles.corner, placer.corner)
        wiring.connect(m, wiring.flipped(self.headers), placer.headers)
        wiring.connect(m, placer.o, filler.numbers)
        for source, sink in zip(tiles.walks, scheduler.walks, strict=True):
            wiring.connect(m, source, sink)
        wiring.connect(m, scheduler.join, units.join)
        wiring.connect(m, scheduler.leave, units.leave)
        for name in ("happens", "ends_tile"):
            drained = self._drained(m, scheduler.tick, getattr(scheduler.leave, name), name)
            m.d.comb += getattr(units.release, name).eq(drained)
        m.d.comb += [
            placer.view_count.eq(self.view_count),
            scheduler.view_count.eq(self.view_count),
            scheduler.loaded.eq(filler.loaded),
            scheduler.may_join.eq(units.may_join),
            units.claim.happens.eq(filler.claim),
            units.claim.ends_tile.eq(filler.ends_tile),
            filler.idle.eq(tiles.idle),
            filler.vacant.eq(units.vacant),
            filler.free.eq(units.free),
            self.empty_tile.eq(tiles.empty),
        ]
        # With one raster, the two places are the same.
        places = [scheduler.building, scheduler.finishing][: 1 + core.overlap_tiles]
        return _Control(filler, scheduler, units.active, list(map(Cat, places)), units.finishing)

    def _drained(self, m: Module, tick: Value, pulse: Value, name: str) -> Signal:
        """A pulse that came with `tick`, once the span before it has passed through a group."""
        spans = -(-self._groups[0].latency // SPAN)
        on_its_way = Signal(spans, name=f"{name}_on_its_way")
        drained = Signal(name=name)
        with m.If(tick):
            m.d.sync += on_its_way.eq(on_its_way.shift_left(1) | pulse)
        m.d.sync += drained.eq(tick & on_its_way[-1])
        return drained

    def _chain(self, m: Module, control: _Control) -> list[Value]:
        """Pass spans and loads from group to group, and gather each tile's sums on the way."""
        core, hop, pipe = self._core, self._hop, Pipeline(m)
        load, tick, places = control.loader.load.as_value(), control.sequencer.tick, control.places
        totals: list[Value] = []
        for number, (group, units) in enumerate(
            zip(self._groups, units_of_groups(core), strict=True)
        ):
            m.submodules[f"group{number}"] = group
            way = hop * (number + 1)
            load = pipe.delay(load, hop, f"load{number}")
            tick = pipe.delay(tick, hop, f"tick{number}")
            places = [pipe.delay(p, hop // 2, f"near{number}_{n}") for n, p in enumerate(places)]
            sums = [group.sum]
            if core.overlap_tiles:
                finishing = pipe.delay(control.finishing[number], way - 1, f"finishing{number}")
                place = pipe.register(Mux(finishing, places[1], places[0]), f"own_place{number}")
                sums = self._split_by_tile(
                    m, group, tick, pipe.register(finishing, f"role{number}")
                )
            places = [pipe.delay(p, hop // 2, f"place{number}_{n}") for n, p in enumerate(places)]
            m.d.comb += [
                group.load.eq(load),
                group.tick.eq(tick),
                Cat(group.row, group.strip).eq(place if core.overlap_tiles else places[0]),
                group.active.eq(pipe.delay(control.active[units], way, f"active{number}")),
            ]
            width = sum_shape(core, core.groups[number].stop).width
            gathered = [a + b for a, b in zip(totals, sums, strict=True)] if totals else sums
            totals = [
                pipe.delay(total[:width].as_signed(), hop, f"sum{number}_{n}")
                for n, total in enumerate(gathered)
            ]
        return totals

    @staticmethod
    def _split_by_tile(m: Module, group: Group, tick: Value, finishing: Value) -> list[Value]:
        """The group's sum for the building tile and for the finishing one, a clock later."""
        pipe = Pipeline(m)
        finishing = Phase(m, tick).delay(finishing, group.latency, "finishing")
        return [
            pipe.register(Mux(finishing == role, group.sum, 0), f"share{role}") for role in (0, 1)
        ]
