"""Prints the speed page's times to read each format, and to prepare a slice.

Times are the process's own CPU time, the least of a few runs, with the files in the page cache.
"""

import argparse
import shutil
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io
import tifffile
from PIL import Image

import fanbeam
from fanbeam.common.arrays import Floats
from fanbeam.files.angles import read_angles
from fanbeam.files.images import Style, image_writer
from fanbeam.measurement.opening import ReadOptions, open_measurement
from fanbeam.phantom import HEAD, reference_scan
from fanbeam.prepare.grid import choose_grid
from fanbeam.prepare.preparation import framed
from fanbeam.prepare.settling import Settled
from fanbeam.prepare.slices import PrepareOptions, Slices

Writer = Callable[[Path, Any], object]

VIEWS, ELEMENTS, BEAM, SIZE = 360, 512, 50_000, 512
SECTIONS = ("formats", "slices")


def least_seconds(work: Callable[..., object], *arguments: object, runs: int = 3) -> float:
    times = []
    for _ in range(runs):
        start = time.process_time()
        work(*arguments)
        times.append(time.process_time() - start)
    return min(times)


def hdf5(path: Path, values: Any, **options: Any) -> None:
    with h5py.File(path, "w") as file:
        file.create_dataset("values", data=values, **options)


def nexus(path: Path, values: Any) -> None:
    with h5py.File(path, "w") as file:
        file["entry/detector/data"] = np.vstack([values[:2], values])[:, None]
        file["entry/detector/image_key"] = [2, 1] + [0] * len(values)


def folder_of(suffix: str) -> Writer:
    def write(path: Path, values: Any) -> None:
        shutil.rmtree(path, ignore_errors=True)
        path.mkdir()
        for number, view in enumerate((1000 * values).astype("u2")):
            Image.fromarray(view[None]).save(path / f"{number}{suffix}")

    return write


def text(delimiter: str, point: str = ".", row: str = "{1}", header: bool = False) -> Writer:
    def write(path: Path, values: Any) -> None:
        names = ["angle", *(f"e{element}" for element in range(values.shape[1]))]
        rows = (delimiter.join(map("{:.6f}".format, view)) for view in values.tolist())
        lines = [row.format(number, cells.replace(".", point)) for number, cells in enumerate(rows)]
        path.write_text("\n".join([delimiter.join(names)] * header + lines) + "\n")

    return write


FORMATS: dict[str, Writer] = {
    "a.npy": np.save,
    "a.npz": np.savez_compressed,
    "v4.mat": lambda path, values: scipy.io.savemat(path, {"a": values}, format="4"),
    "v7.mat": lambda path, values: scipy.io.savemat(path, {"a": values}, do_compression=True),
    "a.h5": hdf5,
    "a.nxs": nexus,
    "a.tif": tifffile.imwrite,
    "a.png": lambda path, values: Image.fromarray((1000 * values).astype("u2")).save(path),
    "a.raw": lambda path, values: values.tofile(path),
    "TIFF folder": folder_of(".tif"),
    "PNG folder": folder_of(".png"),
    "plain.csv": text(","),
    "header-and-angles.csv": text(",", row="{0},{1}", header=True),
    "decimal-commas.csv": text(";", ","),
    "named-rows.csv": text(",", row="view {0},{1}"),
    "one-line.txt": lambda path, values: text(" ")(path, values.reshape(1, -1)),
}


def noisy_head(views: int, elements: int) -> Floats:
    exact = HEAD.sinogram(reference_scan(views=views, elements=elements).geometry(views, elements))
    return -np.log(np.random.default_rng(0).poisson(BEAM * np.exp(-exact)) / BEAM)


