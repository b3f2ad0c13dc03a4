"""C headers: the core's registers, and the words that set it up for one scan."""

import textwrap
from collections.abc import Iterable, Mapping

import numpy as np

from fanbeam.common import checks
from fanbeam.core import registers
from fanbeam.core.formats import SPAN
from fanbeam.core.job import view_headers
from fanbeam.export.design import Design
from fanbeam.planning.plan import Plan
from fanbeam.prepare.redundancy import short_scan_weights
from fanbeam.scan import Scan


def core_header(design: Design) -> str:
    name, core = design.name, design.array_core
    prefix, tables = name.upper(), design.tables
    parts = ["/* Byte addresses of 32-bit registers and tables. */"]
    parts += [
        _define(f"{prefix}_REG_{each.name}", f"0x{each.address:04X}u", design.meaning(each))
        for each in (*design.words, *tables)
    ]
    parts += ["", "/* Words in each table. */"]
    parts += [_define(f"{prefix}_{table.name}_WORDS", words) for table, words in tables.items()]
    for register, bits in design.named_bits.items():
        meanings = registers.BIT_MEANINGS[bits]
        parts += ["", f"/* Bits of {register.name}. */"]
        parts += [
            _define(f"{prefix}_{register.name}_{bit}", f"0x{flag.value:02X}u", meanings[bit])
            for bit, flag in bits.__members__.items()
        ]
    parts += ["", "/* What this core's constant registers hold. */"]
    parts += [
        _define(f"{prefix}_{register.name}", f"0x{value:08X}u" if value >> 16 else value)
        for register, value in design.identity.items()
    ]
    parts += ["", "/* The streams. Words are 16 bits wide. */"]
    parts += defines(
        prefix,
        {
            "SPAN": (SPAN, "Pixels in a span"),
            "STRIPS": (core.strips, "Spans across a tile"),
            "SCHEDULE_WORDS": (registers.SCHEDULE_WORDS * core.scheduled, "Skip, spacing, shift"),
            "SUM_SHIFT": (int(core.sum_shift), "Whether that shift is heeded"),
            "TILE_HEADER_WORDS": (registers.TILE_HEADER_WORDS, "First row, first strip, rows"),
            "TILE_PACKET_WORDS": (registers.tile_packet_words(core), "With the outline"),
            "VIEW_HEADER_WORDS": (registers.view_header_words(core), "Before each view's samples"),
            "PIXEL_BITS": (core.pixel_bits, "A pixel saturates here, and is extended to 32"),
        },
    )
    if core.cone:
        most = core.tile_spans, "Most spans in an outline; more would stall the core"
        parts += defines(prefix, {"BRICK_SPANS": most})
    return _guarded(f"{prefix}_H", f"Registers and packets of {name}.", parts)


def scan_header(design: Design, plan: Plan, scan: Scan | None = None) -> str:
    name = design.name
    prefix, setup, layout = name.upper(), plan.setup, plan.rays.layout
    notes = _host_duties(plan)
    for note in notes:
        checks.warn(note)
    writes = setup.writes()
    facts = {
        "VIEWS": (plan.geometry.views, "Rows of the sinogram"),
        "ELEMENTS": (setup.elements, "Samples in each view"),
        "SIZE": (layout.grid.size, "Pixels across the image"),
        "PIXEL_SIZE": (float(layout.grid.pixel_size), "In the scan's length unit"),
        "PIXEL_UNIT": (plan.pixel_unit, "Attenuation = pixel * this * a sample's unit"),
        "OVERSAMPLING": (layout.oversampling, "The core's columns for each of the image's"),
        "WRITES": (len(writes), "Writes in the set-up"),
        "TILES": (len(plan.tiles), "Each is sent every view"),
    }
    packets, rows = "VIEWS", []
    if plan.core.views_per_weight > 1:
        packets = "PACKETS"
        facts[packets] = setup.views, "View packets for each tile, with those of empty lanes"
        rows = [
            "/* The sinogram's row for each of those. */",
            _array(f"uint16_t {name}_scan_rows[{prefix}_SCAN_PACKETS][1]", plan.order[:, None]),
        ]
    columns = [
        (row.argmax(), row.argmax() + np.count_nonzero(row)) for row in layout.wanted
    ]  # A disc's rows have no gaps.
    headers = view_headers(plan.core, plan.coordinates, plan.gains)
    parts = [
        _origin(design, plan, scan),
        f'#include <stdint.h>\n\n#include "{name}.h"\n',
        f"#if {prefix}_FINGERPRINT != 0x{plan.core.fingerprint:08X}u",
        '#error "these words are for another core; export them again with --scan"\n#endif\n',
        *defines(f"{prefix}_SCAN", facts),
        "\n/* Address and word of each write, in order. */",
        _array(f"uint32_t {name}_scan_writes[{prefix}_SCAN_WRITES][2]", writes),
        "/* The packet that opens each tile. */",
        _array(
            f"uint16_t {name}_scan_tiles[{prefix}_SCAN_TILES][{prefix}_TILE_PACKET_WORDS]",
            (tile.packet() for tile in plan.tiles),
        ),
        "/* The words before each view's samples, the same for every tile. */",
        _array(
            f"uint16_t {name}_scan_headers[{prefix}_SCAN_{packets}][{prefix}_VIEW_HEADER_WORDS]",
            headers,
        ),
        *rows,
        "/* The field of view in each row of the image: its first column, and past its last. */",
        _array(f"uint16_t {name}_scan_columns[{prefix}_SCAN_SIZE][2]", columns),
    ]
    title = " ".join(
        [f"The words that set {name} up for one scan.", *(f"Note: {n}." for n in notes)]
    )
    return _guarded(f"{prefix}_SCAN_H", title, parts)


