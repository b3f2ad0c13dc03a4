"""Builds the firmware with the accelerator's Verilog, and runs the two on a detector's counts."""

import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fanbeam import Scan
from fanbeam.common.arrays import Floats
from fanbeam.core import Core
from fanbeam.core.accelerator import Accelerator
from fanbeam.export import export
from fanbeam.geometry import Grid
from fanbeam.model.live import live_image
from fanbeam.model.written import written_program
from fanbeam.sim.compiler import run_quietly, verilator_environment

HERE = Path(__file__).resolve().parent


@dataclass(frozen=True, eq=False)
class Detector:
    """Each element's mean counts without and with the beam, and whether it is bad."""

    dark: np.ndarray
    flat: np.ndarray
    bad: np.ndarray


@dataclass(frozen=True, eq=False)
class Shown:
    """A good image, and the clock at which the firmware had it, from the first count."""

    clock: int
    last_view: int
    image: Floats


class Simulation:
    def __init__(self, core: Core, folder: Path) -> None:
        self._accelerator, self._folder = Accelerator(core=core, live=True), folder
        export(core, folder, name="ct", bus="memory", live=True)
        options = ["--cc", "--exe", "--build", "--output-split", "0", "--prefix", "Vcore"]
        sources = ["ct.v", "ct_plan.c", "ct_run.c", HERE / "firmware.c", HERE / "scanner.cpp"]
        command = ["verilator", *options, "-CFLAGS", "-I..", *map(str, sources)]
        run_quietly(command, folder, verilator_environment())

    def run(
        self, scan: Scan, grid: Grid, detector: Detector, counts: np.ndarray, *,
        clocks_per_count: int, largest_attenuation: float,
    ) -> list[Shown]:  # fmt: skip
        """`counts` has whole turns, as (turns, views, elements).

        It ends the program if a view is lost, or an image is spoilt or differs from the model's.
        """
        folder, (_, views, elements) = self._folder, counts.shape
        angles = scan.view_angles(views)
        numbers = [
            scan.source_to_center, scan.source_to_detector, scan.detector_pitch,
            scan.center_offset or 0, views, elements, angles[0], angles[1] - angles[0], grid.size,
            grid.pixel_size, *grid.center, clocks_per_count, largest_attenuation,
        ]  # fmt: skip
        given = [
            (detector.dark, "<f4"),
            (detector.flat, "<f4"),
            (detector.bad, "u1"),
            (counts, "<u2"),
        ]
        stdin = b"".join(each.astype(kind).tobytes() for each, kind in given)
        result = subprocess.run(
            [folder.resolve() / "obj_dir" / "Vcore", scan.detector, *map(str, numbers)], cwd=folder,
            input=stdin, capture_output=True,
        )  # fmt: skip
        if result.returncode or result.stderr:
            sys.exit(result.stderr.decode())

        writes = np.fromfile(folder / "writes.bin", "<u4").reshape(-1, 2).tolist()
        program = written_program(
            self._accelerator, writes, np.fromfile(folder / "memory.bin", "<u2")
        )
        record = np.dtype([("facts", "<f8", 4), ("pixels", "<i4", grid.size**2)])
        shown, stream = [], counts.reshape(-1, elements)
        for (clock, last_view, first_place, unit), pixels in np.fromfile(
            folder / "images.bin", record
        ):
            named = stream[: int(last_view) + 1][-views:]
            expected, flags = live_image(self._accelerator, program, named, int(first_place) - 1)
            if flags or (last_view + 1) % views != first_place or (pixels != expected).any():
                sys.exit(f"the image that ends with view {last_view:.0f} differs from the model's")
            shown.append(Shown(int(clock), int(last_view), pixels.reshape(grid.size, -1) * unit))
        return shown
