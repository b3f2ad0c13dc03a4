"""The export's C library under the sanitizers, with the golden model in the core's place."""

import os
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tools import run

from fanbeam.export.c_headers import core_header
from fanbeam.export.library import library_files
from fanbeam.model.accelerator import run_slice
from fanbeam.model.written import written_program

DETECTORS = ("flat", "arc", "uniform", "parallel")
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wshadow", "-pedantic", "-Werror"]
_SANITIZERS = "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"
_GCC = ["gcc", *STRICT, *_SANITIZERS, "-g"]
PROGRAMS = Path(__file__).parents[1] / "export"


class Refused(Exception):
    pass


class Planned(NamedTuple):
    size: int
    pixel_size: float
    unit: float
    weights: np.ndarray
    writes: list[list[int]]


def scan_numbers(scan, views, elements, size=0, pixel_size=0, center=(0, 0)):
    return [
        DETECTORS.index(scan.detector), scan.source_to_center or 0, scan.source_to_detector or 0,
        scan.detector_pitch, scan.center_offset or 0, views, elements, 0, 0, size or 0,
        pixel_size or 0, *center, views, *scan.view_angles(views),
    ]  # fmt: skip


class Library:
    def __init__(self, design, folder):
        self.design, self.folder = design, folder
        for end, text in ({".h": core_header(design)} | library_files(design)).items():
            (folder / f"ct{end}").write_text(text)
        run([*_GCC, "-c", "ct_plan.c", "ct_run.c"], folder)

    def output_of(self, program, *arguments, numbers=()):
        """What a program of `tests/export` prints. It is built when it is first needed."""
        if not (self.folder / program).exists():
            sources = PROGRAMS / f"{program}.c", "ct_plan.o", "ct_run.o"
            run([*_GCC, "-I.", *sources, "-lm", "-o", program], self.folder)
        result = subprocess.run(
            [f"./{program}", *arguments], cwd=self.folder, input=np.array(numbers, float).tobytes(),
            timeout=120, capture_output=True, env=os.environ | {"ASAN_OPTIONS": "detect_leaks=0"},
        )  # fmt: skip
        assert result.returncode == 0, result.stderr.decode()[:3000]
        return result.stdout.decode()

    def plan(self, numbers, *arguments):
        printed = self.output_of("firmware", *map(str, arguments), numbers=numbers)
        if printed.startswith("refused"):
            raise Refused(printed)
        size, pixel_size, unit = map(float, printed.split())
        weights = self.saved("weights", np.int16).reshape(int(numbers[5]), -1) / 32767
        writes = self.saved("writes", np.uint32).reshape(-1, 2).tolist()
        return Planned(int(size), pixel_size, unit, weights, writes)

    def saved(self, name, kind):
        return np.fromfile(self.folder / name, kind)

    def image(self, numbers, sinogram):
        """As firmware gets it, with a run more for each overflow."""
        peak, errors = np.abs(sinogram).max(), []
        while True:
            planned = self.plan([*numbers, *errors])
            samples = np.rint(sinogram / peak * 32767 * planned.weights).astype(np.int16)
            pixels, flags = run_slice(self.design.accelerator, self.program(planned), samples)
            if not flags:
                return pixels.reshape(planned.size, -1) * planned.unit * peak / 32767
            errors.append(flags)

    def program(self, planned):
        scratch = self.saved("scratch", "<u2")
        return written_program(self.design.accelerator, planned.writes, scratch)
