"""What every bench needs: the core, a clock, resets, stalls and equality."""

import json
import random
from collections.abc import Callable, Coroutine, Iterable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.simtime import get_sim_time
from cocotb.triggers import ClockCycles, RisingEdge, SimTimeoutError, Timer, with_timeout
from numpy.typing import ArrayLike

from fanbeam.common.arrays import Ints
from fanbeam.core import Core, load_core
from fanbeam.core.job import Setup

PERIOD_NS = 10
STALLS = [
    ("never", "never"), ("briefly", "never"), ("never", "briefly"), ("briefly", "long"),
    ("long", "briefly"),
]  # fmt: skip
"""How the sender idles, and how the receiver pushes back."""
_LONGEST_STALL = {"briefly": 3, "long": 400}

crossing_stalls = cocotb.parametrize((("idle", "pressure"), STALLS))
_Result = TypeVar("_Result")


@cache
def bench_core() -> Core:
    return load_core("core.toml")


def now() -> int:
    """In clocks."""
    return round(get_sim_time("ns")) // PERIOD_NS


def assert_equal(found: ArrayLike, expected: ArrayLike, what: str) -> None:
    got, wanted = np.ravel(found), np.ravel(expected)
    assert len(got) == len(wanted), f"{len(got)} {what} came, and the model has {len(wanted)}"
    wrong = np.flatnonzero(got != wanted)
    assert not len(wrong), (
        f"{len(wrong)} of {len(got)} {what} differ from the model; "
        f"number {wrong[0]} is {got[wrong[0]]}, not {wanted[wrong[0]]}"
    )


class Bench:
    """One block of the harness, with its clock running. `bench["name"]` is a port."""

    def __init__(self, dut: Any, block: str) -> None:
        self.ports = getattr(dut, block)
        self.core = bench_core()
        # cocotb seeds `random` from the run's seed and the test's name.
        self.rng = np.random.default_rng(random.getrandbits(64))
        timing = json.loads(Path("timing.json").read_text())[block]
        self.latency: int = timing["latency"]
        self.reset_clocks: int = timing["reset_clocks"]
        self.edge = RisingEdge(self["clk"])
        Clock(self["clk"], PERIOD_NS, "ns", impl="gpi").start(start_high=False)

    def __getitem__(self, port: str) -> Any:
        return getattr(self.ports, port)

    async def clocks(self, count: int) -> None:
        if count > 2:
            await Timer((count - 1) * PERIOD_NS + 1, "ns")
        await ClockCycles(self["clk"], 1 if count > 2 else count)

    async def reset(self, clocks: int = 1) -> None:
        await self.edge
        self["rst"].value = 1
        await self.clocks(clocks)
        self["rst"].value = 0

    async def load(self, table: str, contents: Ints) -> None:
        """Write a table through its port."""
        mask = (1 << len(self[f"{table}_data"])) - 1
        self[f"{table}_enable"].value = 1
        for address, word in enumerate(contents.tolist()):
            self[f"{table}_address"].value = address
            self[f"{table}_data"].value = word & mask
            await self.edge
        self[f"{table}_enable"].value = 0
        await self.clocks(8)

    async def load_lookup(self, setup: Setup) -> None:
        await self.load("reciprocal", setup.reciprocal)
        if not self.core.cone:
            await self.load("detector_map", setup.detector_map)

    async def pipe(self, inputs: dict[str, Ints], outputs: Iterable[str]) -> Ints:
        """Give the inputs new values each clock. Returns each output, `latency` clocks later."""
        count = len(next(iter(inputs.values())))
        found = []
        for clock in range(count + self.latency):
            for port, values in inputs.items():
                self[port].value = int(values[min(clock, count - 1)])
            await self.edge
            if clock >= self.latency:
                found.append([int(self[port].value) for port in outputs])
        return np.array(found).T

    async def within(self, clocks: int, work: Coroutine[Any, Any, _Result]) -> _Result:
        try:
            return await with_timeout(work, clocks * PERIOD_NS, "ns")
        except SimTimeoutError:
            raise AssertionError(f"hung: not done after {clocks} clocks") from None

    async def stall(self, kind: str, pause: Callable[[bool], None]) -> None:
        """Call `pause` with True and False in turn, at random times."""
        pause(False)
        while kind != "never":
            for paused in (True, False):
                await self.clocks(int(self.rng.integers(1, _LONGEST_STALL[kind] + 1)))
                pause(paused)

    async def watch_hold(
        self, valid: str, ready: str, *payload: str, excused: Callable[[], bool] = lambda: False
    ) -> None:
        """An offered word stays as it is until it is taken."""
        offered = None
        while True:
            await self.edge
            is_valid = self[valid].value == 1
            words = [self[port].value for port in payload] if is_valid else None
            if offered is not None and not excused():
                assert words == offered, f"{valid} fell, or its word changed, before {ready}"
            waits = self[ready].value == 0 and self["rst"].value == 0
            offered = words if waits else None
            if not is_valid and self[valid].value == 0:
                await RisingEdge(self[valid])

    def count_pulses(self, port: str) -> list[int]:
        """A list that gains the time of each rise of this port."""
        times: list[int] = []

        async def count() -> None:
            while True:
                await RisingEdge(self[port])
                times.append(now())

        cocotb.start_soon(count())
        return times

    def view_lengths(self) -> list[int]:
        """The shortest, one by chance and the longest."""
        longest = self.core.max_elements
        return [2, int(self.rng.integers(3, longest)), longest]
