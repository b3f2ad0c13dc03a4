"""The two buffers of a live run, which pass between the accelerator and the firmware."""

from amaranth import Array, Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core.live import ImageFlags
from fanbeam.gateware.bus.register_file import RegisterFile
from fanbeam.gateware.memory.ring import latest_layout
from fanbeam.gateware.memory.transfers import ADDRESSES


class ImageBuffers(wiring.Component):
    """Each buffer in turn is claimed for an image, filled, shown, taken and given back.

    An image is shown only once its views are confirmed, or never can be. No other is begun
    meanwhile, since it would have to wait for the same mark.

    Members
    -------
    has_buffer : Out(1)
        This is high if an image may be chosen. It is two clocks late.
    latest : In(latest_layout), chosen, confirms, breaks : In(1)
        These come from the `Ring`.
    images : Out(ADDRESSES)
        This gives the `ImagePass` each image's buffer.
    overflow, image_done : In(1)
        These come from the `ImagePass`.
    shows : Out(1), number, place, flags : Out
        While `shows` is high, the others describe the oldest image that has not been taken.
    take, release : In(1)
        A pulse takes that image, or gives back the buffer that was taken first. Either does
        nothing if there is none.
    """

    def __init__(self, file: RegisterFile) -> None:
        self._file = file
        inputs = "chosen", "confirms", "breaks", "overflow", "image_done", "take", "release"
        super().__init__(
            {
                **{name: In(1) for name in inputs},
                "has_buffer": Out(1),
                "latest": In(latest_layout(file)),
                "images": Out(ADDRESSES),
                "shows": Out(1),
                "number": Out(32),
                "place": Out(len(file.turn_views)),
                "flags": Out(len(ImageFlags)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        file, latest = self._file, self.latest
        # The buffer whose turn it is for each step, and a bit for each buffer in each state.
        claiming, filling, showing, releasing = (
            Signal(name=name) for name in ("claiming", "filling", "showing", "releasing")
        )
        claimed, awaiting, filled, taken = (
            Signal(2, name=name) for name in ("claimed", "awaiting", "filled", "taken")
        )
        descriptions = []
        for side, name in enumerate(("even", "odd")):
            number, place = (
                Signal.like(each, name=f"{name}_{part}")
                for part, each in (("number", self.number), ("place", self.place))
            )
            view_overflow, sum_overflow, unconfirmed = Signal(3, name=f"{name}_faults")
            descriptions.append(Cat(number, place, view_overflow, sum_overflow, unconfirmed, side))
            with m.If(~claimed[side]):
                m.d.sync += [number.eq(latest.number), place.eq(latest.place)]
                m.d.sync += [
                    view_overflow.eq(latest.overflowed),
                    sum_overflow.eq(0),
                    unconfirmed.eq(0),
                ]
            with m.If(self.chosen & (claiming == side)):
                m.d.sync += [claimed[side].eq(1), awaiting[side].eq(~latest.confirmed)]
            with m.If(awaiting[side] & (self.confirms | self.breaks)):
                m.d.sync += [awaiting[side].eq(0), unconfirmed.eq(self.breaks)]
            with m.If(self.overflow & (filling == side)):
                m.d.sync += sum_overflow.eq(1)
            with m.If(self.image_done & (filling == side)):
                m.d.sync += [filled[side].eq(1), filling.eq(~filling)]
            with m.If(self.take & self.shows & (showing == side)):
                m.d.sync += [filled[side].eq(0), taken[side].eq(1), showing.eq(~showing)]
            with m.If(self.release & taken[side] & (releasing == side)):
                m.d.sync += [taken[side].eq(0), claimed[side].eq(0), releasing.eq(~releasing)]

        with m.If(self.images.ready):
            m.d.sync += self.images.valid.eq(0)
        with m.If(self.chosen):
            m.d.sync += self.images.payload.eq(Mux(claiming, file.image_odd, file.image))
            m.d.sync += [self.images.valid.eq(1), claiming.eq(~claiming)]
        m.d.sync += [
            self.has_buffer.eq(~claimed.bit_select(claiming, 1) & ~awaiting.any()),
            self.shows.eq((filled & ~awaiting).bit_select(showing, 1)),
            Cat(self.number, self.place, self.flags).eq(Array(descriptions)[showing]),
        ]
        return m
