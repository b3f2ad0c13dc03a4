"""A LiteX SoC with a VexRiscv, its memory, a UART and the exported core `ct`."""

import importlib
import sys
from pathlib import Path

from litex.build.generic_platform import GenericPlatform, Pins, Subsignal
from litex.build.io import CRG
from litex.soc.integration.builder import Builder
from litex.soc.integration.soc_core import SoCCore

ROM_BYTES, SRAM_BYTES, MAIN_RAM_BYTES = 0x20000, 0x8000, 0x40000

_UART = {"source_valid": 1, "source_ready": 1, "source_data": 8}
_UART |= {"sink_valid": 1, "sink_ready": 1, "sink_data": 8}
_PINS = [
    ("sys_clk", 0, Pins(1)),
    ("serial", 0, *(Subsignal(name, Pins(bits)) for name, bits in _UART.items())),
]


def make_soc(export: Path, main_ram: list[int]) -> SoCCore:
    """On a board, take its own platform and memory. Only the line with `add_ct` is new."""
    platform = GenericPlatform("", _PINS, name="soc")
    soc = SoCCore(
        platform, clk_freq=100_000_000, cpu_type="vexriscv", uart_name="sim", with_timer=False,
        integrated_rom_size=ROM_BYTES, integrated_sram_size=SRAM_BYTES,
        integrated_main_ram_size=MAIN_RAM_BYTES, integrated_main_ram_init=main_ram,
    )  # fmt: skip
    soc.crg = CRG(platform.request("sys_clk"))
    sys.path.insert(0, str(export))
    importlib.import_module("ct_litex").add_ct(soc)
    soc.finalize()
    return soc


def write_headers(soc: SoCCore, folder: Path) -> None:
    """LiteX's `generated/*.h`, without its BIOS."""
    Builder(soc, generated_dir=str(folder / "generated"))._generate_includes(with_bios=False)
