"""An Ethernet design, compiled, with frames going in and out at its RGMII pins."""

import ctypes
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fanbeam.core.udp_protocol import WIRE_HZ
from fanbeam.gateware.ethernet import layout
from fanbeam.gateware.ethernet.ethernet_core import EthernetCore
from fanbeam.gateware.verilog.convert import to_verilog
from fanbeam.sim.compiler import compile_library
from fanbeam.sim.generated import cached_verilog

TOP = "fanbeam_board"
PREAMBLE = bytes([layout.PREAMBLE] * (layout.PREAMBLE_BYTES - 1) + [layout.START_OF_FRAME])
_LONGEST = 4096


def board_verilog(design: EthernetCore) -> str:
    """Module `TOP`, with models of the cells that it uses."""
    cells = Path(__file__).with_name("cells.v").read_text()
    return f"`timescale 1ns / 1ps\n{to_verilog(design, TOP)}\n{cells}"


def cached_board_verilog(parameters: str, design: Callable[[], EthernetCore]) -> str:
    return cached_verilog(parameters, lambda: board_verilog(design()), Path(__file__).parent)


class RgmiiPins:
    """`now` counts byte times of 8 ns. A frame runs from its destination to its check."""

    def __init__(self, verilog: str, clock_hz: float) -> None:
        driver = Path(__file__).with_name("pins.cpp")
        self._library = library = ctypes.CDLL(str(compile_library(verilog, TOP, driver)))
        handle, size, data, time = (
            ctypes.c_void_p, ctypes.c_size_t, ctypes.c_char_p, ctypes.c_uint64,
        )  # fmt: skip
        signatures: list[tuple[Any, ...]] = [
            (library.board_open, handle, ctypes.c_double),
            (library.board_close, None, handle),
            (library.board_put, None, handle, time, data, size),
            (library.board_take, size, handle, ctypes.POINTER(time), data, size),
            (library.board_run, time, handle, time),
            (library.board_run_core, None, handle, time),
            (library.board_waiting, size, handle),
            (library.board_clocks, time, handle),
            (library.board_leds, ctypes.c_uint, handle),
        ]
        for function, result, *arguments in signatures:
            function.restype, function.argtypes = result, arguments
        self._board = library.board_open(clock_hz / WIRE_HZ)
        self._buffer = ctypes.create_string_buffer(_LONGEST)
        self.now: int = library.board_run(self._board, 0)
        # At exit a thread may still be running the model.
        weakref.finalize(self, library.board_close, self._board).atexit = False

    def put(self, frame: bytes, time: int = 0, preamble: bytes = PREAMBLE) -> None:
        """Send a frame after those before it, and no earlier than `time`."""
        self._library.board_put(self._board, time, preamble + frame, len(preamble) + len(frame))

    def run(self, byte_times: int) -> list[tuple[int, bytes]]:
        """Each frame that the board finished meanwhile, with the time of its end."""
        self.now = self._library.board_run(self._board, byte_times)
        frames, time = [], ctypes.c_uint64()
        while count := self._library.board_take(self._board, time, self._buffer, _LONGEST):
            frames.append((time.value, self._buffer.raw[:count].removeprefix(PREAMBLE)))
        return frames

    def run_core(self, clocks: int) -> None:
        """Run the core's clock alone, as when the PHY gives none."""
        self._library.board_run_core(self._board, clocks)

    @property
    def waiting(self) -> int:
        """Frames that have not yet gone in."""
        return int(self._library.board_waiting(self._board))

    @property
    def clocks(self) -> int:
        """The core's."""
        return int(self._library.board_clocks(self._board))

    @property
    def leds(self) -> int:
        return int(self._library.board_leds(self._board))
