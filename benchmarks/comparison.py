"""The boards beside the CPU: each one's time and error, and how the times grow with the image."""

import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import rivals
from links import ETHERNET, board_seconds, file_to_image, model_images
from workloads import Work, error_of, head, pace, table, timed_command

from fanbeam.common.arrays import Floats
from fanbeam.phantom import HEAD, REFERENCE_GRID, brain, hounsfield_rms, reference_scan

MODEL = "`--engine model`, compiled"
_FAST = " --fast"
_MODEL_UPDATES = 10**10
"""In the model's stack: enough slices that the command's start counts for little."""
_SIZES = (256, 512, 1024, 2048)
_LARGEST_EMULATED = 512


@cache
def model_seconds(work: Work) -> float:
    """CPU time for each slice of the whole command, with its start, reading, checks and writing."""
    slices = min(max(_MODEL_UPDATES // work.updates, 1), 200)
    with tempfile.TemporaryDirectory() as scratch:
        return timed_command(work, slices, Path(scratch), tries=2).cpu_seconds / slices


def fastest_rival(work: Work) -> float:
    return min(rivals.time_and_image(name, work)[0] for name in rivals.RIVALS)


def comparison(work: Work, folder: Path) -> None:
    scan = reference_scan()
    phantom = Work(HEAD.sinogram(scan.geometry(360, 512)), scan, REFERENCE_GRID)
    exact = work.reconstruct(work.sinogram, engine="float").image
    truth = HEAD.image(REFERENCE_GRID)

    def image(name: str, each: Work) -> Floats:
        if name in rivals.RIVALS:
            return rivals.time_and_image(name, each)[1]
        board = None if name == MODEL else name.removesuffix(_FAST)
        return np.asarray(model_images(each, 1, board, name.endswith(_FAST))[0])

    def row(name: str, seconds: float) -> str:
        from_float = error_of(image(name, work), exact)
        from_truth = hounsfield_rms(image(name, phantom), truth, brain(REFERENCE_GRID))
        label = f"`{name}`" if name.startswith(ETHERNET) else name
        return f"{label} | {pace(work, seconds)} | {100 * from_float:.2g} % | {from_truth:.2f} HU"

    times = {name: rivals.time_and_image(name, work)[0] for name in rivals.RIVALS}
    times |= {MODEL: model_seconds(work)} | {name: file_to_image(work, name) for name in ETHERNET}
    times |= {name + _FAST: file_to_image(work, name, fast=True) for name in ETHERNET}
    header = "Way | Each slice | GUPS | RMS from `float`, of its peak | RMS from a phantom's truth"
    table(header, (row(name, times[name]) for name in sorted(times, key=times.__getitem__)))


def sizes(work: Work, folder: Path) -> None:
    """Also draws `speed.png` in the folder of the builds."""
    scans = [head(size, size * 45 // 32, size) for size in _SIZES]

    def on_board(each: Work, name: str) -> float:
        size = min(each.grid.size, _LARGEST_EMULATED)
        region = replace(each, grid=replace(each.grid, size=size))
        slices = 2 if size == each.grid.size else 1
        return board_seconds(region, slices, name, fast=True) * each.updates / region.updates

    times = {
        name: [rivals.time_and_image(name, each)[0] for each in scans] for name in rivals.RIVALS
    }
    times[MODEL] = [model_seconds(each) for each in scans]
    times |= {name + _FAST: [on_board(each, name) for each in scans] for name in ETHERNET}
    rows = (" | ".join([name, *(f"{1000 * s:.3g}" for s in row)]) for name, row in times.items())
    table(" | ".join(["ms for each slice", *(f"{size}²" for size in _SIZES)]), rows)
    _plot(times, folder / "speed.png")


def _plot(times: dict[str, list[float]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4.8), dpi=90, layout="constrained")
    axes = figure.subplots()
    for name in sorted(times, key=lambda name: -times[name][-1]):
        style, where = ("o-", "simulated") if name.endswith(_FAST) else ("s--", "one CPU core")
        axes.loglog(_SIZES, times[name], style, label=f"{name.replace('`', '')} ({where})")
    axes.set_xticks(_SIZES, [f"{size}²" for size in _SIZES])
    axes.set_xticks([], minor=True)
    axes.set(xlabel="pixels in the image", ylabel="seconds for each slice")
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)
