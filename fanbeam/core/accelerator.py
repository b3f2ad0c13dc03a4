"""A core on a memory bus: its parameters, its registers and the lists that it works through."""

import enum
import json
import zlib
from dataclasses import dataclass
from functools import cached_property

from fanbeam.common import checks
from fanbeam.core import live, registers
from fanbeam.core.correction import DARK_BITS, SCALE_BITS, Correction
from fanbeam.core.file import core_text
from fanbeam.core.formats import SAMPLE_BITS, SHIFT_BITS, SPAN
from fanbeam.core.job import Setup, Words
from fanbeam.core.registers import Register, Setting
from fanbeam.core.spec import Core
from fanbeam.errors import FanbeamError

MAGIC = int.from_bytes(b"FANM", "big")
BUS_WIDTHS = (32, 64, 128)
ALIGNMENT = 16
"""Bytes of the widest bus. Buffers begin and end at multiples, so that no beat reaches out."""
MOST_VALUE_SHIFT = 3
"""The filter's widest value then fits the 16 bits that are stored of it."""

VIEW_WORDS = 3
"""For each lane in turn: its view's first sample in the sinogram, as 32 bits, and its gain."""
WINDOW_WORDS = 2 + registers.GEOMETRY_WORDS + 1
"""After each tile's packet, for each lane in turn: the window's first element and its length,
and the view's header up to its gain. A lane holds the window between two zeros."""
ROW_WORDS = 5
"""For each row of each tile: its first pixel in the image, as 32 bits; the columns before that
pixel; the pixels; and the row's columns in all."""

BUSES = ("stream", "memory")
_USUAL_BUS_BITS = 64
_LONGEST = 4096
_LARGE_CORE = 1024


class Control(enum.IntFlag):
    ABORT = 1
    CLEAR = 2
    START = 4
    COUNTS = 8
    LENIENT = 16
    WEIGHTED = 32
    LIVE = 64
    NUMBERED = 128
    UNBIASED = 256


class Features(enum.IntFlag):
    COUNTS = 1
    LIVE = 2


class Status(enum.IntFlag):
    BUSY = 1
    ENDED = 2


class Errors(enum.IntFlag):
    BUS_ERROR = 1
    BAD_LIST = 2
    ABORTED = 4
    FILTER_OVERFLOW = 8
    SUM_OVERFLOW = 16
    REFUSED_WRITE = 32
    SAMPLE_OVERFLOW = 64


registers.BIT_MEANINGS.update(
    {
        Control: {
            "ABORT": "the same as CLEAR, and end a run once the bursts under way are done",
            "CLEAR": "lower irq, and clear the errors",
            "START": "the same as CLEAR, and begin a run unless one is under way",
            "COUNTS": "with START: the samples are raw counts, for the corrector",
            "LENIENT": "with COUNTS: a line integral beyond the scale is held there, unflagged",
            "WEIGHTED": "with START: each sample has a gain of its own, at WEIGHTS",
            "LIVE": "with START: make image after image from the views on s_axis, until ABORT",
            "NUMBERED": "with LIVE: TUSER numbers the views, so no image waits for a mark",
            "UNBIASED": "with START: VALUE_SHIFT rounds halves to even, and not up",
        },
        Features: {
            "COUNTS": "it has the corrector, and takes weights",
            "LIVE": "it has s_axis and the registers of a live run",
        },
        Status: {"BUSY": "a run is under way", "ENDED": "a run has ended, well or not: irq"},
        Errors: {
            "BUS_ERROR": "a read or a write was answered with SLVERR or DECERR",
            "BAD_LIST": "a list points outside its buffer, or does not fit the tiles",
            "ABORTED": "the run was aborted",
            "FILTER_OVERFLOW": "a filtered value saturated; raise VALUE_SHIFT",
            "SUM_OVERFLOW": "a pixel overflowed; raise SUM_SHIFT",
            "REFUSED_WRITE": registers.BIT_MEANINGS[registers.Errors]["REFUSED_WRITE"],
            "SAMPLE_OVERFLOW": "a count's line integral did not fit; lower COUNT_SCALE",
        },
    }
)

