"""What is fixed when a core is generated."""

import dataclasses
import json
import zlib
from dataclasses import dataclass, field
from functools import cached_property

from fanbeam.core.formats import GROUP_LANES, KNOT_FRACTION, SPAN, Formats, bits_for
from fanbeam.errors import FanbeamError, suggestion
from fanbeam.kernels import BinaryKernel, KernelSpec

PIXEL_BITS = 32
_CHOICES = {
    "interpolation": ("linear", "nearest"),
    "convolver": ("parallel", "folded"),
    "image_memory": ("dual-port", "single-port"),
}


@dataclass(frozen=True, kw_only=True)
class Core:
    """The parameters of one core. Geometry is not among them: it is loaded at run time."""

    lanes: int = 8
    """Views backprojected at once: the pixel updates in each clock."""
    tile_width: int = 128
    tile_height: int = 128
    max_elements: int = 1024
    max_views: int = 4096
    word_bits: int = 18
    """Operand width of the multipliers. The other widths follow from it."""
    sum_bits: int | None = None
    """Width of the image memory. By default, enough for any input, up to 32."""
    fraction_bits: int = 6
    interpolation: str = "linear"
    """`nearest` stores 2 ** fraction_bits values for each element, and needs no multiplier."""
    logic_lanes: int = 0
    """How many of the lanes interpolate with adders instead of a multiplier block."""
    convolver: str = "parallel"
    image_memory: str = "dual-port"
    kernel: KernelSpec = field(default_factory=KernelSpec)

    def __post_init__(self) -> None:
        self._check_range("lanes", 1, 256)
        self._check_range("tile_width", SPAN, 1024)
        self._check_range("tile_height", 1, 1024)
        self._check_range("max_elements", 16, 4096)
        self._check_range("max_views", 1, 32768)
        self._check_range("word_bits", 16, 20)
        self._check_range("fraction_bits", 1, KNOT_FRACTION + 1)
        self._check_range("logic_lanes", 0, self.lanes)
        if self.sum_bits is not None:
            self._check_range("sum_bits", self.formats.term + 2, PIXEL_BITS)
        if self.tile_width % SPAN:
            raise FanbeamError(f"tile_width must be a multiple of {SPAN}, not {self.tile_width}")
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise FanbeamError(f"unknown {name} {value!r}; {suggestion(str(value), choices)}")
        if not isinstance(self.kernel, KernelSpec):
            raise FanbeamError(f"kernel must be a KernelSpec, not {self.kernel!r}")
        if self.lane_words > 1 << 16:
            raise FanbeamError(
                f"nearest interpolation would store {self.lane_words} values in each lane, and "
                "65536 is the most; lower fraction_bits or max_elements"
            )

    def _check_range(self, name: str, low: int, high: int) -> None:
        value = getattr(self, name)
        if type(value) is not int or not low <= value <= high:
            raise FanbeamError(f"{name} must be a whole number from {low} to {high}, not {value!r}")

    @property
    def formats(self) -> Formats:
        return Formats(self.word_bits, self.max_elements)

    @property
    def pixel_bits(self) -> int:
        """`sum_bits`, or its default."""
        return self.sum_bits or min(
            self.formats.term + max(bits_for(self.max_views), 2), PIXEL_BITS
        )

    @property
    def folded(self) -> bool:
        """Whether the filter trades speed for area."""
        return self.convolver == "folded"

    @property
    def wire_stages(self) -> int:
        """Registers on each long wire, there only to give the distance a clock of its own.

        A folded core is for a small, slow chip, and does without.
        """
        return 0 if self.folded else 1

    relays = wire_stages  # Its released name.

    @property
    def strips(self) -> int:
        """Spans across a tile."""
        return self.tile_width // SPAN

    @property
    def groups(self) -> tuple[range, ...]:
        """The lanes that each lookup serves."""
        starts = range(0, self.lanes, GROUP_LANES)
        return tuple(range(start, min(start + GROUP_LANES, self.lanes)) for start in starts)

    @property
    def upsampling(self) -> int:
        """log2 of the values that a lane stores for each element."""
        return self.fraction_bits if self.interpolation == "nearest" else 0

    @property
    def lane_words(self) -> int:
        return 1 << (self.formats.element + self.upsampling)

    @cached_property
    def binary_kernel(self) -> BinaryKernel:
        return self.kernel.design(self.max_elements)

    @cached_property
    def fingerprint(self) -> int:
        """A checksum of everything that decides which integers the core returns."""
        kernel = self.binary_kernel
        facts = [
            self.tile_width, self.tile_height, self.max_elements, self.word_bits, self.pixel_bits,
            self.fraction_bits, self.interpolation, kernel.order, kernel.stride, kernel.windows,
        ]  # fmt: skip
        return zlib.crc32(json.dumps(facts).encode())

    def replace(self, **changes: object) -> "Core":
        """A copy with some parameters changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[arg-type]
