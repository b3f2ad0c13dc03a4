"""The core behind cocotbext-axi's drivers, with the AXI rules watched throughout."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Self

import cocotb
import numpy as np
from cocotb.triggers import RisingEdge, gather
from cocotbext.axi import (
    AxiStreamBus,
    AxiStreamSink,
    AxiStreamSource,
)

from fanbeam import model
from fanbeam.common.arrays import Ints
from fanbeam.core import registers
from fanbeam.core.job import Job, Setup, Words
from fanbeam.core.registers import Control, Errors
from fanbeam.model import stimulus
from fanbeam.sim.benches.bench import assert_equal
from fanbeam.sim.benches.registers import RegisterBench

_OUTPUTS = ("s_axis_tready", "m_axis_tdata", "m_axis_tvalid", "m_axis_tlast", "busy", "error")


class AxiBench(RegisterBench):
    def __init__(self, dut: Any) -> None:
        super().__init__(dut, "core")
        ports, wires = self.ports, (self["clk"], self["rst"])
        self.source = AxiStreamSource(
            AxiStreamBus.from_prefix(ports, "s_axis"), *wires, byte_lanes=1
        )
        self.sink = AxiStreamSink(AxiStreamBus.from_prefix(ports, "m_axis"), *wires, byte_lanes=1)
        self._dropping_work = False

    @classmethod
    async def start(cls, dut: Any, idle: str = "never", pressure: str = "never") -> Self:
        bench = cls(dut)
        await bench.reset()
        bench.stall_ends(idle, bench.source)
        bench.stall_ends(pressure, bench.sink)
        pixel = ("m_axis_tvalid", "m_axis_tready", "m_axis_tdata", "m_axis_tlast")
        cocotb.start_soon(bench.watch_hold(*pixel, excused=lambda: bench._dropping_work))
        bench.watch_outputs(_OUTPUTS)
        return bench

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
        if core.cone:
            return stimulus.random_setup(core, np.random.default_rng(0), views, elements, mode)
        usual = stimulus.random_setup(core, np.random.default_rng(0), views, longest, mode)
        arc = usual.arc and replace(usual.arc, taper=usual.arc.taper[:elements])
        return replace(usual, preweights=usual.preweights[:elements], arc=arc)

    def random_job(self, views: int, elements: int, mode: str, spans: Sequence[int]) -> Job:
        setup = self.usual_setup(views, elements, mode)
        return stimulus.random_job(self.core, self.rng, setup, spans)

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