ID = Register("ID", 0x00, "r", 'The letters "FANM"')
CONTROL = Register("CONTROL", 0x20, "w", "Commands", Control)
STATUS = Register("STATUS", 0x24, "r", "What the core is doing", Status)
ERRORS = Register("ERRORS", 0x28, "r", "Why the run ended early; 0 if it did not", Errors)
CYCLES_LOW = Register("CYCLES_LOW", 0x2C, "r", "Clocks of the latest run")
SLICES_DONE = Register("SLICES_DONE", 0x38, "r", "Images of that run that are whole in memory")
FEATURES = Register("FEATURES", 0x3C, "r", "What this accelerator has", Features)
SINOGRAM = Register("SINOGRAM", 0x50, "rw", "Address of the samples, slice after slice")
SINOGRAM_SAMPLES = Register("SINOGRAM_SAMPLES", 0x54, "rw", "Samples in each slice")
IMAGE = Register("IMAGE", 0x58, "rw", "Address of the images, one after the other")
IMAGE_PIXELS = Register("IMAGE_PIXELS", 0x5C, "rw", "Pixels in each image")
SLICES = Register("SLICES", 0x60, "rw", "Slices in the run")
FILTERED = Register("FILTERED", 0x64, "rw", "Address for the filtered views of even slices")
FILTERED_ODD = Register("FILTERED_ODD", 0x68, "rw", "The same for odd slices")
VIEW_LIST = Register("VIEW_LIST", 0x6C, "rw", "Address of the list of views")
TILE_LIST = Register("TILE_LIST", 0x70, "rw", "Address of the list of tiles and their windows")
TILES = Register("TILES", 0x74, "rw", "Tiles in it")
ROW_LIST = Register("ROW_LIST", 0x78, "rw", "Address of the list of the tiles' rows")
ROWS = Register("ROWS", 0x7C, "rw", "Rows in it")
OVERSAMPLING = Register("OVERSAMPLING", 0x80, "rw", "The core's columns for each of the image's")
VALUE_SHIFT = Register("VALUE_SHIFT", 0x84, "rw", "Bits dropped from each filtered value")
SUM_SHIFT = Register("SUM_SHIFT", 0x88, "rw", "Bits dropped from each sweep's sum")
WEIGHTS = Register("WEIGHTS", 0x8C, "rw", "Address of the samples' own gains")
DARK = Register("DARK", 0x90, "rw", "The dark level that each write to FLAT stores with it")
COUNT_SCALE = Register("COUNT_SCALE", 0x94, "rw", "A sample's rise when its counts are halved")
CLAMPED = Register("CLAMPED", 0x98, "r", "Counts of the run at or below the dark, up to 2^31")
FLAT = Register("FLAT", 0xC000, "w", "Logarithm of each element's flat, or its mark as bad")

ADDRESSES = (SINOGRAM, IMAGE, FILTERED, FILTERED_ODD, VIEW_LIST, TILE_LIST, ROW_LIST, WEIGHTS)


