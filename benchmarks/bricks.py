"""The cone's cores on a whole volume, worked out from a sample of its bricks.

Simulating all of them would take many hours. So the bricks are sorted into three kinds, and a few
of each, evenly spread through the volume, are run one after another. Each brick has a nominal time,
which follows from its spans and its patches. A kind's whole time is its nominal one, scaled by what
its sample took against the sample's own nominal time.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from links import ROUND_TRIP_US, emulated
from workloads import table

from fanbeam import Scan
from fanbeam.boards import load_board
from fanbeam.common.arrays import no_progress
from fanbeam.compiled.choice import model_loops
from fanbeam.core import Core, load_core, registers
from fanbeam.core.cone_job import ConeJob, patches_of
from fanbeam.core.job import Pixels, Setup, Tile, Words
from fanbeam.core.udp_protocol import WIRE_HZ
from fanbeam.geometry import Grid
from fanbeam.geometry.cone import Layer, Volume
from fanbeam.host.ports import open_board
from fanbeam.host.session import FlowingPort, TileWork, read_results, tile_work
from fanbeam.phantom import HEAD_3D
from fanbeam.planning.cone.plan import ConePlan, plan_cone
from fanbeam.planning.schedule import pace_of
from fanbeam.reference.feldkamp import RowFilter
from fanbeam.sim import Simulator

CONE_BOARDS = ("ecpix5-85f-cone", "colorlight-i9-cone")
SIZE, PICTURES, OPEN_BEAM = 512, 720, 50_000
_VOXEL = 0.39
PANEL = Scan(
    detector="flat", source_to_center=1400 * _VOXEL, source_to_detector=2800 * _VOXEL,
    detector_pitch=2 * _VOXEL, row_pitch=2 * _VOXEL, angles={"start": 0, "step": 360 / PICTURES},
    views=PICTURES, rows=SIZE, elements=SIZE,
)  # fmt: skip
_CONE = PANEL.cone(PICTURES, SIZE, SIZE)
VOLUME = Volume(
    cone=_CONE, grid=Grid(size=SIZE, pixel_size=_VOXEL), spacing=_VOXEL,
    fov_radius=_CONE.fan.fov_radius,
)  # fmt: skip
UPDATES = SIZE**3 * PICTURES
_BRICKS_OF_EACH_KIND = 4


def counts_file(folder: Path) -> Path:
    """The head of ellipsoids as a panel would count it, with its noise. It is made only once."""
    path, rng = folder / f"head-{PICTURES}x{SIZE}x{SIZE}.npy", np.random.default_rng(0)
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        counts = np.empty((PICTURES, SIZE, SIZE), np.uint16)
        for place, picture in zip(counts, HEAD_3D.pictures(PANEL), strict=True):
            mean = (OPEN_BEAM * np.exp(-picture)).astype(np.float32)
            place[:] = np.rint(mean + np.sqrt(mean) * rng.standard_normal(mean.shape, np.float32))
        np.save(path, counts)
    return path


def layer_job(plan: ConePlan, folder: Path, slices: range) -> ConeJob:
    counts, rows = np.load(counts_file(folder), mmap_mode="r"), VOLUME.rows_of(slices)
    filtered = RowFilter(VOLUME.cone, plan.core.kernel)
    pictures = [filtered(row, np.log(np.float32(OPEN_BEAM) / counts[:, row])) for row in rows]
    return plan.job(Layer(slices=slices, chosen=slices, rows=rows, pictures=pictures))[0]


class Brick(NamedTuple):
    layer: range
    number: int
    tile: Tile


class Sampled(NamedTuple):
    tile: Tile
    packets: list[Words]
    work: TileWork
    pixels: Pixels


@cache
def _plan(board: str, fast: bool) -> ConePlan:
    return plan_cone(load_core(board), VOLUME, fast=fast)


@cache
def _kinds(board: str) -> dict[str, list[Brick]]:
    """A brick of the rim is one that the field of view has cut."""
    kinds: dict[str, list[Brick]] = {"middle": [], "rim": [], "top and bottom": []}
    layers = VOLUME.by_layer(range(VOLUME.slices))
    for layer in layers:
        tiles = _plan(board, False).tiles(layer, layer, VOLUME.rows_of(layer))
        whole = max(tile.pixels for tile in tiles)
        for number, tile in enumerate(tiles):
            kind = "middle" if tile.pixels == whole else "rim"
            kind = "top and bottom" if layer in (layers[0], layers[-1]) else kind
            kinds[kind].append(Brick(layer, number, tile))
    return kinds


def _sample(plan: ConePlan, bricks: list[Brick], folder: Path) -> Iterator[Sampled]:
    loops = model_loops(UPDATES)
    for place in range(_BRICKS_OF_EACH_KIND):
        brick = bricks[(2 * place + 1) * len(bricks) // (2 * _BRICKS_OF_EACH_KIND)]
        job = layer_job(plan, folder, brick.layer)
        job = replace(job, tiles=(job.tiles[brick.number],))
        (work,) = tile_work(job)
        yield Sampled(job.tiles[0], list(job.packets()), work, loops.run(job, no_progress).pixels)


def _nominal(core: Core, setup: Setup, tile: Tile, clocks_per_word: float) -> float:
    """Each view takes the clocks of its turn in the lanes, or of its way over the wire."""
    lengths = registers.view_header_words(core) + patches_of(tile).lengths
    turns = pace_of(core, setup, tile, lengths).clocks[1:]
    return float(np.maximum(turns, lengths * clocks_per_word).sum())


_Runner = Callable[[Setup, list[Sampled]], tuple[Pixels, int]]


def _cycles(
    board: str, fast: bool, folder: Path, run: _Runner, clocks_per_word: float
) -> dict[str, float]:
    """Of each kind's bricks together. No time is given for a wrong voxel."""
    plan, cycles = _plan(board, fast), {}
    for kind, bricks in _kinds(board).items():
        sample = list(_sample(plan, bricks, folder))
        pixels, taken = run(plan.setup, sample)
        if not np.array_equal(pixels, np.concatenate([each.pixels for each in sample])):
            sys.exit(f"the simulated {board} and the model disagree")
        whole, part = (
            sum(_nominal(plan.core, plan.setup, each.tile, clocks_per_word) for each in some)
            for some in (bricks, sample)
        )
        cycles[kind] = whole * taken / part
    return cycles


