"""Sets cone-beam reconstruction beside RTK's FDK: the same voxels, and the speed on one thread.

    python benchmarks/cones.py [VIEWS]

It prints the speed page's table beside RTK, and fails if `float` is over 0.5 HU RMS from RTK.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits
from workloads import table

import fanbeam
from fanbeam.phantom import HEAD_3D, hounsfield_rms, reference_cone

SIZE, PIXEL = 256, 0.78
MOST_HOUNSFIELD = 0.5

Voxels = NDArray[Any]


def rtk_fdk(pictures: Voxels, scan: fanbeam.Scan, heights: list[float]) -> Callable[[], Voxels]:
    """Made ready, so that loading ITK is not timed. Its filter is Ram-Lak's.

    RTK's x, y and z are our x, z and −y.
    """
    import itk

    assert scan.detector_pitch and scan.row_pitch
    itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(1)
    views, rows, elements = pictures.shape
    across, down = scan.detector_pitch, scan.row_pitch
    geometry = itk.RTK.ThreeDCircularProjectionGeometry.New()
    for angle in scan.view_angles(views):
        geometry.AddProjection(
            scan.source_to_center, scan.source_to_detector, float(angle),
            -scan.center_offset * across, scan.center_row_offset * down,
        )  # fmt: skip
    projections = itk.image_from_array(np.ascontiguousarray(pictures[:, ::-1]))
    projections.SetSpacing([across, down, 1.0])
    projections.SetOrigin([-(elements - 1) / 2 * across, -(rows - 1) / 2 * down, 0.0])
    volume = itk.image_from_array(np.zeros((SIZE, len(heights), SIZE), np.float32))
    volume.SetSpacing([PIXEL] * 3)
    volume.SetOrigin([-(SIZE - 1) / 2 * PIXEL, heights[-1], -(SIZE - 1) / 2 * PIXEL])
    fdk = itk.RTK.FDKConeBeamReconstructionFilter[type(volume)].New()
    fdk.SetInput(0, volume)
    fdk.SetInput(1, projections)
    fdk.SetGeometry(geometry)

    def reconstruct() -> Voxels:
        fdk.Update()
        return np.asarray(itk.array_from_image(fdk.GetOutput())).swapaxes(0, 1)[::-1]

    return reconstruct


def with_cpu_seconds(work: Callable[[], Any]) -> tuple[Any, float]:
    """What it returns, and the processor's seconds in all threads."""
    start = time.process_time()
    return work(), time.process_time() - start


def main(views: int) -> None:
    scan = reference_cone(views=views, center_offset=2.3, center_row_offset=-3.6)
    pictures = HEAD_3D.projections(scan)
    ours = partial(
        fanbeam.reconstruct, pictures, scan, size=SIZE, pixel_size=PIXEL, filter="ram-lak"
    )
    # This compiles or loads the model's loops.
    ours(engine="model", slices=0)
    runs = {
        f"`{engine}`": with_cpu_seconds(partial(ours, engine=engine))
        for engine in ("float", "model")
    }
    exact = runs["`float`"][0]
    theirs, their_seconds = with_cpu_seconds(rtk_fdk(pictures, scan, exact.report["slice_heights"]))

    seen, updates = exact.image != 0, exact.image.size * views
    results = {"RTK's FDK": (theirs, their_seconds)}
    results |= {name: (result.image, seconds) for name, (result, seconds) in runs.items()}
    print(f"{views} pictures of {scan.rows} × {scan.elements} into {len(theirs)} × {SIZE} × {SIZE}")
    table(
        "Reconstruction | Processor time | GUPS | Times RTK's speed | HU RMS from RTK",
        (
            f"{name} | {seconds:.1f} s | {updates / seconds / 1e9:.3f} | "
            f"{their_seconds / seconds:.1f} | {hounsfield_rms(voxels, theirs, seen):.3f}"
            for name, (voxels, seconds) in results.items()
        ),
    )
    if hounsfield_rms(exact.image, theirs, seen) > MOST_HOUNSFIELD:
        sys.exit(f"float is more than {MOST_HOUNSFIELD} HU RMS from RTK")


if __name__ == "__main__":
    with threadpool_limits(1):
        main(int(sys.argv[1]) if sys.argv[1:] else 180)
