"""A board's design in the compiled simulator, behind a pseudo-terminal."""

import ctypes
import os
import random
import select
import time
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any

from fanbeam.errors import FanbeamError
from fanbeam.gateware.serial.serial_core import BUSY_LED, SerialCore
from fanbeam.gateware.verilog.convert import to_verilog
from fanbeam.sim.compiler import compile_library
from fanbeam.sim.served import ServedBoard

TOP = "fanbeam_board"
_STEP_SECONDS = 0.002
_MOST_SLOTS = 256
_QUIET_SLOTS = 1024
"""Byte times without traffic after which a board that is not busy is left to doze."""


class SerialPins:
    """Compiled Verilog with ports clk, rst, rx, tx and leds, run a byte time at a time."""

    def __init__(self, verilog: str, clocks_per_bit: float) -> None:
        driver = Path(__file__).with_name("emulator.cpp")
        self._library = library = ctypes.CDLL(str(compile_library(verilog, TOP, driver)))
        handle, size, data = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_char_p
        signatures: list[tuple[Any, ...]] = [
            (library.board_open, handle, ctypes.c_double),
            (library.board_close, None, handle),
            (library.board_run, size, handle, data, size, size, data),
            (library.board_clocks, ctypes.c_uint64, handle),
            (library.board_leds, ctypes.c_uint, handle),
        ]
        for function, result, *arguments in signatures:
            function.restype, function.argtypes = result, arguments
        self._board = library.board_open(clocks_per_bit)
        # At exit a thread may still be running the model.
        weakref.finalize(self, library.board_close, self._board).atexit = False

    @classmethod
    def of(cls, design: SerialCore) -> "SerialPins":
        return cls(to_verilog(design, TOP), float(design.clocks_per_bit))

    def run(self, data: bytes, slots: int) -> bytes:
        """Send `data`, let `slots` byte times pass in all, and return what came out."""
        slots = max(slots, len(data))
        output = ctypes.create_string_buffer(2 * slots + 2)
        count = self._library.board_run(self._board, data, len(data), slots, output)
        return output.raw[:count]

    @property
    def clocks(self) -> int:
        return int(self._library.board_clocks(self._board))

    @property
    def leds(self) -> int:
        return int(self._library.board_leds(self._board))


class Noise:
    """One wire, on which each byte is corrupted with one chance and dropped with another."""

    def __init__(self, corrupt: float = 0.0, drop: float = 0.0, seed: int = 0) -> None:
        self.corrupt, self.drop = corrupt, drop
        self.carried = self.corrupted = self.dropped = 0
        self._random = random.Random(seed)

    def __call__(self, data: bytes) -> bytes:
        self.carried += len(data)
        if not self.corrupt and not self.drop:
            return data
        result = bytearray()
        for byte in data:
            draw = self._random.random()
            if draw < self.drop:
                self.dropped += 1
                continue
            if draw < self.drop + self.corrupt:
                self.corrupted += 1
                byte ^= self._random.randrange(1, 256)
            result.append(byte)
        return bytes(result)


class Emulator(ServedBoard):
    """A board that any serial program can open at `port`. It outlives its hosts."""

    def __init__(
        self, pins: SerialPins, *, to_board: Noise | None = None, from_board: Noise | None = None
    ) -> None:
        if not hasattr(os, "openpty"):
            raise FanbeamError("the emulator needs pseudo-terminals; run it on Linux, macOS or WSL")
        import tty

        self.pins = pins
        self.to_board, self.from_board = to_board or Noise(), from_board or Noise()
        # The host's end stays open here too, or the terminal would hang up between hosts.
        self._board_end, self._host_end = os.openpty()
        tty.setraw(self._host_end)
        os.set_blocking(self._board_end, False)
        super().__init__(os.ttyname(self._host_end))

    def serve(self) -> None:
        backlog = bytearray()
        slots, quiet = 1, 0
        try:
            while not self._stopping.is_set():
                dozing = quiet > _QUIET_SLOTS and not self.pins.leds >> BUSY_LED & 1
                if select.select([self._board_end], [], [], 0.05 if dozing else 0)[0]:
                    backlog += self.to_board(os.read(self._board_end, 1 << 16))
                started = time.monotonic()
                output = self.pins.run(bytes(backlog[:slots]), slots)
                quiet = 0 if backlog or output else quiet + slots
                del backlog[:slots]
                # As in a real bridge, what no host reads is lost once the buffer is full.
                with suppress(BlockingIOError):
                    os.write(self._board_end, self.from_board(output))
                was_quick = time.monotonic() - started < _STEP_SECONDS
                slots = min(2 * slots, _MOST_SLOTS) if was_quick else max(slots // 2, 1)
        finally:
            os.close(self._board_end)
            os.close(self._host_end)
