"""Wrote the folder 0.1.0, under that release. Its files are never written again.

    git archive 1ea47da | tar -x -C SCRATCH
    cp -r SCRATCH/gateware SCRATCH/sim SCRATCH/boards SCRATCH/fanbeam
    PYTHONPATH=SCRATCH:tests/support python tests/released/write_fixtures.py FOLDER

It imports modules where that release had them.
"""

import contextlib
import importlib
import json
import lzma
import pkgutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import released_facts as facts

import fanbeam
from fanbeam import boards, cli, gateware
from fanbeam.core import load_core
from fanbeam.core.file import core_text
from fanbeam.export.blocks import blocks_of
from fanbeam.gateware.verilog import to_verilog
from fanbeam.job.plan import Plan
from fanbeam.phantom import HEAD, reference_scan
from fanbeam.sim.emulator import TOP

CORES = ("ulx3s-85f", "ulx3s-25f", "icebreaker")
ALSO_NAMED = (
    "fanbeam.host.link.wire_time",
    "fanbeam.host.pipe.Transport",
    "fanbeam.prepare.redundancy.short_scan_weights",
)
TYPED_FILES = {
    "scans/raw.toml": 'detector = "arc"\nsource_to_center = 550\nsource_to_detector = 950\n'
    'detector_pitch = 1.0\ncenter_offset = -0.25\nlength_unit = "mm"\n'
    "angles = { start = 90, step = -0.36 }\n\n"
    '[raw]\ndtype = "uint16"\nshape = [1000, 900]\nbyte_order = "big"\nheader_bytes = 16\n',
    "scans/listed.toml": 'detector = "parallel"\nray_distances = [-2, -0.5, 0.25, 2]\n'
    'angles = "listed.txt"\n',
    "scans/listed.txt": "0\n50\n95.5\n140\n",
    "cores/based.toml": 'base = "ulx3s-25f"\nlanes = 8\nmax_elements = 512\n\n'
    '[kernel]\nfilter = "hann"\n',
    "cores/defaults.toml": 'interpolation = "nearest"\nfraction_bits = 2\n\n'
    '[kernel]\napproximation = "gilbert"\nstages = 2\n',
    "board.txt": """from amaranth_boards.ulx3s import ULX3S_45F_Platform

from fanbeam.boards import Board
from fanbeam.core import Core

board = Board(
    platform=ULX3S_45F_Platform,
    core=Core(lanes=20, tile_width=256, tile_height=128, sum_bits=27),
    clock_mhz=100,
    max_baud=3_000_000,
    seed=7,
    loader="ulx3s",
    pll_on_pad=False,
    hold_high=("esp32.gpio0",),
    ring_bytes=2048,
)
""",
}


def run(line):
    with contextlib.suppress(SystemExit):
        cli.main(line.split())


def write_json(name, table):
    """An entry a line."""
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
    Path(name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def write_packed(name, text):
    Path(name).write_bytes(lzma.compress(text.encode(), preset=9 | lzma.PRESET_EXTREME))


def write_interface():
    inner = pkgutil.walk_packages(fanbeam.__path__, "fanbeam.")
    modules = [
        "fanbeam",
        *(m.name for m in inner if "benches" not in m.name and "__" not in m.name),
    ]
    names = [
        f"{module}.{name}"
        for module in modules
        for name in getattr(importlib.import_module(module), "__all__", ())
    ]
    write_json("names.json", {name: facts.describe(name) for name in (*names, *ALSO_NAMED)})
    write_json("commands.json", facts.commands())
    core = load_core("icebreaker")
    write_json("components.json", {n: facts.component_facts(n, core) for n in gateware.__all__})
    ports = {}
    for block in blocks_of(core):
        with tempfile.TemporaryDirectory() as folder:
            run(f"verilog --core icebreaker --block {block} --name top -o {folder}")
            ports[block] = facts.verilog_ports(Path(folder, "top.v").read_text(), "top")
    write_json("ports.json", ports)


def write_files():
    for name, text in TYPED_FILES.items():
        Path(name).write_text(text)
    for name in CORES:
        Path(f"cores/{name}.toml").write_text(core_text(load_core(name)))
    Path("cores/pinned.toml").write_text(core_text(load_core("cores/based.toml")))
    scans = {path.name: fanbeam.Scan.load(path) for path in sorted(Path("scans").glob("*.toml"))}
    write_json("scans.json", facts.plain(scans))
    cores = {path.name: load_core(path) for path in sorted(Path("cores").iterdir())}
    write_json("cores.json", {n: [c.fingerprint, facts.plain(c)] for n, c in cores.items()})
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "board.py").write_text(TYPED_FILES["board.txt"])
        board = boards.load_board(Path(folder, "board.py"))
        write_json("board.json", facts.plain(board) | {"baud": board.baud, "device": board.device})

        np.save(f"{folder}/arc.npy", np.load("sinograms.npz")["arc"])
        for engine in ("model", "float", "sim"):
            run(
                f"reconstruct {folder}/arc.npy --scan scans/arc.toml --size 32 --engine {engine} "
                f"-o {folder}/image.npy --report reports/{engine}.json"
                + " --core icebreaker"
                * (engine != "float")
            )
        run(f"verilog --core ulx3s-25f --scan scans/arc.toml --size 160 --name ct -o {folder}")
        for header in ("ct.h", "ct_scan.h"):
            write_packed(f"{header}.xz", Path(folder, header).read_text())
        boards.build(boards.load_board("icebreaker"), folder)
        Path("reports/build.json").write_text(Path(folder, "report.json").read_text())
    write_packed("icebreaker.v.xz", to_verilog(boards.load_board("icebreaker").design(), TOP))


