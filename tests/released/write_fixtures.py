"""Wrote the folder ee06b72, under that commit. A release's files are never written again.

    git archive ee06b72 | tar -x -C SCRATCH
    cp -r SCRATCH/gateware SCRATCH/sim SCRATCH/boards SCRATCH/fanbeam
    PYTHONPATH=SCRATCH:tests/support python tests/released/write_fixtures.py FOLDER

It imports modules where that release had them. To store a later release, adapt it. The folder
0.1.0 was written under 1ea47da, by this file as it stood at ee06b72.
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
import released_firmware as firmware
from small_cores import SMALL_CORES

import fanbeam
from fanbeam import boards, cli, gateware
from fanbeam.core import load_core
from fanbeam.core.file import core_text
from fanbeam.gateware.blocks import blocks_of
from fanbeam.phantom import HEAD, reference_scan
from fanbeam.planning.plan import Plan
from fanbeam.sim.ethernet.emulator import EthernetEmulator
from fanbeam.sim.ethernet.network import Network
from fanbeam.sim.ethernet.pins import RgmiiPins, board_verilog

CORES = ("ecpix5-85f", "colorlight-i9", "colorlight-5a-75b")
SMALL = "cores/small.toml"
ALSO_NAMED = (
    "fanbeam.geometry.Geometry",
    "fanbeam.geometry.Grid",
    "fanbeam.host.link.wire_time",
    "fanbeam.host.pipe.Transport",
    "fanbeam.host.ports.open_board",
    "fanbeam.host.session.TileWork",
    "fanbeam.prepare.redundancy.short_scan_weights",
    "fanbeam.sim.compiler.verilator_environment",
)
TYPED_FILES = {
    "scans/shifted.toml": 'detector = "flat"\nsource_to_center = 410\nsource_to_detector = 553.7\n'
    'detector_pitch = 0.2\naxis_shift = -1.5\nlength_unit = "mm"\nviews = 720\nelements = 560\n'
    "angles = { start = 0, step = 0.5 }\n",
    "cores/based.toml": 'base = "ecpix5-85f"\nlanes = 10\n',
    "cores/switches.toml": 'lanes = 6\nsmooth_term = "matrix"\nwindows = true\n'
    "views_per_weight = 2\nsum_shift = true\nsum_bits = 18\noverlap_tiles = true\n",
    "board.txt": """from amaranth_boards.butterstick import ButterStickPlatform

from fanbeam.boards import Board, Ethernet

board = Board(
    platform=ButterStickPlatform,
    core="colorlight-i9",
    clock_mhz=125,
    ethernet=Ethernet(tx_delay_ns=2, rx_delay_ns=0.5, ping_bytes=64),
    ip="192.168.7.20",
    seed=7,
    reroute=True,
    ring_bytes=8192,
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
    core = load_core(SMALL)
    write_json("components.json", {n: facts.component_facts(n, core) for n in gateware.__all__})
    ports = {}
    blocks = [f"--block {block}" for block in blocks_of(core)]
    for options in (*blocks, "--bus memory", "--bus memory --bus-bits 128 --reset-low"):
        with tempfile.TemporaryDirectory() as folder:
            run(f"verilog --core {SMALL} {options} --name top -o {folder}")
            ports[options] = facts.verilog_ports(Path(folder, "top.v").read_text(), "top")
    write_json("ports.json", ports)


def write_files():
    for name, text in TYPED_FILES.items():
        Path(name).write_text(text)
    for name in CORES:
        Path(f"cores/{name}.toml").write_text(core_text(load_core(name)))
    Path(SMALL).write_text(core_text(SMALL_CORES["networked"]))
    scans = {path.name: fanbeam.Scan.load(path) for path in sorted(Path("scans").glob("*.toml"))}
    write_json("scans.json", facts.plain(scans))
    cores = {path.name: load_core(path) for path in sorted(Path("cores").iterdir())}
    write_json("cores.json", {n: [c.fingerprint, facts.plain(c)] for n, c in cores.items()})
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "board.py").write_text(TYPED_FILES["board.txt"])
        board = boards.load_board(Path(folder, "board.py"))
        write_json("board.json", facts.plain(board) | {"device": board.device})
        run(f"verilog --core {CORES[-1]} --scan scans/arc.toml --size 160 --name ct -o {folder}")
        for header in ("ct.h", "ct_scan.h"):
            write_packed(f"{header}.xz", Path(folder, header).read_text())


