"""What is fixed when a core is generated."""

import dataclasses
import json
import zlib
from collections.abc import Mapping
from dataclasses import InitVar, dataclass, field
from functools import cached_property, wraps
from typing import Any, TypeVar

from fanbeam.common import checks
from fanbeam.core.formats import GROUP_LANES, KNOT_FRACTION, SPAN, Formats, bits_for
from fanbeam.core.preset_keys import PRESET_KEYS
from fanbeam.errors import FanbeamError, suggestion
from fanbeam.kernels import BinaryKernel, KernelSpec

FORMAT = 1
"""Of a core file."""
PIXEL_BITS = 32
MOST_LANES = 512
MOST_CORE_VIEWS, MOST_CORE_ELEMENTS = 32768, 4096
LARGEST_TILE = 1024
"""Pixels along either side."""
_CHOICES = {
    "interpolation": ("linear", "nearest"),
    "convolver": ("parallel", "folded"),
    "image_memory": ("dual-port", "single-port", "ultra-ram"),
    "smooth_term": ("arc", "matrix"),
}
_SWITCHES = ("windows", "sum_shift", "overlap_tiles", "cone")
_NARROWEST_SHIFTED_SUM = 16
EXTENSIONS = {
    "smooth_term": "arc", "views_per_weight": 1, **dict.fromkeys(_SWITCHES, False),
    "brick_spans": None,
}  # fmt: skip
"""The parameters that need a later version of the registers and packets, unless they are so."""
_FOR_FANS = {
    "interpolation": "linear", "convolver": "parallel", "smooth_term": "arc", "windows": False,
    "views_per_weight": 1,
}  # fmt: skip
"""What a cone's core leaves as it is."""


_Class = TypeVar("_Class", bound=type[Any])


def _as_in_a_file(kind: _Class) -> _Class:
    """Let the class be given its keywords as a core file may write them."""
    initialize = kind.__init__

    @wraps(initialize)
    def from_keys(self: "Core", **keys: object) -> None:
        values = {k: v.strip().lower() if isinstance(v, str) else v for k, v in keys.items()}
        base = values.pop("base", None)
        initialize(self, **_parameters(values, base))
        if isinstance(base, str) and "logic_lanes" not in values:
            _warn_of_logic_lanes(self, base)

    kind.__init__ = from_keys
    return kind


def _parameters(values: dict[str, object], name: object) -> dict[str, object]:
    """From a file's keys, and the `name` of its base."""
    if (version := values.pop("format", FORMAT)) != FORMAT:
        raise FanbeamError(f"format {version!r} is unknown to this release; upgrade fanbeam")
    if isinstance(kernel := values.get("kernel"), Mapping):
        values["kernel"] = KernelSpec.from_table(kernel)
    if name is None:
        return values
    if not isinstance(name, str) or name not in PRESET_KEYS:
        raise FanbeamError(f"unknown base {name!r}; {suggestion(str(name), PRESET_KEYS)}")
    keys = PRESET_KEYS[name] | values
    lanes, logic_lanes = keys["lanes"], keys.get("logic_lanes")
    if "logic_lanes" not in values and type(lanes) is int and type(logic_lanes) is int:
        # Lanes taken from a base give their multipliers back first.
        keys["logic_lanes"] = max(min(logic_lanes, lanes), 0)
    return keys


