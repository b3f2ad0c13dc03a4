"""The core behind cocotbext-axi's drivers, with the AXI rules watched throughout."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import cocotb
import numpy as np
from cocotb.triggers import RisingEdge, gather
from cocotbext.axi import (
    AxiLiteBus,
    AxiLiteMaster,
    AxiResp,
    AxiStreamBus,
    AxiStreamSink,
    AxiStreamSource,
)

from fanbeam import model
from fanbeam.arrays import Ints
from fanbeam.core import registers
from fanbeam.core.job import Job, Setup, Words
from fanbeam.core.registers import Control, Errors, Register
from fanbeam.model import stimulus
from fanbeam.sim.benches.bench import Bench, assert_equal

_OUTPUTS = (
    "s_axis_tready", "m_axis_tdata", "m_axis_tvalid", "m_axis_tlast", "s_axil_awready",
    "s_axil_wready", "s_axil_bresp", "s_axil_bvalid", "s_axil_arready", "s_axil_rdata",
    "s_axil_rresp", "s_axil_rvalid", "busy", "error",
)  # fmt: skip
_ACCESS_CLOCKS = 100


class AxiBench(Bench):
    _tables: ClassVar[dict[int, int]] = {}
    """What the tables hold, by address. They outlast resets, and are slow to write from here."""

    def __init__(self, dut: Any) -> None:
        super().__init__(dut, "core")
        logging.getLogger("cocotb.core").setLevel(logging.ERROR)
        ports, wires = self.ports, (self["clk"], self["rst"])
        self.source = AxiStreamSource(
            AxiStreamBus.from_prefix(ports, "s_axis"), *wires, byte_lanes=1
        )
        self.sink = AxiStreamSink(AxiStreamBus.from_prefix(ports, "m_axis"), *wires, byte_lanes=1)
        self.master = AxiLiteMaster(AxiLiteBus.from_prefix(ports, "s_axil"), *wires)
        self._dropping_work = False

    @classmethod
    async def start(cls, dut: Any, idle: str = "never", pressure: str = "never") -> Self:
        bench = cls(dut)
        await bench.reset()
        bench.stall_ends(idle, bench.source)
        bench.stall_ends(pressure, bench.sink)
        pixel = ("m_axis_tvalid", "m_axis_tready", "m_axis_tdata", "m_axis_tlast")
        for watch in (
            bench.watch_hold(*pixel, excused=lambda: bench._dropping_work),
            bench.watch_hold("s_axil_bvalid", "s_axil_bready", "s_axil_bresp"),
            bench.watch_hold("s_axil_rvalid", "s_axil_rready", "s_axil_rdata", "s_axil_rresp"),
        ):
            cocotb.start_soon(watch)
        if "icarus" in cocotb.SIM_NAME.lower():
            for port in _OUTPUTS:
                cocotb.start_soon(bench._watch_defined(port))
        return bench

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

    async def drop_work(self, how: str) -> None:
        """Stop sending, reset by the `pin` or by the `register`, and forget any pixels."""
        self.source.clear()
        if how == "pin":
            await self.reset()
        else:
            self.source.assert_reset()
            self._dropping_work = True
            await self.write(registers.CONTROL, Control.RESET)
            await self.read(registers.STATUS)
            self._dropping_work = False
            self.sink.assert_reset()
        self.sink.clear()

    def usual_setup(self, views: int, elements: int, mode: str) -> Setup:
        """A random set-up whose tables are those of the tests before, to save their writes."""
        core, longest = self.core, self.core.max_elements
        usual = stimulus.random_setup(core, np.random.default_rng(0), views, longest, mode)
        arc = usual.arc and replace(usual.arc, taper=usual.arc.taper[:elements])
        return replace(usual, preweights=usual.preweights[:elements], arc=arc)

    def random_job(self, views: int, elements: int, mode: str, spans: Sequence[int]) -> Job:
        setup = self.usual_setup(views, elements, mode)
        return stimulus.random_job(self.core, self.rng, setup, spans)

    async def set_up(self, setup: Setup) -> None:
        for address, word in setup.writes():
            if self._tables.get(address) != word:
                self._tables.pop(address, None)
                assert await self.try_write(address, word), f"a write to {address:#x} was refused"
            if address >= registers.ARC.address:
                self._tables[address] = word

    def send(self, packets: Iterable[Words]) -> None:
        for packet in packets:
            self.source.send_nowait(packet.tolist())

    async def receive(self, job: Job) -> list[Ints]:
        """The pixels up to each TLAST."""

        async def tiles() -> list[Ints]:
            frames = [await self.sink.recv() for _ in job.tiles]
            await self.source.wait()
            return [
                np.array(each.tdata, np.uint32).view(np.int32).astype(np.int64) for each in frames
            ]

        return await self.within(stimulus.ample_clocks(job), tiles())

    async def expect(self, job: Job, errors: int = 0) -> None:
        """The model's pixels and flags come, with these flags besides, and the core is idle."""
        tiles, expected = await self.receive(job), model.run(job)
        assert_equal([len(tile) for tile in tiles], [t.pixels for t in job.tiles], "tile lengths")
        assert_equal(np.concatenate(tiles), expected.pixels, "pixels")
        await self.expect_idle(expected.errors | errors)

    async def expect_idle(self, errors: int) -> None:
        status, found = await gather(self.read(registers.STATUS), self.read(registers.ERRORS))
        assert found == errors, f"the flags are {Errors(found)!r}, not {Errors(errors)!r}"
        assert status == 0 and not self["busy"].value, "the core stays busy"
        assert self["error"].value == bool(errors), "the error pin differs from the flags"
        assert self.sink.empty() and not self["m_axis_tvalid"].value, "there are pixels to spare"

    async def run(self, job: Job, packets: Iterable[Words] | None = None, errors: int = 0) -> None:
        """One scan, with no reset before it. `packets` stand in for the job's own."""
        await self.write(registers.CONTROL, Control.CLEAR)
        await self.set_up(job.setup)
        self.send(job.packets() if packets is None else packets)
        await self.expect(job, errors)

    async def until(self, port: str, job: Job) -> None:
        async def rise() -> None:
            if not self[port].value:
                await RisingEdge(self[port])

        await self.within(stimulus.ample_clocks(job), rise())