def write_boards():
    """The Verilog of each board down to its pins, and the reports of runs with the smallest."""
    designs = {name: boards.load_board(name) for name in CORES}
    designs["small"] = small = boards.load_board(CORES[0], core=load_core(SMALL))
    for name, board in designs.items():
        write_packed(f"boards/{name}.v.xz", verilog := board_verilog(board.design()))
    write_json("boards.json", {n: [float(b.pll.mhz), str(b.address)] for n, b in designs.items()})
    network = Network(RgmiiPins(verilog, float(small.pll.mhz) * 1e6), small.address)
    with tempfile.TemporaryDirectory() as folder, EthernetEmulator(network).running() as port:
        np.save(f"{folder}/arc.npy", [np.load("sinograms.npz")["arc"]] * 2)
        for engine in ("model", "board"):
            run(
                f"reconstruct {folder}/arc.npy --scan scans/arc.toml --size 32 --engine {engine} "
                f"--core {SMALL} -o {folder}/image.npy --report reports/{engine}.json"
                + f" --port {port}"
                * (engine == "board")
            )


def write_firmware():
    pixels = {}
    for bus in firmware.BUSES:
        with tempfile.TemporaryDirectory() as folder:
            run(f"verilog --core {SMALL} --bus {bus} --name ct -o {folder}")
            for name in (*firmware.LIBRARY, firmware.PROGRAM):
                write_packed(f"firmware/{bus}/{name}.xz", Path(folder, name).read_text())
            pixels[bus] = firmware.pixels_from(folder, firmware.verilate(Path(folder, "ct.v")))
    np.savez_compressed("firmware/pixels.npz", **pixels)


def pixels_of(case, sinogram, core, filter_on):
    """The digest, and the unit of a pixel."""
    jobs, make = [], Plan.job
    with mock.patch.object(Plan, "job", lambda *given: jobs.append(make(*given)) or jobs[-1]):
        image = facts.image_of(case, sinogram, core=core, filter_on=filter_on)
    ((job, unit),) = jobs
    unit *= 2 ** min(tile.shift for tile in job.tiles)
    return {"unit": unit, "sha256": facts.pixel_digest(image, unit)}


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

    scans = {name: scan(name, 47, 61) for name in ("flat", "parallel", "uniform", "custom")}
    scans |= {"short": scan("flat", 47, 61, 251.3), "many views": scan("flat", 401, 23)}
    scans |= {"wide": scan("flat", 23, 1201), "arc": scan("arc", 27, 37)}
    sinograms = {name: HEAD.sinogram(s.geometry(*s.shape)) for name, s in scans.items()}
    # Whole numbers are the same on every machine. An odd peak keeps samples off the halves.
    sinograms = {n: np.rint(s * (1009 / s.max())).astype(np.int16) for n, s in sinograms.items()}
    np.savez_compressed("sinograms.npz", **sinograms)
    Path("scans/arc.toml").write_text(scans["arc"].to_toml())
    random, cases = np.random.default_rng(1), {}
    for name, each in scans.items():
        keys = {key: value for key, value in facts.plain(each).items() if value is not None}
        size = {"flat": 139, "wide": 270}.get(name, 41)
        cases[name] = case = {"scan": keys, "size": size, "cores": {}}
        for core in CORES:
            for place in ("host",) if name == "wide" else ("core", "host"):
                found = pixels_of(case, sinograms[name], core, place)
                for _ in range(4):
                    other = pixels_of(
                        case | {"scan": nudged(keys, random)}, sinograms[name], core, place
                    )
                    assert other["sha256"] == found["sha256"], (name, core, place)
                case["cores"][f"{core} {place}"] = found
    write_json("pixels.json", cases)


if __name__ == "__main__":
    for inner in ("scans", "cores", "reports", "boards", "firmware/stream", "firmware/memory"):
        Path(sys.argv[1], inner).mkdir(parents=True)
    with contextlib.chdir(sys.argv[1]):
        write_pixels()
        write_files()
        write_interface()
        write_firmware()
        write_boards()