def _warn_of_logic_lanes(core: "Core", name: str) -> None:
    """A base's count is not scaled to fewer lanes, so that stored files keep their hardware."""
    base: dict[str, Any] = PRESET_KEYS[name]
    in_proportion = -(-core.lanes * base.get("logic_lanes", 0) // base["lanes"])
    if core.logic_lanes > in_proportion and core.interpolation == "linear":
        checks.warn(
            f"logic_lanes comes from the base {name}, so {core.logic_lanes} of the {core.lanes} "
            f"lanes interpolate in LUTs; add logic_lanes = {in_proportion} for the base's share, "
            "or 0 to give each lane a multiplier. The pixels stay the same"
        )


@_as_in_a_file
@dataclass(frozen=True, kw_only=True)
class Core:
    """The parameters of one core. Geometry is not among them: it is loaded at run time.

    It takes the keys of a core file: `base` names the core whose other parameters it has, and
    `kernel` may be a dict of the `[kernel]` table's keys.
    """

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
    smooth_term: str = "arc"
    """`matrix` filters any smooth fan on the chip; `arc`, only evenly spaced rays."""
    windows: bool = False
    """Whether a filtered view may come as just the elements that its tile sees."""
    views_per_weight: int = 1
    """With 2, neighbouring lanes add their values first and share one multiplier."""
    sum_shift: bool = False
    """Whether each sweep's sum is shifted right, by an amount in the tile's packet."""
    overlap_tiles: bool = False
    """Whether the lanes start on a tile while others finish the one before."""
    cone: bool = False
    """Whether spans run along the axis, so that a tile is a brick of a volume, 32 voxels high."""
    brick_spans: int | None = None
    """In a cone's core, the spans that the image memory holds, if fewer than the tile has."""
    base: InitVar[str | None] = None
    format: InitVar[int] = FORMAT

    def __post_init__(self, base: str | None, format: int) -> None:
        for name in _SWITCHES:
            if type(value := getattr(self, name)) is not bool:
                raise FanbeamError(f"{name} must be true or false, not {value!r}")
        self._check_range("views_per_weight", 1, 2)
        self._check_range("lanes", 1, MOST_LANES)
        self._check_range("tile_width", *((1, 256) if self.cone else (SPAN, LARGEST_TILE)))
        self._check_range("tile_height", 1, LARGEST_TILE)
        self._check_range("max_elements", 16, MOST_CORE_ELEMENTS)
        self._check_range("max_views", 1, MOST_CORE_VIEWS)
        self._check_range("word_bits", 16, 20)
        self._check_range("fraction_bits", 1, KNOT_FRACTION + 1)
        self._check_range("logic_lanes", 0, self.lanes)
        if self.sum_bits is not None:
            narrowest = _NARROWEST_SHIFTED_SUM if self.sum_shift else self.formats.term + 2
            self._check_range("sum_bits", narrowest, PIXEL_BITS)
        for name in ("lanes", "max_views"):
            if getattr(self, name) % self.views_per_weight:
                raise FanbeamError(
                    f"with views_per_weight = {self.views_per_weight}, {name} must be a multiple "
                    f"of that, not {getattr(self, name)}"
                )
        if self.cone:
            self._check_cone()
        elif self.brick_spans is not None:
            raise FanbeamError("brick_spans needs cone = true; set that, or remove it")
        elif self.tile_width % SPAN:
            raise FanbeamError(f"tile_width must be a multiple of {SPAN}, not {self.tile_width}")
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise FanbeamError(f"unknown {name} {value!r}; {suggestion(str(value), choices)}")
        if not isinstance(self.kernel, KernelSpec):
            raise FanbeamError(
                'kernel must be a table, such as [kernel] with filter = "hann", or a KernelSpec, '
                f"not {self.kernel!r}"
            )
        if self.lane_words > 1 << 16:
            raise FanbeamError(
                f"nearest interpolation would store {self.lane_words} values in each lane, and "
                "65536 is the most; lower fraction_bits or max_elements"
            )

    def _check_cone(self) -> None:
        self._check_range("tile_height", 1, 256)
        self._check_range("max_elements", 128, MOST_CORE_ELEMENTS)
        self._check_range("max_views", 2, MOST_CORE_VIEWS)
        if self.brick_spans is not None:
            self._check_range("brick_spans", 1, self.tile_width * self.tile_height)
        if not self.sum_shift:
            raise FanbeamError("cone = true needs sum_shift = true; set that")
        if self.max_elements.bit_count() != 1:
            raise FanbeamError(
                f"with cone = true, max_elements must be a power of two, not {self.max_elements}"
            )
        for name, usual in _FOR_FANS.items():
            if getattr(self, name) != usual:
                raise FanbeamError(
                    f"{name} = {json.dumps(getattr(self, name))} is for fans; remove it or "
                    'cone = true, or begin with base = "ecpix5-85f-cone"'
                )

    def _check_range(self, name: str, low: int, high: int) -> None:
        value = getattr(self, name)
        if type(value) is not int or not low <= value <= high:
            raise FanbeamError(f"{name} must be a whole number from {low} to {high}, not {value!r}")

    @property
    def formats(self) -> Formats:
        return Formats(self.word_bits, self.max_elements, self.cone)

    @property
    def pixel_bits(self) -> int:
        """`sum_bits`, or its default."""
        return self.sum_bits or min(
            self.formats.term + max(bits_for(self.max_views), 2), PIXEL_BITS
        )

    @property
    def extensions(self) -> dict[str, object]:
        """Those of the `EXTENSIONS` that this core uses."""
        values = {name: getattr(self, name) for name in EXTENSIONS}
        return {name: value for name, value in values.items() if value != EXTENSIONS[name]}

    @property
    def scheduled(self) -> bool:
        """Whether views join the raster at set places, so that no result depends on a stall."""
        return bool(self.extensions.keys() - {"smooth_term"})

    @property
    def units(self) -> int:
        """Sets of lanes that share a weight, and so join and leave together."""
        return self.lanes // self.views_per_weight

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
        return self.tile_width if self.cone else self.tile_width // SPAN

    @property
    def tile_spans(self) -> int:
        """What the image memory holds."""
        return self.brick_spans or self.strips * self.tile_height

    @property
    def axes(self) -> int:
        """Of a point as a view sees it: its depth, its lateral position, and a cone's height."""
        return 2 + self.cone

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
        facts: list[object] = [
            self.tile_width, self.tile_height, self.max_elements, self.word_bits, self.pixel_bits,
            self.fraction_bits, self.interpolation,
        ]  # fmt: skip
        if not self.cone:
            kernel = self.binary_kernel
            facts += [kernel.order, kernel.stride, kernel.windows]
        if self.extensions:
            # The lanes decide which views are rounded together.
            facts += [self.extensions, self.lanes * self.sum_shift]
        return zlib.crc32(json.dumps(facts).encode())

    def replace(self, **changes: object) -> "Core":
        """A copy with some parameters changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[arg-type]