def formats(folder: Path) -> None:
    usual = np.abs(noisy_head(VIEWS, ELEMENTS)).astype(np.float32)
    sinograms = usual, np.repeat(usual, 10, axis=1), np.repeat(usual, 10, axis=0)
    print(f"| File | {VIEWS} × {ELEMENTS} | 10 × as wide | 10 × as long |\n|{' --- |' * 4}")
    for name, write in FORMATS.items():
        times = []
        for values in sinograms:
            write(folder / name, values)
            views, elements = values.shape
            raw = {"dtype": "float32", "shape": values.shape}
            scan = reference_scan(views=views, elements=elements, raw=raw)
            assert fanbeam.read(folder / name, scan).sinogram.shape == values.shape
            times.append(least_seconds(fanbeam.read, folder / name, scan))
        print(f"| {name} | {' | '.join(f'{1000 * seconds:.1f} ms' for seconds in times)} |")
        if name == "plain.csv":
            write(folder / name, sinograms[1])
            loadtxt = least_seconds(lambda: np.loadtxt(folder / "plain.csv", delimiter=","))
            print(f"| the same by numpy.loadtxt | | {1000 * loadtxt:.1f} ms | |")
    times = []
    for views in (VIEWS, 10 * VIEWS):
        np.savetxt(folder / "angles.txt", np.arange(views) / 10, header="angle (deg)")
        times.append(1000 * least_seconds(read_angles, folder / "angles.txt"))
    print(f"| angles.txt | {times[0]:.1f} ms | | {times[1]:.1f} ms |")


def seconds_per_slice(path: Path, scan: fanbeam.Scan, flat: float | None) -> float:
    """All that the host does around an engine, once the stack's geometry is settled."""
    reading = ReadOptions(axes="slices,views,elements", flat=flat)
    with open_measurement(path, scan, reading) as measurement:
        slices = Slices(measurement, PrepareOptions())
        prepared = Settled(slices, scan, PrepareOptions()).preparation
        framing, count = prepared.framing, len(slices.indices)
        grid = choose_grid(framing.imaged, SIZE)
        outside, image = ~grid.within(framing.imaged.fov_radius), np.ones((SIZE, SIZE))
        style = Style(pixel_size=grid.pixel_size)

        def work() -> None:
            with image_writer(path.with_name("out.npy"), (count, SIZE, SIZE), style) as write:
                for stored in slices.stored(slices.indices):
                    framed(*prepared.cleaning(stored), framing)
                    image[outside] = 0
                    write(image)

        return least_seconds(work) / count


def slices(folder: Path, htc: Path | None) -> None:
    cases = [(noisy_head(*shape), reference_scan(views=shape[0], elements=shape[1]), depth)
             for shape, depth in (((721, 560), 20), ((3601, 1944), 3))]  # fmt: skip
    if htc:
        measured = fanbeam.read(htc / "htc2022_ta_full.mat")
        assert measured.scan
        cases.insert(0, (measured.sinogram, measured.scan, 20))
    for number, (sinogram, scan, depth) in enumerate(cases):
        stack = np.stack([sinogram] * depth)
        counts = np.rint(BEAM * np.exp(-stack)).astype("u2")
        flawed = counts.copy()
        flawed[:, :, 200], flawed[:, ::70, 300] = flawed[:, :, 200] // 2, 2**16 - 1
        kinds: list[tuple[str, str, Writer, Any]] = [
            (f"{dtype} {name}", name, FORMATS[name], stack.astype(dtype, copy=False))
            for name in ("a.npy", "a.h5", "a.tif")
            for dtype in ("float32", "float64")
        ]
        kinds += [("uint16 counts", "a.npy", np.save, counts)]
        kinds += [("counts with a bad element and zingers", "a.npy", np.save, flawed)]
        print(f"\n{'HTC' if htc and not number else 'Noisy head'}, {sinogram.shape}")
        for label, name, write, values in kinds:
            write(folder / name, values)
            seconds = seconds_per_slice(folder / name, scan, BEAM if "counts" in label else None)
            print(f"  {label}: {1000 * seconds:.1f} ms a slice")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=SECTIONS, help="one of the two tables")
    parser.add_argument("--htc", type=Path, help="the folder with htc2022_ta_full.mat")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        if arguments.only != "slices":
            formats(Path(folder))
        if arguments.only != "formats":
            slices(Path(folder), arguments.htc)


if __name__ == "__main__":
    main()