def _origin(design: Design, plan: Plan, scan: Scan | None) -> str:
    """A comment with the geometry, and with the command if it came from a scan file."""
    geometry, grid = plan.geometry, plan.rays.layout.grid
    if scan is None:
        angles = np.degrees(geometry.angles)
        lines = [
            f"A {geometry.detector} detector {geometry.source_to_center:g} from the axis, in steps "
            f"of {geometry.step:g}, offset by {geometry.center_offset:g} elements; views from "
            f"{angles[0]:g} to {angles[-1]:g} degrees."
        ]
    else:
        command = design.command(
            f"--scan {design.name}.scan.toml",
            f"--views {geometry.views} --elements {geometry.elements}",
            f"--size {grid.size} --pixel-size {float(grid.pixel_size)!r}",
        )
        keys = [part for line in scan.to_toml().splitlines() for part in textwrap.wrap(line, 94)]
        lines = [f"Made with: {command}", "The scan file:", *(f"  {line}" for line in keys)]
    return "/* " + "\n   ".join(lines) + " */\n"


def _host_duties(plan: Plan) -> list[str]:
    """What `fanbeam reconstruct` does on the host for this scan, and firmware must do too."""
    duties = []
    if short_scan_weights(plan.geometry) is not None:
        duties.append(
            "the views do not go all the way round, so firmware must first weight each sample, "
            "as the library's sample_weight gives, or fanbeam.prepare.redundancy.short_scan_weights"
        )
    if plan.setup.prefiltered:
        duties.append(
            "the core cannot filter this scan's views, so firmware must send views that are "
            "already filtered, as fanbeam.reference.filter_views does"
        )
    elif plan.core.binary_kernel.offset_taps:
        duties.append(
            "this kernel's grey-level correction is not made in the core, so firmware must add "
            "it to the image, as fanbeam.kernels.image_offset does"
        )
    return duties


def _define(name: str, value: object, meaning: str = "") -> str:
    return f"#define {name} {value}" + (f" /* {meaning} */" if meaning else "")


def defines(prefix: str, facts: Mapping[str, tuple[object, str]]) -> list[str]:
    return [_define(f"{prefix}_{key}", *fact) for key, fact in facts.items()]


def _array(declaration: str, rows: Iterable[Iterable[object]]) -> str:
    lines = "".join(f"    {{{', '.join(f'0x{word:X}' for word in row)}}},\n" for row in rows)
    return f"static const {declaration} = {{\n{lines}}};\n"


def _guarded(guard: str, title: str, parts: list[str]) -> str:
    comment = textwrap.fill(f"/* {title} Made by fanbeam. */", 100, subsequent_indent="   ")
    return "\n".join([comment, f"\n#ifndef {guard}\n#define {guard}\n", *parts, "\n#endif\n"])
