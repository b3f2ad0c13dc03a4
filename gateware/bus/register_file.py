"""The AXI4-Lite registers."""

import operator
from collections.abc import Mapping, Sequence
from functools import reduce

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core, registers
from fanbeam.core.formats import BOOST_BITS, bits_for
from fanbeam.core.registers import Control, Errors, Mode, Register, Setting
from fanbeam.gateware.parts.pipeline import Pipeline

_OKAY, _SLVERR = 0, 2

AXI_LITE = {
    "awaddr": In(registers.ADDRESS_BITS), "awprot": In(3), "awvalid": In(1), "awready": Out(1),
    "wdata": In(32), "wstrb": In(4), "wvalid": In(1), "wready": Out(1),
    "bresp": Out(2), "bvalid": Out(1), "bready": In(1),
    "araddr": In(registers.ADDRESS_BITS), "arprot": In(3), "arvalid": In(1), "arready": Out(1),
    "rdata": Out(32), "rresp": Out(2), "rvalid": Out(1), "rready": In(1),
}  # fmt: skip


def expose(
    m: Module,
    outer: wiring.Component,
    prefix: str,
    inner: wiring.PureInterface,
    members: Mapping[str, wiring.Member],
) -> None:
    """Join these members of `inner` to those of `outer` that have the prefix before their names."""
    for name, member in members.items():
        inside, outside = getattr(inner, name), getattr(outer, f"{prefix}_{name}")
        m.d.comb += inside.eq(outside) if member.flow == In else outside.eq(inside)


def _word(address: Value) -> Value:
    return address[2:]


