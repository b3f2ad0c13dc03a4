"""The generated Verilog, compiled and run clock by clock."""

import ctypes
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from fanbeam import gateware
from fanbeam.common.arrays import Progress
from fanbeam.common.cache import with_notice
from fanbeam.core import Core
from fanbeam.core.file import core_text
from fanbeam.core.formats import SPAN
from fanbeam.core.job import Words
from fanbeam.errors import FanbeamError
from fanbeam.gateware.verilog.convert import to_verilog
from fanbeam.sim.compiler import compile_library
from fanbeam.sim.generated import cached_verilog

_TOP = "fanbeam_core"
_DRIVER = Path(__file__).with_name("driver.cpp")
_CLOCKS_AT_ONCE = 20_000


class _Transfer(ctypes.Structure):
    _fields_ = (
        ("words", ctypes.c_void_p),
        ("lasts", ctypes.c_void_p),
        ("word_count", ctypes.c_int64),
        ("words_sent", ctypes.c_int64),
        ("pixels", ctypes.c_void_p),
        ("pixel_count", ctypes.c_int64),
        ("pixels_received", ctypes.c_int64),
    )


def _verilog(core: Core) -> str:
    return cached_verilog(core_text(core), lambda: to_verilog(gateware.AxiCore(core), _TOP))


def _build(core: Core, verilog: str | None) -> Path:
    def compile_core() -> Path:
        return compile_library(verilog or _verilog(core), _TOP, _DRIVER)

    return with_notice("compiling the simulator, once for this core", compile_core, delay=2)


class Simulator:
    """A `CorePort` that offers the simulated core a word, and takes a pixel, in every clock.

    `verilog` stands in for the generated text of module `fanbeam_core`: a netlist of it, say.
    """

    def __init__(self, core: Core, verilog: str | None = None) -> None:
        self._library = library = ctypes.CDLL(str(_build(core, verilog)))
        library.open_core.restype = ctypes.c_void_p
        library.read_register.restype = ctypes.c_int64
        self._handle = ctypes.c_void_p(library.open_core())
        # No word or pixel moves while the views inside are filtered, loaded and backprojected.
        per_value = 64 + 4 * core.binary_kernel.powers if core.folded else 4
        per_view = SPAN * core.tile_spans + core.max_elements * per_value
        self._patience = 32 * (per_view + 2 * core.lane_words) + _CLOCKS_AT_ONCE

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._library.close_core(self._handle)

    def write(self, writes: Sequence[tuple[int, int]]) -> None:
        for address, word in writes:
            if self._library.write_register(self._handle, address, ctypes.c_uint32(word)):
                raise FanbeamError(f"the simulated core did not take a write to {address:#x}")

    def read(self, addresses: Sequence[int]) -> list[int]:
        words = [self._library.read_register(self._handle, address) for address in addresses]
        if min(words) < 0:
            raise FanbeamError("the simulated core did not answer a read")
        return words

    def stream(
        self, packets: Iterable[Words], words: int, pixels: int, progress: Progress
    ) -> NDArray[np.int32]:
        received = np.zeros(pixels, dtype=np.int32)
        transfer = _Transfer(pixels=received.ctypes.data, pixel_count=pixels)
        sent = 0
        for packet in packets:
            contents = np.ascontiguousarray(packet, dtype=np.uint16)
            lasts = np.arange(len(packet)) == len(packet) - 1
            transfer.words, transfer.lasts = contents.ctypes.data, lasts.ctypes.data
            transfer.word_count, transfer.words_sent = len(packet), 0
            self._pump(transfer, "words_sent", len(packet))
            sent += len(packet)
            progress(sent, words)
        self._pump(transfer, "pixels_received", pixels)
        return received

    def _pump(self, transfer: _Transfer, counter: str, goal: int) -> None:
        idle = 0
        while getattr(transfer, counter) < goal:
            before = transfer.words_sent + transfer.pixels_received
            self._library.pump(
                self._handle, ctypes.byref(transfer), ctypes.c_int64(_CLOCKS_AT_ONCE)
            )
            moved = transfer.words_sent + transfer.pixels_received > before
            idle = 0 if moved else idle + _CLOCKS_AT_ONCE
            if idle > self._patience:
                raise FanbeamError(f"the simulated core has moved nothing for {idle} clocks")
