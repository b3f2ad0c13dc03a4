"""What the Verilog file says before its first module."""

import textwrap
from importlib import metadata

from amaranth import Fragment, Shape
from amaranth.lib import data, wiring

from fanbeam.core import Core, registers
from fanbeam.core.correction import DARK_FRACTION, LOG_BIAS, LOG_BITS, LOG_FRACTION
from fanbeam.core.formats import (
    GAIN_BITS,
    GUARD_BITS,
    KNOT_FRACTION,
    SAMPLE_BITS,
    SPAN,
    TABLE_SLOPE_BITS,
    TABLE_VALUE_BITS,
)
from fanbeam.export.design import Design
from fanbeam.gateware.blocks import WHOLE
from fanbeam.gateware.filter.chain import convolver_for
from fanbeam.gateware.verilog.convert import ports

_WAIVERS = """\
`timescale 1ns / 1ps

/* verilator lint_save */
// All modules share one file, so that a project has only one to add.
/* verilator lint_off DECLFILENAME */
// An operand is often narrower than its result, and Verilog extends it as is meant.
/* verilator lint_off WIDTHEXPAND */
// A shift picks a few bits of a longer vector, and `!` tests a whole vector for zero.
/* verilator lint_off WIDTHTRUNC */

"""
POSTAMBLE = "\n/* verilator lint_restore */\n"

_HANDSHAKE = "A word moves in a clock in which its stream's valid and ready are both high."
_TABLES = "A table is written through its enable, address and data while no view is inside."
_TABLE_WORD = (
    f"A table's word is a signed slope of {TABLE_SLOPE_BITS} bits above a value of "
    f"{TABLE_VALUE_BITS}."
)
_INTERPOLATOR = (
    "Write the view through view_*. `position` is an element's index above {core.fraction_bits} "
    "fraction bits; with nearest interpolation, it is an address in the upsampled view. `value` "
    "is undefined for a position given in a clock that writes."
)
_USE = {
    "corrector": "Gives `scale` * log2((flat - dark) / (count - dark)), and interpolates over bad "
    f"elements. A word of darks_* is in counts, with {DARK_FRACTION} fraction bits. A word of "
    f"flats_* is {LOG_BIAS} + log2(flat - dark), with {LOG_FRACTION} fraction bits. For a bad "
    f"element it has bit {LOG_BITS} set, above 2^{LOG_BITS} / (the length of its run + 1), rounded "
    "down. A count at or below the dark gives 32767 with the flag `clamped`, and the port "
    "`clamped` counts those since `clear`. `saturated` marks any other value that did not fit. "
    f"{_HANDSHAKE} {_TABLES}",
    "preweighter": "Gives value * gain * preweight, with full scale in as full scale out. "
    f"{_HANDSHAKE} {_TABLES}",
    "convolver": "Convolves views of `elements` values, two or more, with the kernel. The result "
    f"is the exact sum / 2^{{core.binary_kernel.shift}}, with {GUARD_BITS} fraction bits, rounded "
    "down. `last` must mark each view's last value. Change `elements` only while no view is "
    f"inside. {_HANDSHAKE}",
    "arc-term": "Gives, for each of a view's blocks, what an arc detector takes off the "
    f"convolution, with {GUARD_BITS} fraction bits. {_HANDSHAKE} {_TABLES}",
    "filter": "Preweights and convolves each view, and corrects it for an arc if `arc` is high. "
    f"`overflow` pulses when a value saturates. {_HANDSHAKE} {_TABLES}",
    "upsampler": "Gives 2^{core.fraction_bits} values for each one taken, on the line to the "
    f"next, or to zero after a view's last. {_HANDSHAKE}",
    "interpolator": _INTERPOLATOR,
    "logic-interpolator": _INTERPOLATOR,
    "lookup": "From a point's `depth` and `lateral` position, one each clock, gives its ray's "
    f"`index` with {KNOT_FRACTION} fraction bits, and its `weight` as a fraction of one. "
    f"{_TABLE_WORD} {_TABLES}",
    "array": "For each tile, send its packet on tile_*, and only once that has been taken, "
    "`view_count` times {header} words on headers_* and a filtered view "
    "on views_*. These are the core's packets without the gain. Hold rst for {reset} clocks. "
    f"`overflow` pulses when a pixel saturates. {_HANDSHAKE} {_TABLES}",
}
_BRICK_LIMIT = (
    "An outline may hold at most {core.tile_spans} spans. With more, the brick never ends, and "
    "only a reset frees the core."
)
_CONE_USE = _USE | {
    "lookup": "For a `depth` and a `lateral` number, one each clock, gives that number times the "
    "depth's reciprocal as `index`, and the reciprocal squared as `weight`, a fraction of one. "
    f"{_TABLE_WORD} {_TABLES}",
    "array": "For each brick, send its packet on tile_*, and only once that has been taken, "
    "`view_count` times {header} words on headers_* and a patch on views_*, which must be as long "
    f"as its header says. These are the core's packets, with each sample widened. {_BRICK_LIMIT} "
    "Hold rst for {reset} clocks. `overflow` pulses when a voxel overflows. "
    f"{_HANDSHAKE} {_TABLES}",
}