class RegisterFile(wiring.Component):
    """Answers one read and one write at a time, each within five clocks.

    A write that cannot be honoured changes nothing and gets SLVERR.

    Members
    -------
    awaddr, awprot, awvalid, awready, wdata, wstrb, wvalid, wready, bresp, bvalid, bready
        These are the write channels of an AXI4-Lite slave.
    araddr, arprot, arvalid, arready, rdata, rresp, rvalid, rready
        These are its read channels.
    busy : In(1)
        While this is high, writes to settings and tables are refused.
    resetting : In(1)
        While this is high, new reads and writes wait, and `errors` is cleared.
    faults : In(flags)
        Each high bit sets its flag in `errors`.
    cycles : In(CYCLE_BITS)
        The two cycle registers show this count.
    elements, views, boost, mode, errors : Out
        Each holds the value of the register with its name.
    control : Out(commands)
        The bits that are written to `CONTROL` pulse here.
    table_enables : Out(len(tables))
        A write to a table pulses that table's bit, in the order of `tables`.
    table_address, table_data : Out
        These hold that write's word address and its word.
    sinogram, image, filtered, filtered_odd, view_list, tile_list, row_list : Out
    sinogram_samples, image_pixels, slices, tiles, rows, oversampling, value_shift, sum_shift : Out
    weights, dark, count_scale, image_odd, turn_views, ring_turns : Out
        Each of the further `settings` adds an output, named after its register in lower case. These
        are the accelerator's.
    status, slices_done, clamped, events, last_view, last_place, image_flags, views_seen : In
        Each register in `shown` adds an input in the same way. These are the accelerator's.
    acknowledge, release : Out
        Each register in `pulsed` adds an output on which the written bits pulse, even while `busy`.
    """

    def __init__(
        self,
        core: Core,
        constants: Mapping[Register, int],
        tables: Mapping[Register, int],
        *,
        clock_hz: int | None = None,
        settings: Sequence[Setting] = (),
        shown: Mapping[Register, int] | None = None,
        pulsed: Mapping[Register, int] | None = None,
        commands: int = len(Control),
        flags: int = len(Errors),
    ) -> None:
        self._core, self._constants, self._tables = core, constants, tables
        self._clock_hz, self._settings, self._shown = clock_hz, settings, shown or {}
        self._pulsed = pulsed or {}
        further = {
            each.register.name.lower(): Out(range(each.high + 1), init=each.low)
            for each in settings
        }
        further |= {register.name.lower(): In(bits) for register, bits in self._shown.items()}
        further |= {register.name.lower(): Out(bits) for register, bits in self._pulsed.items()}
        super().__init__(
            {
                **AXI_LITE,
                "busy": In(1),
                "resetting": In(1),
                "faults": In(flags),
                "cycles": In(registers.CYCLE_BITS),
                "elements": Out(range(core.max_elements + 1), init=registers.MIN_ELEMENTS),
                "views": Out(range(core.max_views + 1), init=core.views_per_weight),
                "boost": Out(BOOST_BITS),
                "mode": Out(len(Mode)),
                "errors": Out(flags),
                "control": Out(commands),
                "table_enables": Out(len(tables)),
                "table_address": Out(registers.ADDRESS_BITS - 2),
                "table_data": Out(32),
                **further,
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        refused = self._write(m)
        self._read(m)
        with m.If(self.control.any() | self.resetting):
            m.d.sync += self.errors.eq(0)
        with m.Else():
            m.d.sync += self.errors.eq(
                self.errors | self.faults | Mux(refused, int(Errors.REFUSED_WRITE), 0)
            )
        return m

    def _write(self, m: Module) -> Signal:
        """The master holds address and data until `ready`, which is given once they are decoded."""
        core, pipe = self._core, Pipeline(m)
        address = pipe.register(_word(self.awaddr), "write_address")
        word = pipe.register(self.wdata, "write_word")
        whole = pipe.register(self.wstrb.all(), "whole")
        # The tables may lie far off, and decoding leaves time for the way there.
        way = 2 * core.wire_stages
        m.d.comb += self.table_address.eq(pipe.delay(address, way, "table_address"))
        m.d.comb += self.table_data.eq(pipe.delay(word, way, "table_data"))
        # An accelerator's many settings spread `word` over the chip, so its checks get a copy.
        copies = int(bool(self._settings))
        checked = pipe.delay(word, copies, "checked")

        def is_at(register: registers.Register, words: int = 1) -> Value:
            low = bits_for(words)
            matches = address[low:] == register.address >> (2 + low)
            return pipe.register(whole & matches, f"is_{register.name.lower()}")

        def in_range(low: int, high: int, name: str) -> Value:
            bits = high.bit_length()
            fits = ~checked[bits:].any() & (checked[:bits] >= low) & (checked[:bits] <= high)
            return pipe.register(fits, f"{name}_in_range")

        settings = [
            (self.elements, is_at(registers.ELEMENTS)
                & in_range(registers.MIN_ELEMENTS, core.max_elements, "elements")),
            (self.views, is_at(registers.VIEWS) & in_range(1, core.max_views, "views")
                & ~word[: core.views_per_weight - 1].any()),
            (self.mode, is_at(registers.MODE) & in_range(0, (1 << len(Mode)) - 1, "mode")),
        ]  # fmt: skip
        if registers.BOOST in registers.words(core):
            fits = in_range(0, registers.MOST_BOOST, "boost")
            settings.append((self.boost, is_at(registers.BOOST) & fits))
        for register, low, high, step in self._settings:
            name = register.name.lower()
            fits = ~checked[: bits_for(step)].any()
            if high - low < 2**32 - 1:
                fits &= in_range(low, high, name)
            settings.append((getattr(self, name), is_at(register) & fits))
        tables = Cat(is_at(table, words) for table, words in self._tables.items())
        is_control = is_at(registers.CONTROL)
        is_setup = Cat(tables, *(chosen for _, chosen in settings)).any()

        stage = Signal(2 + copies)
        decoded = stage[-1]
        is_command = is_control
        for register in self._pulsed:
            is_command |= (is_this := is_at(register))
            m.d.sync += getattr(self, register.name.lower()).eq(Mux(decoded & is_this, word, 0))
        refused = Signal()
        setting = Signal(len(settings))
        idle = ~stage.any() & ~self.awready & ~self.bvalid & ~self.resetting
        m.d.sync += [
            stage.eq(Cat(idle & self.awvalid & self.wvalid, stage[:-1])),
            self.awready.eq(decoded),
            self.wready.eq(decoded),
            self.control.eq(Mux(decoded & is_control, word, 0)),
            self.table_enables.eq(Mux(decoded & ~self.busy, tables, 0)),
            setting.eq(Mux(decoded & ~self.busy, Cat(chosen for _, chosen in settings), 0)),
            refused.eq(decoded & ~is_command & (self.busy | ~is_setup)),
        ]
        for chosen, (register, _) in zip(setting, settings, strict=True):
            with m.If(chosen):
                m.d.sync += register.eq(word)
        with m.If(self.bready):
            m.d.sync += self.bvalid.eq(0)
        with m.If(self.awready):
            m.d.sync += [self.bvalid.eq(1), self.bresp.eq(Mux(refused, _SLVERR, _OKAY))]
        return refused

    def _read(self, m: Module) -> None:
        pipe = Pipeline(m)
        contents: dict[registers.Register, Value | int] = {
            **self._constants,
            registers.CONTROL: 0,
            **dict.fromkeys(self._pulsed, 0),
            registers.STATUS: self.busy,
            registers.ERRORS: self.errors,
            registers.CYCLES_LOW: self.cycles[:32],
            registers.CYCLES_HIGH: self.cycles[32:],
            registers.ELEMENTS: self.elements,
            registers.VIEWS: self.views,
            registers.MODE: self.mode,
        }
        if registers.BOOST in registers.words(self._core):
            contents[registers.BOOST] = self.boost
        if self._clock_hz is not None:
            contents[registers.CLOCK_HZ] = self._clock_hz
        for register in (*(each.register for each in self._settings), *self._shown):
            contents = {
                key: word for key, word in contents.items() if key.address != register.address
            }
            contents[register] = getattr(self, register.name.lower())
        bits = bits_for(max(register.address for register in contents) // 4 + 1)
        address = pipe.register(_word(self.araddr)[:bits], "read_address")
        beyond = pipe.register(_word(self.araddr)[bits:].any(), "beyond")
        chosen = {
            register: pipe.register(
                ~beyond & (address == register.address // 4), f"reads_{register.name.lower()}"
            )
            for register in contents
        }
        words = [Mux(chosen[register], value, 0) for register, value in contents.items()]
        decoding = Signal()
        waiting = ~self.arready & ~self.rvalid & ~self.resetting & ~self.control.any()
        m.d.sync += [decoding.eq(waiting & self.arvalid & ~decoding), self.arready.eq(decoding)]
        with m.If(self.rready):
            m.d.sync += self.rvalid.eq(0)
        with m.If(self.arready):
            m.d.sync += [self.rvalid.eq(1), self.rdata.eq(reduce(operator.or_, words))]
            m.d.sync += self.rresp.eq(Mux(Cat(*chosen.values()).any(), _OKAY, _SLVERR))
