"""What is being exported."""

from dataclasses import dataclass
from enum import IntFlag
from functools import cached_property

from amaranth.lib import wiring

from fanbeam.core import Core, registers
from fanbeam.core.accelerator import Accelerator
from fanbeam.core.file import core_text
from fanbeam.core.presets import PRESETS, name_of
from fanbeam.core.registers import Register
from fanbeam.export import templates
from fanbeam.gateware.blocks import BLOCKS, WHOLE
from fanbeam.gateware.memory.accelerator import MemoryCore


@dataclass(frozen=True, kw_only=True)
class Design:
    """Module `name`: a `block` of `core`, or the whole of it, perhaps as an `accelerator`."""

    core: Core
    name: str
    block: str = WHOLE
    accelerator: Accelerator | None = None
    reset_low: bool = False

    @cached_property
    def component(self) -> wiring.Component:
        return MemoryCore(self.accelerator) if self.accelerator else BLOCKS[self.block](self.core)

    @property
    def is_live(self) -> bool:
        return self.accelerator is not None and self.accelerator.live

    @property
    def array_core(self) -> Core:
        return self.accelerator.array_core if self.accelerator else self.core

    @property
    def filter_core(self) -> Core:
        return self.accelerator.filter_core if self.accelerator else self.core

    @property
    def words(self) -> list[Register]:
        return self.accelerator.words if self.accelerator else list(registers.words(self.core))

    @property
    def tables(self) -> dict[Register, int]:
        return self.accelerator.tables if self.accelerator else registers.tables(self.core)

    @property
    def identity(self) -> dict[Register, int]:
        return self.accelerator.identity if self.accelerator else registers.identity(self.core)

    def meaning(self, register: Register) -> str:
        differing = registers.CONE_MEANINGS if self.core.cone else {}
        return differing.get(register, register.meaning)

    @property
    def named_bits(self) -> dict[Register, type[IntFlag]]:
        idle = registers.MODE if self.core.cone else None
        return {word: word.bits for word in self.words if word.bits is not None and word != idle}

    @property
    def beam(self) -> str:
        return "cone-beam" if self.core.cone else "fan-beam"

    @property
    def reset(self) -> str:
        return "rst_n" if self.reset_low else "rst"

    @property
    def pinned_core(self) -> str:
        """A core file with the kernel's coefficients written out."""
        return self.accelerator.pinned_core if self.accelerator else core_text(self.core)

    def command(self, *further: str) -> str:
        """What makes the same files again, in their folder."""
        is_named = name_of(self.core) in PRESETS
        options = ["--core", name_of(self.core) if is_named else f"{self.name}.pinned.toml"]
        options += ["--block", self.block] * (self.block != WHOLE)
        if self.accelerator:
            options += ["--bus", "memory", "--bus-bits", str(self.accelerator.bus_bits)]
            options += ["--max-elements", str(self.filter_core.max_elements)]
            options += ["--live"] * self.is_live
        options += ["--reset-low"] * self.reset_low
        return " ".join(["fanbeam verilog", *options, *further, "--name", self.name, "-o ."])

    def filled(self, template: str, **values: object) -> str:
        in_reset = int(not self.reset_low)
        return templates.filled(template, self.name, reset=self.reset, in_reset=in_reset, **values)