def preamble(design: Design) -> str:
    core, block, component = design.core, design.block, design.component
    if design.accelerator:
        notes = _accelerator_notes(component) | (_live_notes() if design.is_live else {})
    else:
        notes = (
            _core_notes(core, component) if block == WHOLE else _block_notes(core, block, component)
        )
    # No comment may begin with the name, since tools take some first words for commands.
    sections = {
        f"Module {design.name}: the {block} of a {design.beam} CT reconstructor. Made by fanbeam "
        f"{metadata.version('fanbeam')} with": [design.command()],
        "Parameters": _wrapped(
            f"{core.lanes} lanes; {_sizes(design)}; "
            f"fingerprint {design.identity[registers.FINGERPRINT]:08X}."
        ),
        "Ports": _port_lines(design),
        **notes,
    }
    paragraphs = [
        f"// {title}\n" + "".join(f"//   {line}\n" for line in lines)
        for title, lines in sections.items()
    ]
    return "//\n".join(paragraphs) + "\n" + _WAIVERS


def _sizes(design: Design) -> str:
    core, filter_ = design.core, design.filter_core
    if core.cone:
        return (
            f"bricks of up to {core.tile_spans} spans within {core.tile_width} x "
            f"{core.tile_height}; up to {core.max_views} views, two for each picture, of "
            f"{core.max_elements} samples; no filter"
        )
    return (
        f"tiles of {core.tile_width} x {core.tile_height}; up to {core.max_views} views of "
        f"{filter_.max_elements} elements; {core.interpolation} interpolation; a {core.convolver} "
        f"convolver for the {core.kernel.filter_name} filter in {filter_.binary_kernel.groups} "
        "groups"
    )


def _wrapped(*paragraphs: str) -> list[str]:
    return [line for text in paragraphs for line in textwrap.wrap(text, 95)]


def _port_lines(design: Design) -> list[str]:
    level = "low" if design.reset_low else "high"
    lines = [
        f"in   1 {'clk':24}rising edge",
        f"in   1 {design.reset:24}synchronous, active {level}",
    ]
    for port, member in ports(design.component).items():
        shape = Shape.cast(member.shape)
        note = "signed" * shape.signed
        if isinstance(member.shape, data.Layout):
            note = ", ".join(
                f"[{field.offset + field.width - 1}:{field.offset}] "
                f"{'signed ' * Shape.cast(field.shape).signed}{key}"
                for key, field in member.shape
            )
        direction = "in" if member.flow == wiring.In else "out"
        lines.append(f"{direction:3}{shape.width:3} {port:24}{note}".rstrip())
    return lines


def _block_notes(core: Core, block: str, component: wiring.Component) -> dict[str, list[str]]:
    reset = getattr(component, "reset_clocks", 1)
    use = (_CONE_USE if core.cone else _USE)[block].format(
        core=core, reset=reset, header=registers.array_header_words(core)
    )
    if block == "convolver":
        latency = _convolver_latency(component)
    elif block == "array":
        latency = _array_latency(core, reset)
    elif hasattr(component, "latency"):
        latency = f"{component.latency} clocks, with a new result in each."
    else:
        latency = "Not fixed: follow valid and ready."
    return {"Use and number formats": _wrapped(use), "Latency": _wrapped(latency)}