def _restart(setup: Setup) -> list[tuple[int, int]]:
    return [(registers.CONTROL.address, registers.Control.RESET), *setup.writes()]


def core_cycles(board: str, folder: Path) -> dict[str, float]:
    with Simulator(load_core(board)) as port:

        def run(setup: Setup, sample: list[Sampled]) -> tuple[Pixels, int]:
            port.write(_restart(setup))
            packets = [packet for each in sample for packet in each.packets]
            counts = sum(map(len, packets)), sum(len(each.pixels) for each in sample)
            return port.stream(packets, *counts, no_progress), read_results(port)[1]

        return _cycles(board, True, folder, run, 0)


def link_cycles(board: str, folder: Path, fast: bool) -> dict[str, float]:
    with emulated(board, "--round-trip-us", str(ROUND_TRIP_US)) as url, open_board(url) as port:

        def run(setup: Setup, sample: list[Sampled]) -> tuple[Pixels, int]:
            assert isinstance(port, FlowingPort)
            port.write(_restart(setup))
            futures = [port.submit(each.work) for each in sample]
            return np.concatenate([future.result() for future in futures]), read_results(port)[1]

        word_bytes = 1.5 if fast else 2.0
        return _cycles(board, fast, folder, run, word_bytes * _clock_hz(board) / WIRE_HZ)


def _clock_hz(board: str) -> float:
    return float(load_board(board).pll.mhz) * 1e6


def row(board: str, way: str, cycles: dict[str, float]) -> str:
    seconds = [each / _clock_hz(board) for each in cycles.values()]
    shares = " | ".join(f"{each:.2f} s" for each in seconds)
    return (
        f"`{board}` | {way} | {shares} | {sum(seconds):.1f} s | {UPDATES / sum(seconds) / 1e9:.2f}"
    )


def bricks(folder: Path) -> None:
    def rows() -> Iterator[str]:
        for board in CONE_BOARDS:
            yield row(board, "core", core_cycles(board, folder))
            yield row(board, "pins, `--fast`", link_cycles(board, folder, fast=True))
            yield row(board, "pins", link_cycles(board, folder, fast=False))

    table("Board | Through | Middle | Rim | Top and bottom | Whole volume | GUPS", rows())
    for board in CONE_BOARDS:
        print(f"{board}:", ", ".join(f"{len(n)} {kind}" for kind, n in _kinds(board).items()))