def pixels_of(case, sinogram, core):
    """The digest, the unit of a pixel and the largest sample."""
    jobs, make = [], Plan.job
    with mock.patch.object(Plan, "job", lambda *given: jobs.append(make(*given)) or jobs[-1]):
        image = facts.image_of(case, sinogram, core=core)
    ((job, unit),) = jobs
    return facts.pixel_digest(image, unit), unit, int(np.abs(job.samples).max())


def nudged(value, random):
    """Every number of a scan, changed by some hundred times its last bit."""
    if isinstance(value, dict):
        return {key: nudged(item, random) for key, item in value.items()}
    if isinstance(value, list):
        return [nudged(item, random) for item in value]
    return value * (1 + 1e-13 * random.normal()) if isinstance(value, float) else value


def write_pixels():
    def scan(detector, views, elements, degrees=360):
        angles = {"start": 3.7, "step": degrees / views}
        offset = {} if detector == "custom" else {"center_offset": 0.31}
        return reference_scan(detector, views=views, elements=elements, angles=angles, **offset)

    scans = {name: scan(name, 47, 61) for name in ("flat", "arc", "parallel", "uniform", "custom")}
    scans |= {"short": scan("flat", 47, 61, 251.3), "many views": scan("flat", 401, 23)}
    sinograms = {name: HEAD.sinogram(s.geometry(*s.shape)) for name, s in scans.items()}
    # Whole numbers are the same on every machine. An odd peak keeps samples off the halves.
    sinograms = {n: np.rint(s * (1009 / s.max())).astype(np.int16) for n, s in sinograms.items()}
    scans["scaled down"] = scan("flat", 1201, 23)
    sinograms["scaled down"] = np.tile(np.resize(np.int16([3, 1009, 7, 997]), 23), (1201, 1))
    np.savez_compressed("sinograms.npz", **sinograms)
    random, cases = np.random.default_rng(1), {}
    for name, each in scans.items():
        Path(f"scans/{name.replace(' ', '-')}.toml").write_text(each.to_toml())
        keys = {key: value for key, value in facts.plain(each).items() if value is not None}
        cases[name] = case = {"scan": keys, "size": 139 if name == "flat" else 41, "cores": {}}
        for core in CORES:
            digest, unit, peak = pixels_of(case, sinograms[name], core)
            assert (peak < 32767) == (name == "scaled down" and core != "icebreaker"), (name, peak)
            for _ in range(4):
                other = case | {"scan": nudged(keys, random)}
                assert pixels_of(other, sinograms[name], core)[0] == digest, (name, core)
            case["cores"][core] = {"unit": unit, "sha256": digest}
    write_json("pixels.json", cases)


if __name__ == "__main__":
    for inner in ("scans", "cores", "reports"):
        Path(sys.argv[1], inner).mkdir(parents=True)
    with contextlib.chdir(sys.argv[1]):
        write_pixels()
        write_interface()
        write_files()