@dataclass(frozen=True, kw_only=True)
class Accelerator:
    """`core` behind an AXI4 master of `bus_bits`, with a filter for `max_elements`.

    By default a core of 1024 elements or more gets a filter for 4096, unless its kernel is pinned.
    A `live` one also takes a detector's stream.
    """

    core: Core
    bus_bits: int = _USUAL_BUS_BITS
    max_elements: int | None = None
    live: bool = False

    def __post_init__(self) -> None:
        if self.core.cone:
            raise FanbeamError(
                "the memory bus is only for fans; leave out --bus memory, and a cone's core has "
                "its two streams"
            )
        if self.bus_bits not in BUS_WIDTHS:
            raise FanbeamError(f"the bus must have 32, 64 or 128 bits, not {self.bus_bits!r}")
        _ = self.filter_core

    @cached_property
    def array_core(self) -> Core:
        return self.core.replace(windows=True, sum_shift=True)

    @cached_property
    def filter_core(self) -> Core:
        """A finer detector gives smaller values, so a longer filter has two more bits."""
        core = self.core
        longest = _LONGEST if core.max_elements >= _LARGE_CORE else core.max_elements
        longest = core.kernel.elements or longest
        longest = longest if self.max_elements is None else self.max_elements
        word_bits = min(core.word_bits + 2 * (longest > core.max_elements), 20)
        return core.replace(max_elements=longest, word_bits=word_bits, sum_bits=None)

    @property
    def pinned_core(self) -> str:
        """A core file that gives this very filter again."""
        return core_text(self.core, self.filter_core.kernel.pinned(self.filter_core.max_elements))

    @property
    def stored_bits(self) -> int:
        """Of a filtered value in memory. In a lane, they are its highest."""
        return min(SAMPLE_BITS, self.core.formats.value)

    @property
    def identity(self) -> dict[Register, int]:
        facts = [self.array_core.fingerprint, self.filter_core.fingerprint]
        shared = registers.identity(self.core)
        del shared[registers.ID]
        return {
            ID: MAGIC,
            **shared,
            registers.VERSION: 1,
            registers.FINGERPRINT: zlib.crc32(json.dumps(facts).encode()),
            registers.MAX_ELEMENTS: self.filter_core.max_elements,
            FEATURES: int(Features.COUNTS | Features.LIVE * self.live),
        }

    @property
    def settings(self) -> list[Setting]:
        """Those that it has beyond a core's."""
        return [
            *(Setting(register, 0, 2**32 - 1, ALIGNMENT) for register in ADDRESSES),
            Setting(SINOGRAM_SAMPLES, 1, 2**30),
            Setting(IMAGE_PIXELS, 1, 2**29),
            Setting(SLICES, 1, 2**16 - 1),
            Setting(TILES, 1, 2**24),
            Setting(ROWS, 1, 2**24),
            Setting(OVERSAMPLING, 1, SPAN),
            Setting(VALUE_SHIFT, 0, MOST_VALUE_SHIFT),
            Setting(SUM_SHIFT, 0, 2**SHIFT_BITS - 1),
            Setting(DARK, 0, 2**DARK_BITS - 1),
            Setting(COUNT_SCALE, 0, 2**SCALE_BITS - 1),
            *(live.settings(self.core, ALIGNMENT) if self.live else ()),
        ]

    @property
    def shown(self) -> dict[Register, int]:
        """The registers in which it reports, with their bits."""
        own = {STATUS: len(Status), SLICES_DONE: 16, CLAMPED: 32}
        return own | (live.shown(self.core) if self.live else {})

    @property
    def pulsed(self) -> dict[Register, int]:
        """Those besides `CONTROL` that take commands, with their bits."""
        return live.PULSED if self.live else {}

    @property
    def words(self) -> list[Register]:
        """All its registers, by address."""
        own = [ID, CONTROL, ERRORS, CYCLES_LOW, FEATURES, *self.shown, *self.pulsed]
        listed = [*registers.words(self.core), *own, *(each.register for each in self.settings)]
        by_address = {register.address: register for register in listed}
        return [by_address[address] for address in sorted(by_address)]

    @property
    def tables(self) -> dict[Register, int]:
        lookup = registers.tables(self.core)
        shared = (registers.RECIPROCAL, registers.DETECTOR_MAP)
        tables = registers.tables(self.filter_core) | {table: lookup[table] for table in shared}
        return tables | {FLAT: tables[registers.PREWEIGHT]}


@dataclass(frozen=True, kw_only=True, eq=False)
class Program:
    """All that an accelerator is given, but for the samples and the addresses."""

    setup: Setup
    view_list: Words
    tile_list: Words
    """A row for each tile."""
    row_list: Words
    image_pixels: int
    oversampling: int
    value_shift: int
    sum_shift: int
    correction: Correction | None = None
    """With one, the samples are counts."""
    lenient: bool = False
    unbiased: bool = False
    weights: Words | None = None
    """For each lane in turn, a gain for each sample in place of its view's."""

    @property
    def start(self) -> Control:
        """The command that runs it."""
        chosen = {
            Control.COUNTS: self.correction is not None, Control.LENIENT: self.lenient,
            Control.WEIGHTED: self.weights is not None, Control.UNBIASED: self.unbiased,
        }  # fmt: skip
        return Control.START | sum(flag for flag, is_set in chosen.items() if is_set)

    def writes(self) -> list[tuple[int, int]]:
        settings = {
            IMAGE_PIXELS: self.image_pixels, TILES: len(self.tile_list), ROWS: len(self.row_list),
            OVERSAMPLING: self.oversampling, VALUE_SHIFT: self.value_shift,
            SUM_SHIFT: self.sum_shift,
        }  # fmt: skip
        writes = [*self.setup.writes(), *((key.address, word) for key, word in settings.items())]
        if (correction := self.correction) is not None:
            writes.append((COUNT_SCALE.address, correction.scale))
            for element, dark in enumerate(correction.darks.tolist()):
                flat = int(correction.flats[element])
                writes += [(DARK.address, dark), (FLAT.address + 4 * element, flat)]
        return writes


def accelerator_for(
    core: Core, bus: str, bus_bits: int | None, max_elements: int | None = None, live: bool = False
) -> Accelerator | None:
    """What a command's options ask for: None on the stream bus."""
    if checks.choice(bus, "bus", BUSES) == "memory":
        bits = _USUAL_BUS_BITS if bus_bits is None else bus_bits
        return Accelerator(core=core, bus_bits=bits, max_elements=max_elements, live=live)
    options = {"--bus-bits": bus_bits, "--max-elements": max_elements, "--live": live or None}
    for option, value in options.items():
        if value is not None:
            raise FanbeamError(f"{option} needs --bus memory; add it")
    return None
