"""An ECP5's double-data-rate cells between a PHY's pins and bytes, set up as LiteEth does."""

from amaranth import ClockSignal, Const, Instance, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

TAP_NS = 0.025
MOST_TAPS = 127
PINS = {
    "rx_ctl": In(1), "rx_data": In(4), "tx_clk": Out(1), "tx_ctl": Out(1), "tx_data": Out(4),
}  # fmt: skip
RECEIVED = wiring.Signature({"data": Out(8), "valid": Out(1), "error": Out(1)})
SENT = wiring.Signature({"data": Out(8), "valid": Out(1)})


def taps_for(delay_ns: float) -> int:
    return round(delay_ns / TAP_NS)


class Rgmii(wiring.Component):
    """Runs on the PHY's receive clock, and sends that back as `tx_clk`. Gigabit only.

    `tx_delay_ns` delays the clock that goes out, and `rx_delay_ns` the data that come in.

    Members
    -------
    rx_ctl, rx_data : In
        These come from the PHY's pins, with four bits on each edge of the clock.
    tx_clk, tx_ctl, tx_data : Out
        These go to the PHY's pins.
    rx : Out(RECEIVED)
        A received byte shows as `data` in each clock in which `valid` is high. `error` repeats the
        PHY's.
    tx : In(SENT)
        `data` is sent in each clock in which `valid` is high.
    """

    def __init__(self, *, tx_delay_ns: float, rx_delay_ns: float) -> None:
        self._tx_taps, self._rx_taps = taps_for(tx_delay_ns), taps_for(rx_delay_ns)
        super().__init__({**PINS, "rx": Out(RECEIVED), "tx": In(SENT)})

    def elaborate(self, platform: object) -> Module:
        m = Module()

        def delay(name: str, source: Value, target: Value, taps: int) -> None:
            m.submodules[f"{name}_delay"] = Instance(
                "DELAYG", p_DEL_MODE="SCLK_ALIGNED", p_DEL_VALUE=taps, i_A=source, o_Z=target
            )

        def receive(name: str, pin: Value) -> Signal:
            late, halves = Signal(name=f"{name}_late"), Signal(2, name=f"{name}_halves")
            delay(name, pin, late, self._rx_taps)
            m.submodules[f"{name}_ddr"] = Instance(
                "IDDRX1F", i_SCLK=ClockSignal(), i_D=late, o_Q0=halves[0], o_Q1=halves[1]
            )
            return halves

        def send(name: str, rising: Value, falling: Value, pin: Value, taps: int = 0) -> None:
            early = Signal(name=f"{name}_early")
            m.submodules[f"{name}_ddr"] = Instance(
                "ODDRX1F", i_SCLK=ClockSignal(), i_D0=rising, i_D1=falling, o_Q=early
            )
            delay(name, early, pin, taps)

        # The pins may lie far from the logic, so each way has a register to spare.
        data, valid = Signal(8), Signal()
        m.d.sync += [data.eq(self.tx.data), valid.eq(self.tx.valid)]
        send("tx_clk", Const(1), Const(0), self.tx_clk, self._tx_taps)
        send("tx_ctl", valid, valid, self.tx_ctl)
        control = receive("rx_ctl", self.rx_ctl)
        m.d.sync += [self.rx.valid.eq(control[0]), self.rx.error.eq(control[0] & ~control[1])]
        for bit in range(4):
            send(f"tx_data{bit}", data[bit], data[4 + bit], self.tx_data[bit])
            halves = receive(f"rx_data{bit}", self.rx_data[bit])
            m.d.sync += [self.rx.data[bit].eq(halves[0]), self.rx.data[4 + bit].eq(halves[1])]
        return m
