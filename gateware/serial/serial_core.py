"""A core behind two serial pins: all of a board's design but its clock."""

from fractions import Fraction

from amaranth import ClockDomain, ClockSignal, DomainRenamer, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fanbeam.gateware.bus.commands import attach_core
from fanbeam.gateware.serial.bridge import SerialBridge
from fanbeam.gateware.serial.pipe import Pipe
from fanbeam.gateware.serial.uart import UartReceiver, UartTransmitter

ERROR_LED, BUSY_LED, LINKED_LED = range(3)


class SerialCore(wiring.Component):
    """Puts a core behind a serial port, with the link's pipe and commands between them.

    Members
    -------
    rx : In(1), tx : Out(1)
        These are the serial pins, from the host and to it.
    leds : Out(3)
        The bits show that the core has flagged an error, that it is busy, and that a host came.
    """

    def __init__(
        self, core: wiring.Component, *, clocks_per_bit: Fraction, ring_bytes: int
    ) -> None:
        self.clocks_per_bit = clocks_per_bit
        self._core = core
        self._ring_bytes = ring_bytes
        super().__init__({"rx": In(1, init=1), "tx": Out(1, init=1), "leds": Out(3)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.receiver = receiver = UartReceiver(self.clocks_per_bit)
        m.submodules.transmitter = transmitter = UartTransmitter(self.clocks_per_bit)
        m.submodules.pipe = pipe = Pipe(self._ring_bytes)
        m.d.comb += [receiver.pin.eq(self.rx), self.tx.eq(transmitter.pin)]
        wiring.connect(m, receiver.o, pipe.rx)
        wiring.connect(m, pipe.tx, transmitter.i)

        # This reset reaches across the chip, so it has a flip-flop of its own to drive it.
        m.domains.job = job = ClockDomain(local=True)
        reset = Signal(init=1, reset_less=True)
        m.d.sync += reset.eq(pipe.clear)
        m.d.comb += [job.clk.eq(ClockSignal()), job.rst.eq(reset)]
        bridge = SerialBridge()
        m.submodules.bridge = DomainRenamer("job")(bridge)
        m.submodules.core = DomainRenamer("job")(self._core)
        wiring.connect(m, pipe.o, bridge.i)
        wiring.connect(m, bridge.o, pipe.i)
        attach_core(m, bridge.core, self._core)

        m.d.sync += [
            self.leds[ERROR_LED].eq(self._core.error),
            self.leds[BUSY_LED].eq(self._core.busy),
            self.leds[LINKED_LED].eq(pipe.linked),
        ]
        return m
