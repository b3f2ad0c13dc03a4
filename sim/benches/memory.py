"""A core on a memory bus, with cocotbext-axi's memory behind it and its every access watched."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import cocotb
import numpy as np
from cocotb.triggers import First, RisingEdge, Timer
from cocotbext.axi import AxiBus, AxiSlave

from fanbeam.core import accelerator as layout
from fanbeam.core.accelerator import ALIGNMENT, Accelerator, Errors, Program, Status
from fanbeam.core.job import Samples
from fanbeam.core.live import IMAGE_ODD
from fanbeam.core.registers import Register
from fanbeam.model import programs
from fanbeam.model.accelerator import clamped_counts, run_slice, stored_views
from fanbeam.sim.benches.bench import PERIOD_NS, assert_equal
from fanbeam.sim.benches.registers import RegisterBench

_WRITABLE = (layout.IMAGE, layout.FILTERED, layout.FILTERED_ODD, IMAGE_ODD)
_QUIET_CLOCKS = 30_000
"""Longer than any of these small runs leaves the bus alone."""
_ADDRESS = ("valid", "ready", "addr", "len", "size", "burst")


class Buffers:
    """All the memory that there is. Whatever reaches outside it is listed in `strays`.

    The access numbered `failing`, of those to `failing_in`, gets SLVERR.
    """

    def __init__(self) -> None:
        self.addresses: dict[Register, int] = {}
        self.bytes: dict[Register, bytearray] = {}
        self.strays: list[str] = []
        self.accesses = 0
        self.failing_in: tuple[Register, str] | None = None
        self.failing = 0

    def _find(self, address: int, length: int, verb: str) -> tuple[bytearray, slice]:
        self.accesses += 1
        for name, contents in self.bytes.items():
            start = address - self.addresses[name]
            end = len(contents) + -len(contents) % ALIGNMENT * (verb == "read")
            if 0 <= start <= end - length and (verb == "read" or name in _WRITABLE):
                self.failing -= (name, verb) == self.failing_in
                if (name, verb) == self.failing_in and self.failing == -1:
                    raise OSError("as asked")
                return contents, slice(start, start + length)
        self.strays.append(f"{verb} {length} bytes at {address:#x}")
        raise OSError("outside the buffers")

    async def read(self, address: int, length: int) -> bytes:
        contents, span = self._find(address, length, "read")
        return bytes(contents[span]).ljust(length, b"\xa5")

    async def write(self, address: int, data: bytes) -> None:
        contents, span = self._find(address, len(data), "write")
        contents[span] = data


class MemoryBench(RegisterBench):
    def __init__(self, dut: Any) -> None:
        super().__init__(dut, "memory_core")
        bits, live = len(self["m_axi_wdata"]), hasattr(self.ports, "s_axis_tdata")
        self.accelerator = Accelerator(core=self.core, bus_bits=bits, live=live)
        self.buffers = Buffers()
        bus = AxiBus.from_prefix(self.ports, "m_axi")
        self.memory = AxiSlave(bus, self["clk"], self["rst"], target=self.buffers)

    @classmethod
    async def start(cls, dut: Any, asking: str = "never", answering: str = "never") -> Self:
        """The memory stalls so when it is asked, and so when it answers."""
        bench = cls(dut)
        await bench.reset()
        writes, reads = bench.memory.write_if, bench.memory.read_if
        bench.stall_ends(asking, reads.ar_channel, writes.aw_channel, writes.w_channel)
        bench.stall_ends(answering, reads.r_channel, writes.b_channel)
        for channel in (reads.ar_channel, reads.r_channel, writes.aw_channel, writes.b_channel):
            channel.queue_occupancy_limit = int(bench.rng.choice([1, 40]))
        held = [[f"{prefix}{port}" for port in _ADDRESS] for prefix in ("ar", "aw")]
        for ports in (*held, ["wvalid", "wready", "wdata", "wstrb", "wlast"]):
            cocotb.start_soon(bench.watch_hold(*(f"m_axi_{port}" for port in ports)))
        bench.watch_outputs(["irq", "m_axi_arvalid", "m_axi_awvalid", "m_axi_wvalid"])
        return bench

    def random_run(
        self, views: int, elements: int, mode: str, spans: Sequence[int], slices: int
    ) -> tuple[Program, Samples]:
        """Its tables are those of the tests before, to save their writes."""
        longest = self.accelerator.filter_core.max_elements
        rng = np.random.default_rng(0)
        usual = programs.random_setup(self.accelerator, rng, views, longest, mode)
        arc = usual.arc and replace(usual.arc, taper=usual.arc.taper[:elements])
        setup = replace(usual, preweights=usual.preweights[:elements], arc=arc)
        return programs.random_run(self.accelerator, self.rng, setup, spans, slices)

    async def lay_out(self, program: Program, contents: dict[Register, bytes]) -> None:
        """Put these buffers and the lists anywhere, some across 4 KiB or at the very top."""
        contents = contents | {
            layout.VIEW_LIST: program.view_list.astype("<u2").tobytes(),
            layout.TILE_LIST: program.tile_list.astype("<u2").tobytes(),
            layout.ROW_LIST: program.row_list.astype("<u2").tobytes(),
        }
        await self.set_up(program)
        self.buffers.bytes.clear()
        regions = self.rng.permutation(len(contents))
        for region, (name, data) in zip(regions, contents.items(), strict=True):
            address = (int(region) << 29) + 0x10000 - ALIGNMENT * int(self.rng.integers(20))
            if region == len(contents) - 1:
                address = (2**32 - max(len(data), 1)) // ALIGNMENT * ALIGNMENT
            self.buffers.addresses[name], self.buffers.bytes[name] = address, bytearray(data)
            await self.write(name, address)

    async def begin(self, program: Program, samples: Samples) -> None:
        filtered = 2 * program.setup.views * program.setup.elements
        contents = {
            layout.SINOGRAM: samples.astype("<i2").tobytes(),
            layout.IMAGE: self.rng.bytes(4 * program.image_pixels * len(samples)),
            layout.FILTERED: self.rng.bytes(filtered),
            layout.FILTERED_ODD: self.rng.bytes(filtered * (len(samples) > 1)),
        }
        if program.weights is not None:
            contents[layout.WEIGHTS] = program.weights.astype("<u2").tobytes()
        await self.lay_out(program, contents)
        await self.write(layout.SINOGRAM_SAMPLES, samples.shape[1])
        await self.write(layout.SLICES, len(samples))
        await self.write(layout.CONTROL, program.start)
        await self.clocks(4)

    async def end(self, errors: int) -> None:
        """`irq` rises with just these flags, when the bus has nothing left to do."""

        async def rise() -> None:
            seen = None
            while not self["irq"].value:
                assert seen != (seen := self.buffers.accesses), "the run hangs"
                await First(RisingEdge(self["irq"]), Timer(_QUIET_CLOCKS * PERIOD_NS, "ns"))

        await self.within(50_000 + 400 * sum(map(len, self.buffers.bytes.values())), rise())
        writes, reads, accesses = self.memory.write_if, self.memory.read_if, self.buffers.accesses
        assert reads.r_channel.idle() and writes.b_channel.idle(), "irq came before an answer"
        found = await self.read(layout.ERRORS)
        assert not self.buffers.strays, f"outside the buffers: {self.buffers.strays[0]}"
        assert found == errors, f"the flags are {Errors(found)!r}, not {Errors(errors)!r}"
        assert await self.read(layout.STATUS) == Status.ENDED, "the run has not ended"
        await self.clocks(50)
        waiting = (reads.ar_channel, writes.aw_channel, writes.w_channel)
        offered = any(self[f"m_axi_{name}valid"].value for name in ("ar", "aw", "w"))
        is_quiet = all(channel.empty() for channel in waiting) and not offered
        assert is_quiet and self.buffers.accesses == accesses, "the bus is in use after irq"

    async def expect_images(self, program: Program, samples: Samples) -> int:
        """As many as are said to be done equal the model's. Gives their number."""
        done = await self.read(layout.SLICES_DONE)
        images = np.frombuffer(self.buffers.bytes[layout.IMAGE], "<i4").reshape(len(samples), -1)
        for image, sinogram in zip(images[:done], samples, strict=False):
            expected, errors = run_slice(self.accelerator, program, sinogram)
            assert not errors, f"an image with {errors!r} is said to be done"
            assert_equal(image, expected, "pixels")
        return done

    async def run(self, program: Program, samples: Samples) -> None:
        await self.begin(program, samples)
        await self.end(0)
        assert await self.expect_images(program, samples) == len(samples), "slices are missing"
        clamped = sum(clamped_counts(program, sinogram) for sinogram in samples)
        assert await self.read(layout.CLAMPED) == clamped, f"CLAMPED is not {clamped}"
        # Coarse pixels can hide a filtered value's last bit.
        last = self.buffers.bytes[layout.FILTERED if len(samples) % 2 else layout.FILTERED_ODD]
        expected, _ = stored_views(self.accelerator, program, samples[-1])
        assert_equal(np.frombuffer(last, "<i2"), expected, "filtered values")
