"""A core's AXI4-Lite port behind cocotbext-axi's master."""

import logging
from collections.abc import Iterable
from functools import partial
from typing import Any, ClassVar

import cocotb
from cocotbext.axi import AxiLiteBus, AxiLiteMaster, AxiResp

from fanbeam.core import registers
from fanbeam.core.accelerator import FLAT, Program
from fanbeam.core.job import Setup
from fanbeam.core.registers import Register
from fanbeam.sim.benches.bench import Bench

_OUTPUTS = ("awready", "wready", "bresp", "bvalid", "arready", "rdata", "rresp", "rvalid")
_ACCESS_CLOCKS = 100


class RegisterBench(Bench):
    _tables: ClassVar[dict[int, int]] = {}
    """What the tables hold, by address. They outlast resets, and are slow to write from here."""

    def __init__(self, dut: Any, block: str) -> None:
        super().__init__(dut, block)
        logging.getLogger(f"cocotb.{block}").setLevel(logging.ERROR)
        bus = AxiLiteBus.from_prefix(self.ports, "s_axil")
        self.master = AxiLiteMaster(bus, self["clk"], self["rst"])

    def watch_outputs(self, further: Iterable[str]) -> None:
        """Answers are held until taken, and neither they nor these ports are ever undefined."""
        for answer in (("bvalid", "bready", "bresp"), ("rvalid", "rready", "rdata", "rresp")):
            cocotb.start_soon(self.watch_hold(*(f"s_axil_{port}" for port in answer)))
        if "icarus" in cocotb.SIM_NAME.lower():
            for port in (*(f"s_axil_{port}" for port in _OUTPUTS), *further):
                cocotb.start_soon(self._watch_defined(port))

    def stall_ends(self, kind: str, *ends: Any) -> None:
        for end in ends:
            cocotb.start_soon(self.stall(kind, partial(setattr, end, "pause")))

    async def _watch_defined(self, port: str) -> None:
        while True:
            assert self[port].value.is_resolvable, f"{port} is {self[port].value}"
            await self[port].value_change

    async def try_write(self, address: int, word: int, size: int = 4) -> bool:
        """Whether the core took the write."""
        request = self.master.write(address, word.to_bytes(size, "little"))
        answer = await self.within(self.reset_clocks + 10 * _ACCESS_CLOCKS, request)
        assert answer.resp in (AxiResp.OKAY, AxiResp.SLVERR)
        return bool(answer.resp == AxiResp.OKAY)

    async def write(self, register: Register, word: int) -> None:
        assert await self.try_write(register.address, int(word)), f"{register.name} was refused"

    async def try_read(self, address: int) -> int | None:
        """None for SLVERR."""
        patience = self.reset_clocks + 10 * _ACCESS_CLOCKS
        answer = await self.within(patience, self.master.read(address, 4))
        assert answer.resp in (AxiResp.OKAY, AxiResp.SLVERR)
        return int.from_bytes(answer.data, "little") if answer.resp == AxiResp.OKAY else None

    async def read(self, register: Register) -> int:
        word = await self.try_read(register.address)
        assert word is not None, f"{register.name} could not be read"
        return word

    async def set_up(self, setup: Setup | Program) -> None:
        for address, word in setup.writes():
            if self._tables.get(address) != word:
                self._tables.pop(address, None)
                assert await self.try_write(address, word), f"a write to {address:#x} was refused"
            # A write to FLAT also stores the dark that came before it.
            if registers.ARC.address <= address < FLAT.address:
                self._tables[address] = word
