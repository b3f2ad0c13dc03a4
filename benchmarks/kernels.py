"""Prints the manual's tables of kernels and methods that `fanbeam kernel` does not.

python benchmarks/kernels.py [SCANS]

SCANS is a folder that holds the htc2022 and xcist scans, by default FANBEAM_SCANS. Without either
their table is left out.
"""

import sys
import time
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import scipy.io
from outside_scans import data_file, named_folder, scan_file

from fanbeam.common.arrays import Floats
from fanbeam.geometry import Geometry, Grid
from fanbeam.geometry.rays import DETECTORS
from fanbeam.kernels import FILTERS, KernelSpec
from fanbeam.kernels.accuracy import error_image, measure
from fanbeam.phantom import HEAD, REFERENCE_GRID, brain, hounsfield_rms, reference_scan
from fanbeam.reference import METHODS, reconstruct
from fanbeam.scan import Scan

Rows = Iterator[list[object]]


def show(rows: Iterable[list[object]]) -> None:
    for number, row in enumerate(rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
        if number == 0:
            print("| --- |" + " ---: |" * (len(row) - 1))
    print()


def brain_error(sinogram: Floats, geometry: Geometry, kernel: KernelSpec, method: str) -> str:
    image = reconstruct(sinogram, geometry, REFERENCE_GRID, kernel=kernel, method=method)
    return f"{hounsfield_rms(image, HEAD.image(REFERENCE_GRID), brain(REFERENCE_GRID)):.2f}"


def sizes() -> Rows:
    yield [
        "`max_elements`",
        "Groups",
        "Adders",
        "Long gaps",
        "RMS HU",
        "Brain bias HU",
        "Full view",
    ]
    spec = KernelSpec()
    for elements in (256, 512, 1024, 2048, 4096):
        kernel = spec.design(elements)
        usual, full = (measure(kernel, spec, count) for count in (min(elements, 512), elements))
        cost = [kernel.groups, kernel.adders, kernel.long_gaps(elements)]
        yield [elements, *cost, f"{usual.rms:.2f}", f"{usual.bias:+.2f}", f"{full.rms:.2f}"]


def filters() -> Rows:
    yield ["Filter", "Groups", "Adders", "Long gaps", "RMS HU", "Exact against truth"]
    geometry = reference_scan().geometry(360, 512)
    sinogram = HEAD.sinogram(geometry)
    for name in (*FILTERS, "hann:0.5", "ram-lak:0.5"):
        spec = KernelSpec().with_filter(name)
        kernel = spec.design(1024)
        errors = (
            f"{measure(kernel, spec, 512).rms:.2f}",
            brain_error(sinogram, geometry, spec, "fbp"),
        )
        yield [f"`{name}`", kernel.groups, kernel.adders, kernel.long_gaps(1024), *errors]


def methods() -> Rows:
    yield ["Detector", *(f"`{method}`" for method in METHODS)]
    geometries = {f"`{name}`": reference_scan(name).geometry(360, 512) for name in DETECTORS}
    place = np.linspace(-1, 1, 512)
    geometries["uneven parallel"] = reference_scan(
        "parallel", detector_pitch=None, ray_distances=80 * place + 25 * place**3
    ).geometry(360, 512)
    for name, geometry in geometries.items():
        sinogram = HEAD.sinogram(geometry)
        yield [name, *(brain_error(sinogram, geometry, KernelSpec(), method) for method in METHODS)]


def outside_scans(folder: Path) -> Rows:
    yield ["Scan", "Correlation", "Seconds", "Default kernel, % of peak"]
    file = partial(data_file, folder)
    helsinki = scipy.io.loadmat(file("htc2022/htc2022_ta_full.mat"), simplify_cells=True)
    for name, sinogram, theirs, pixel_size in (
        (
            "htc2022",
            helsinki["CtDataFull"]["sinogram"],
            scipy.io.loadmat(file("htc2022/htc2022_ta_full_recon_fbp.mat"))["reconFullFbp"],
            0.148322,
        ),
        (
            "xcist",
            np.fromfile(file("xcist/out.prep"), "<f4").reshape(1000, 900),
            np.fromfile(file("xcist/out_512x512x1.raw"), "<f4").reshape(512, 512)[::-1],
            400 / 512,
        ),
    ):
        geometry = Scan.load(scan_file(name)).geometry(*sinogram.shape)
        grid = Grid(size=512, pixel_size=pixel_size)
        inside = grid.within(geometry.fov_radius)
        started = time.process_time()
        image = reconstruct(sinogram, geometry, grid)
        seconds = time.process_time() - started
        error = error_image(KernelSpec().design(1024), KernelSpec(), sinogram, geometry, grid)
        share = 100 * np.sqrt(np.mean(error[inside] ** 2)) / image.max()
        correlation = np.corrcoef(image[inside], theirs[inside])[0, 1]
        yield [name, f"{correlation:.4f}", f"{seconds:.1f}", f"{share:.3f}"]


if __name__ == "__main__":
    scans = Path(sys.argv[1]) if sys.argv[1:] else named_folder()
    for table in (sizes(), filters(), methods(), *([outside_scans(scans)] if scans else [])):
        show(table)
