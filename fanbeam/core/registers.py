"""The one description of the AXI4-Lite registers and the stream's packets."""

import enum
from dataclasses import dataclass
from typing import NamedTuple

from fanbeam.core.formats import ARC_BLOCKS, BOOST_BITS
from fanbeam.core.spec import Core

ADDRESS_BITS = 16
MAGIC = int.from_bytes(b"FANB", "big")


class Control(enum.IntFlag):
    RESET = 1
    CLEAR = 2


class Status(enum.IntFlag):
    BUSY = 1


class Mode(enum.IntFlag):
    ARC = 1
    PREFILTERED = 2


class Errors(enum.IntFlag):
    SHORT_PACKET = 1
    LONG_PACKET = 2
    EMPTY_TILE = 4
    FILTER_OVERFLOW = 8
    SUM_OVERFLOW = 16
    REFUSED_WRITE = 32


BIT_MEANINGS: dict[type[enum.IntFlag], dict[str, str]] = {
    Control: {
        "RESET": "drop all work under way and clear the errors and cycles; the set-up stays",
        "CLEAR": "clear the errors and cycles",
    },
    Status: {"BUSY": "a tile has begun and its last pixel has not left"},
    Mode: {
        "ARC": "correct the filtered views for an arc detector, or for any smooth fan",
        "PREFILTERED": "the views are already filtered: pass the convolver by",
    },
    Errors: {
        "SHORT_PACKET": "a packet ended early and was filled up with zeros",
        "LONG_PACKET": "a packet ran on and its rest was dropped",
        "EMPTY_TILE": "a tile's outline held no span, so one span was made up",
        "FILTER_OVERFLOW": "a filtered value saturated",
        "SUM_OVERFLOW": "a pixel's sum saturated",
        "REFUSED_WRITE": "a write came while busy, was out of range, partial or unmapped",
    },
}


@dataclass(frozen=True)
class Register:
    """One 32-bit word at a byte address, or the first word of a table."""

    name: str
    address: int
    access: str
    meaning: str
    bits: type[enum.IntFlag] | None = None


class Setting(NamedTuple):
    """A register that takes the multiples of `step` from `low` to `high`."""

    register: Register
    low: int
    high: int
    step: int = 1


ID = Register("ID", 0x00, "r", 'The letters "FANB"')
VERSION = Register("VERSION", 0x04, "r", "Version of the registers and packets")
FINGERPRINT = Register("FINGERPRINT", 0x08, "r", "Checksum of the core's tile, widths and kernel")
LANES = Register("LANES", 0x0C, "r", "Number of lanes")
TILE_WIDTH = Register("TILE_WIDTH", 0x10, "r", "Most pixels across a tile")
TILE_HEIGHT = Register("TILE_HEIGHT", 0x14, "r", "Most rows in a tile")
MAX_ELEMENTS = Register("MAX_ELEMENTS", 0x18, "r", "Most samples in a view")
MAX_VIEWS = Register("MAX_VIEWS", 0x1C, "r", "Most views in a scan")
CONTROL = Register("CONTROL", 0x20, "w", "Commands", Control)
STATUS = Register("STATUS", 0x24, "r", "What the core is doing", Status)
ERRORS = Register("ERRORS", 0x28, "r", "Faults since the last clear", Errors)
CYCLES_LOW = Register(
    "CYCLES_LOW", 0x2C, "r", "Clocks from the first word in to the latest tile's last pixel out"
)
CYCLES_HIGH = Register("CYCLES_HIGH", 0x30, "r", "Bits 32 to 47 of those clocks")
CLOCK_HZ = Register("CLOCK_HZ", 0x34, "r", "The clock's rate, on a board; elsewhere unmapped")
ELEMENTS = Register("ELEMENTS", 0x40, "rw", "Samples in each view, from 2")
VIEWS = Register("VIEWS", 0x44, "rw", "Views in each tile, from 1")
MODE = Register("MODE", 0x48, "rw", "How views are filtered", Mode)
BOOST = Register("BOOST", 0x4C, "rw", "The matrix's term counts 4 to the power of this, up to 3")
ARC = Register("ARC", 0x100, "w", "The arc term's coefficient at each distance in blocks")
MATRIX = Register("MATRIX", 0x400, "w", "The smooth term's coefficient, by block out and block in")
RECIPROCAL = Register("RECIPROCAL", 0x1000, "w", "Reciprocal of depth: value and slope")
DETECTOR_MAP = Register("DETECTOR_MAP", 0x2000, "w", "Element of each ray: value and slope")
PREWEIGHT = Register("PREWEIGHT", 0x4000, "w", "Preweight of each element")
TAPER = Register("TAPER", 0x8000, "w", "Share of each filtered element that arc mode takes off")

