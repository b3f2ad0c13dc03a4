"""The two ends of a block's streams: ports NAME_payload, NAME_valid and NAME_ready."""

from collections.abc import Iterable

import cocotb
import numpy as np
from cocotb.task import Task

from fanbeam.common.arrays import Ints
from fanbeam.core.formats import GAIN_BITS, SAMPLE_BITS
from fanbeam.model.integers import signed, unsigned
from fanbeam.sim.benches.bench import Bench, assert_equal, now


def marked(rows: Ints, bits: int) -> Ints:
    """Payloads of `bits`, with one bit above them that marks the last of each row."""
    last = np.arange(rows.shape[-1]) == rows.shape[-1] - 1
    return np.ravel(unsigned(rows, bits) | last.astype(np.int64) << bits)


def with_gains(samples: Ints, gains: Ints) -> Ints:
    """The payloads that the preweighter and the filter take."""
    words = unsigned(samples, SAMPLE_BITS) | gains[:, None] << SAMPLE_BITS
    return marked(words, SAMPLE_BITS + GAIN_BITS)


class _End:
    def __init__(self, bench: Bench, name: str, stalls: str) -> None:
        self._bench = bench
        self._payload, self._valid, self._ready = (
            bench[f"{name}_{part}"] for part in ("payload", "valid", "ready")
        )
        self._paused = False
        self.times: list[int] = []
        """When each word moved."""
        cocotb.start_soon(bench.stall(stalls, lambda paused: setattr(self, "_paused", paused)))


class Sender(_End):
    def __init__(self, bench: Bench, name: str, stalls: str) -> None:
        super().__init__(bench, name, stalls)
        self._valid.value = 0

    def send(self, payloads: Ints) -> Task[None]:
        """Begins at once. Await the result to wait for the last word."""
        return cocotb.start_soon(self._send(payloads.ravel().tolist()))

    async def _send(self, payloads: Iterable[int]) -> None:
        edge, rng = self._bench.edge, self._bench.rng
        for payload in payloads:
            while self._paused:
                self._valid.value = 0
                self._payload.value = int(rng.integers(1 << len(self._payload)))
                await edge
            self._valid.value = 1
            self._payload.value = payload
            await edge
            while not self._ready.value:
                await edge
            self.times.append(now())
        self._valid.value = 0


class Receiver(_End):
    def __init__(self, bench: Bench, name: str, stalls: str) -> None:
        super().__init__(bench, name, stalls)
        self._ready.value = 0
        cocotb.start_soon(bench.watch_hold(f"{name}_valid", f"{name}_ready", f"{name}_payload"))

    async def receive(self, count: int) -> Ints:
        payloads: list[int] = []
        while len(payloads) < count:
            self._ready.value = ready = not self._paused
            await self._bench.edge
            if ready and self._valid.value:
                payloads.append(int(self._payload.value))
                self.times.append(now())
        self._ready.value = 0
        return np.array(payloads)

    async def expect(self, rows: Iterable[Ints], clocks: int) -> None:
        """These rows of signed values come within `clocks`, each with its last one marked."""
        bits, wanted = len(self._payload) - 1, list(rows)
        found = await self._bench.within(clocks, self.receive(sum(map(len, wanted))))
        assert_equal(signed(found, bits), np.concatenate(wanted), "values")
        marks = [marked(row, bits) >> bits for row in wanted]
        assert_equal(found >> bits, np.concatenate(marks), "marks of the last value")
        await self._bench.clocks(64)
        assert not self._valid.value, "more values came than the model has"
