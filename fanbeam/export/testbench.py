"""The self-checking Verilog testbench, with the golden model's vectors inside it."""

import textwrap
from typing import NamedTuple

import numpy as np
from amaranth import Shape
from amaranth.lib import wiring
from numpy.random import Generator

from fanbeam import model
from fanbeam.common.arrays import Ints
from fanbeam.core import accelerator as layout
from fanbeam.core import registers
from fanbeam.core.accelerator import ALIGNMENT, Accelerator, Program
from fanbeam.core.formats import SAMPLE_BITS
from fanbeam.core.job import Pixels, Samples
from fanbeam.core.registers import Register
from fanbeam.export.design import Design
from fanbeam.gateware.verilog.convert import ports
from fanbeam.model import programs, stimulus
from fanbeam.model.accelerator import run_slice

_ROW_WORDS = 8
_TILE_SPANS = 6, 2
_MOST_ELEMENTS = 64
"""Two tiles of short views are enough to reach every lane."""
_SLICES = 2
_DRAWS = 6
_BASE = 0x8000_0FD0
"""Of the memory. It needs the address's top bit, and the first buffer crosses 4 KiB."""
_CLOCKS_PER_BYTE = 100


class _Run(NamedTuple):
    """The four lists of the vectors, and the Verilog that serves the core's bus from them."""

    writes: list[tuple[int, int]]
    state: dict[Register, int]
    words: Ints
    pixels: Ints
    most_clocks: int
    bus: str


def testbench(design: Design) -> str:
    run = _from_memory(design, design.accelerator) if design.accelerator else _on_streams(design)
    reads = [(key.address, word) for key, word in (design.identity | run.state).items()]
    vectors = np.concatenate(
        [np.ravel(each) for each in (run.writes, reads, run.words, run.pixels)]
    )
    rows = np.pad(vectors, (0, -len(vectors) % _ROW_WORDS)).astype(">u4").reshape(-1, _ROW_WORDS)
    return design.filled(
        "testbench/frame.v.in",
        writes=len(run.writes),
        reads=len(reads),
        words=len(run.words),
        pixels=len(run.pixels),
        most_clocks=32 * len(run.writes) + run.most_clocks,
        last_row=len(rows) - 1,
        bus=run.bus,
        **_wiring(design, run.bus),
        vectors="\n".join(
            f"    vectors[{place}] = 256'h{row.tobytes().hex('_', 4)};"
            for place, row in enumerate(rows)
        ),
    )


def _wiring(design: Design, bus: str) -> dict[str, object]:
    """A wire for each port beside the registers'. An input that `bus` does not name stays low."""
    members = ports(design.component)
    widths = {port: Shape.cast(member.shape).width for port, member in members.items()}
    others = [port for port in members if not port.startswith("s_axil_")]
    outputs = [port for port in others if members[port].flow == wiring.Out]
    wires = [
        f"  wire {f'[{widths[port] - 1}:0] ' * (widths[port] > 1)}{port}"
        + (";" if port in outputs or port in bus else " = 0;")
        for port in others
    ]

    def listed(names: list[str], margin: int) -> str:
        return textwrap.indent(textwrap.fill(", ".join(names), 100 - margin), " " * margin)

    return {
        "address_bits": widths["s_axil_awaddr"],
        "bus_wires": "\n".join(wires),
        "bus_ports": listed([f".{port}({port})" for port in others], 4),
        "bus_outputs": listed(outputs, 18),
    }


def _on_streams(design: Design) -> _Run:
    core, rng = design.core, np.random.default_rng(0)
    elements = min(core.max_elements, _MOST_ELEMENTS)
    setup = stimulus.random_setup(core, rng, core.lanes + 2, elements, "arc")
    job = stimulus.random_job(core, rng, stimulus.aimed(setup), _TILE_SPANS)
    outcome, packets = model.run(job), list(job.packets())
    return _Run(
        writes=job.setup.writes(),
        state={registers.STATUS: 0, registers.ERRORS: int(outcome.errors)},
        words=np.concatenate(packets) | _lasts([len(packet) for packet in packets]) << SAMPLE_BITS,
        pixels=np.column_stack([_lasts([tile.pixels for tile in job.tiles]), outcome.pixels]),
        most_clocks=stimulus.ample_clocks(job),
        bus=design.filled("testbench/streams.v.in"),
    )


def _lasts(lengths: list[int]) -> Ints:
    return np.concatenate([np.arange(length) == length - 1 for length in lengths]).astype(np.int64)


def _from_memory(design: Design, accelerator: Accelerator) -> _Run:
    rng = np.random.default_rng(0)
    # A drawn run may keep few of its pixels, so the most varied of several is taken.
    program, samples, images = max(
        (_drawn_run(accelerator, rng) for _ in range(_DRAWS)),
        key=lambda run: len(np.unique(run[2])),
    )
    views, elements = program.setup.views, program.setup.elements
    buffers = _buffers(program, samples, rng)
    memory, addresses = bytearray(), {}
    for register, contents in buffers.items():
        addresses[register] = _BASE + len(memory)
        memory += contents + rng.bytes(-len(contents) % ALIGNMENT)
    settings = addresses | {
        layout.SINOGRAM_SAMPLES: samples.shape[1],
        layout.SLICES: _SLICES,
        layout.CONTROL: layout.Control.START,
    }
    writable = [
        f"address - 32'h{addresses[register]:x} < {len(buffers[register])}"
        for register in (layout.FILTERED, layout.FILTERED_ODD, layout.IMAGE)
    ]
    return _Run(
        writes=[*program.writes(), *((key.address, word) for key, word in settings.items())],
        state={layout.STATUS: layout.Status.ENDED, layout.ERRORS: 0, layout.SLICES_DONE: _SLICES},
        words=np.frombuffer(memory, "<u4").astype(np.int64),
        pixels=images.astype(np.int64),
        most_clocks=_SLICES * stimulus.ample_filter_clocks(design.filter_core, views, elements)
        + _CLOCKS_PER_BYTE * len(memory),
        bus=design.filled(
            "testbench/memory.v.in",
            base=f"32'h{_BASE:x}",
            image=f"32'h{addresses[layout.IMAGE]:x}",
            beat_bytes=accelerator.bus_bits // 8,
            writable=" ||\n               ".join(writable),
        ),
    )


def _drawn_run(accelerator: Accelerator, rng: Generator) -> tuple[Program, Samples, Pixels]:
    elements = min(accelerator.filter_core.max_elements, _MOST_ELEMENTS)
    setup = programs.random_setup(accelerator, rng, accelerator.core.lanes + 2, elements, "arc")
    program, samples = programs.random_run(
        accelerator, rng, stimulus.aimed(setup), _TILE_SPANS, _SLICES
    )
    images = [run_slice(accelerator, program, sinogram)[0] for sinogram in samples]
    return program, samples, np.concatenate(images)


def _buffers(program: Program, samples: Samples, rng: Generator) -> dict[Register, bytes]:
    """Those that the core must write begin as noise."""
    filtered = 2 * program.setup.views * program.setup.elements
    return {
        layout.SINOGRAM: samples.astype("<i2").tobytes(),
        layout.VIEW_LIST: program.view_list.astype("<u2").tobytes(),
        layout.TILE_LIST: program.tile_list.astype("<u2").tobytes(),
        layout.ROW_LIST: program.row_list.astype("<u2").tobytes(),
        layout.FILTERED: rng.bytes(filtered),
        layout.FILTERED_ODD: rng.bytes(filtered),
        layout.IMAGE: rng.bytes(4 * program.image_pixels * len(samples)),
    }