_ALWAYS = (
    ID, VERSION, FINGERPRINT, LANES, TILE_WIDTH, TILE_HEIGHT, MAX_ELEMENTS, MAX_VIEWS,
    CONTROL, STATUS, ERRORS, CYCLES_LOW, CYCLES_HIGH, ELEMENTS, VIEWS, MODE,
)  # fmt: skip
CONE_MEANINGS = {
    FINGERPRINT: "Checksum of the core's brick, widths and lanes",
    TILE_WIDTH: "Most strips across a brick",
    TILE_HEIGHT: "Most rows in a brick",
    MAX_ELEMENTS: "Most samples in a patch",
    MAX_VIEWS: "Most views in a scan, two for each picture",
    VIEWS: "Views in each brick, from 1: two for each picture",
    **dict.fromkeys((ELEMENTS, MODE), "Has no effect in a cone's core"),
}
"""Where they differ from a fan's."""
MIN_ELEMENTS = 2
MOST_BOOST = (1 << BOOST_BITS) - 1
CYCLE_BITS = 48


def words(core: Core) -> tuple[Register, ...]:
    """This core's registers."""
    return (*_ALWAYS, BOOST) if core.smooth_term == "matrix" else _ALWAYS


def identity(core: Core) -> dict[Register, int]:
    """What the constant registers of this core hold."""
    return {
        ID: MAGIC,
        VERSION: 3 if core.cone else 2 if core.extensions else 1,
        FINGERPRINT: core.fingerprint,
        LANES: core.lanes,
        TILE_WIDTH: core.tile_width,
        TILE_HEIGHT: core.tile_height,
        MAX_ELEMENTS: core.max_elements,
        MAX_VIEWS: core.max_views,
    }


def tables(core: Core) -> dict[Register, int]:
    """This core's tables, and the words in each."""
    entries = 1 << core.formats.table
    if core.cone:
        return {RECIPROCAL: entries}
    return {
        **({MATRIX: ARC_BLOCKS**2} if core.smooth_term == "matrix" else {ARC: ARC_BLOCKS}),
        RECIPROCAL: entries,
        DETECTOR_MAP: entries,
        PREWEIGHT: 1 << core.formats.element,
        TAPER: 1 << core.formats.element,
    }


GEOMETRY_WORDS = 12
"""The 16-bit words that open a view's packet. Depth, then lateral position, each as three 32-bit
numbers with the low half first: origin, step from row to row, step over half a span."""
CONE_AXIS_WORDS = 7
"""For each of depth, column and row in a cone's header: its origin, its step from row to row and
its step from strip to strip, as 32-bit numbers, and then one more word. Those three are the rows
that a span rises by, the rows in each column of the patch, and the number of its last sample."""
SCHEDULE_WORDS = 3
"""The words that open a scheduled core's tile packet: see `job.Schedule`."""
TILE_HEADER_WORDS = 3
"""The words before a tile's outline: its first row, its first strip, and its rows. The outline
is two words for each of the core's strips: the first row visited, and the row after the last."""


def view_header_words(core: Core) -> int:
    """Before a view's samples: its geometry, with `windows` its first element, and its gain."""
    if core.cone:
        return core.axes * CONE_AXIS_WORDS
    return GEOMETRY_WORDS + core.windows + 1


def array_header_words(core: Core) -> int:
    """Those of them that reach the array: all but a fan's gain."""
    return view_header_words(core) - (not core.cone)


def tile_packet_words(core: Core) -> int:
    return SCHEDULE_WORDS * core.scheduled + TILE_HEADER_WORDS + 2 * core.strips