def _convolver_latency(convolver: wiring.Component) -> str:
    pace = getattr(convolver, "clocks_per_value", 1)
    return (
        f"Without stalls, the convolver gives the first value of a view of the greatest length "
        f"{convolver.latency} clocks after it takes the first, then one "
        + ("each clock." if pace == 1 else f"every {pace} clocks.")
    )


def _array_latency(core: Core, drain: int) -> str:
    return (
        f"A filtered view stays in one of the {core.lanes} lanes for a sweep, which is a clock for "
        f"each pixel of the tile. Within about {drain} clocks of the last view's sweep, the pixels "
        "begin to leave, one each clock."
    )


def _accelerator_notes(component: wiring.Component) -> dict[str, list[str]]:
    return {
        "Use": _wrapped(
            "Firmware gives it, through s_axil, the addresses of a stack of sinograms, of their "
            "images and of scratch memory, and starts it. irq rises when the run has ended, well "
            "or not. The C library beside this file does all of that.",
            "m_axi has one ID. Its bursts are incrementing, of whole beats, and within aligned "
            "blocks of 16 beats. A write burst is offered only once all its data is at hand, and "
            "read data is never held up.",
            "One clock of reset is enough, if the bus is reset with it. The registers then wait "
            f"about {component.reset_clocks} clocks. To stop a run on a live bus, abort it.",
        )
    }


def _live_notes() -> dict[str, list[str]]:
    return {
        "A live run": _wrapped(
            "s_axis takes a detector's counts, and TREADY is always high. TLAST ends each view. "
            "With a view's first count, bit 0 of TUSER marks the first view of a turn, and the "
            "other bits may number the views. Each image is made from the latest turn's worth of "
            "views, and irq is high while one waits to be taken, or a fault to be acknowledged."
        )
    }


def _core_notes(core: Core, component: wiring.Component) -> dict[str, list[str]]:
    latencies = [_array_latency(core, component.reset_clocks)]
    if not core.cone:
        convolver = convolver_for(core)
        Fragment.get(convolver, None)  # Amaranth warns of a component that is never elaborated.
        latencies.insert(0, _convolver_latency(convolver))
    return {
        "Packets and number formats": _wrapped(
            f"s_axis carries {SAMPLE_BITS}-bit words, with TLAST on the last of each packet. "
            + (_cone_packets(core) if core.cone else _fan_packets(core)),
            f"m_axis carries the visited spans of {SPAN} pixels, row by row, with TLAST on each "
            f"tile's last pixel. A pixel is a signed sum that saturates at {core.pixel_bits} bits, "
            "extended to 32."
            + " One that has ever overflowed is the most negative number."
            * core.scheduled,
            "s_axil reaches the registers and tables, which the C header lists. Load the tables "
            "before the first scan: they start undefined, and outlast a reset.",
        ),
        "Latency": _wrapped(
            *latencies,
            f"One clock of rst is enough. The ports then wait about {component.reset_clocks} "
            "clocks.",
        ),
    }


def _fan_packets(core: Core) -> str:
    return (
        f"For each tile, send a packet of {registers.tile_packet_words(core)} words: "
        f"{'the skip, spacing and shift of its schedule, ' * core.scheduled}its first "
        f"row, its first strip, its rows, and for each strip of {SPAN} columns the first row "
        "visited and the row after the last. Then send a packet for each view: "
        f"{registers.GEOMETRY_WORDS} words of geometry, "
        f"{'the index of its first element, ' * core.windows}an unsigned {GAIN_BITS}-bit "
        "gain, and ELEMENTS line integrals in two's complement."
        + " A packet that ends with its gain leaves its lane empty." * core.scheduled
        + " A prefiltered view may be shorter, and is filled with zeros." * core.windows
    )


def _cone_packets(core: Core) -> str:
    return (
        f"A tile is a brick of a volume. Its spans are {SPAN} voxels down the axis, and its strips "
        f"are one voxel wide. For each, send a packet of {registers.tile_packet_words(core)} "
        "words: the skip, spacing and shift of its schedule, two words that are not used, its "
        "rows, and for each strip the first row visited and the row after the last. "
        f"{_BRICK_LIMIT.format(core=core)} Then send two packets for each filtered picture, with "
        "patches of its even and of its odd columns. Each has a header of "
        f"{registers.view_header_words(core)} words, whose last is one less than the patch's "
        "length, and then the patch, column after column, in two's complement."
    )
