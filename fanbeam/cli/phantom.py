"""`fanbeam phantom`."""

import math
import shlex
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

from fanbeam.cli.progress import progress_bar
from fanbeam.common import checks, limits
from fanbeam.errors import FanbeamError
from fanbeam.files.atomic import replacing
from fanbeam.files.images import Style, check_image_name, check_outputs, image_writer
from fanbeam.geometry import Grid
from fanbeam.geometry.cone import Volume
from fanbeam.geometry.rays import DETECTORS
from fanbeam.phantom import (
    HEAD,
    HEAD_3D,
    REFERENCE_GRID,
    Phantom,
    Phantom3D,
    reference_cone,
    reference_scan,
)
from fanbeam.phantom.ellipsoids import stated_cone
from fanbeam.prepare.grid import choose_grid
from fanbeam.scan import Scan

_FILE = click.Path(path_type=Path)
_KEYS = {"offset": "center_offset", "row_offset": "center_row_offset", "roll": "detector_roll"}


@click.command("phantom")
@click.option(
    "-o", "--output", required=True, type=_FILE, metavar="FILE",
    help="The sinogram, as .npy or .tif. Its scan file goes beside it, ending in .toml.",
)  # fmt: skip
@click.option("--truth", type=_FILE, metavar="FILE", help="Also write the true image or volume.")
@click.option("--size", type=int, help="Pixels across the true image.  [default: 256]")
@click.option("--pixel-size", type=float, help="By default the image just holds the phantom.")
@click.option(
    "--ellipses", type=_FILE, metavar="FILE",
    help="Rows of value, a, b, x, y, angle; for a cone, value, a, b, c, x, y, z, angle.",
)  # fmt: skip
@click.option("--scan", "scan_file", type=_FILE, metavar="FILE", help="Your own geometry.")
@click.option("--detector", metavar="NAME", help=f"{', '.join(DETECTORS)}.  [default: flat]")
@click.option("--views", type=int, help="How many views.  [default: 360]")
@click.option("--elements", type=int, help="Elements of the detector.  [default: 512, or 256]")
@click.option("--offset", type=float, help="From the detector's middle to the axis, in elements.")
@click.option("--axis-shift", type=float, metavar="MM", help="Move the turntable sideways.")
@click.option("--span", type=float, metavar="DEGREES", help="The views' range.  [default: 360]")
@click.option(
    "--cone", is_flag=True, default=None, help="A cone of ±10°, and a head of ellipsoids."
)
@click.option("--rows", type=int, help="Rows of a cone.  [default: half the detector's width]")
@click.option("--row-offset", type=float, help="From a cone's middle row to the source's plane.")
@click.option("--roll", type=float, metavar="DEGREES", help="Turn a cone's panel in its plane.")
def command(
    output: Path,
    truth: Path | None,
    size: int | None,
    pixel_size: float | None,
    ellipses: Path | None,
    scan_file: Path | None,
    **settings: Any,
) -> None:
    """Simulate a scan of a head, or of your own ellipses.

    The head is Shepp and Logan's, and the line integrals are exact. Lengths are in millimetres.
    With --scan, the head is scaled to that scan's field of view. A cone gives pictures, as
    views × rows × elements.
    """
    for path in filter(None, (output, truth)):
        check_image_name(path)
    if output.suffix.lower() in (".png", ".dcm"):
        kind = "a PNG" if output.suffix.lower() == ".png" else "DICOM"
        raise FanbeamError(f"{kind} cannot hold line integrals; end {output} with .npy or .tif")
    scan_output = output.with_suffix(".toml")
    if scan_file and scan_file.resolve() == scan_output.resolve():
        raise FanbeamError(f"the new scan file would replace {scan_file}; give -o another name")
    check_outputs(
        [output, scan_output, *filter(None, [truth])], filter(None, (ellipses, scan_file))
    )

    scan = _own_scan(scan_file, **settings) if scan_file else _reference_scan(**settings)
    assert scan.views is not None and scan.elements is not None
    geometry = scan.geometry(scan.views, scan.elements)
    phantom = HEAD_3D if scan.row_pitch else HEAD
    width = REFERENCE_GRID.size * REFERENCE_GRID.pixel_size
    if ellipses:
        phantom = phantom.load(ellipses)
        width = 2 * min(1.1 * phantom.radius, geometry.fov_radius)
    elif scan_file:
        phantom, width = phantom.scaled(2 * geometry.fov_radius / width), 2 * geometry.fov_radius
    if size is None:
        size = (
            REFERENCE_GRID.size
            if pixel_size is None
            else round(width / checks.positive(pixel_size, "--pixel-size"))
        )
    grid = choose_grid(geometry, size, width / max(size, 1) if pixel_size is None else pixel_size)

    with ExitStack() as files:
        files.enter_context(replacing(scan_output)).write_text(scan.to_toml(), encoding="utf-8")
        if isinstance(phantom, Phantom):
            _write_fan(phantom, scan, grid, output, truth, files)
        else:
            _write_cone(phantom, scan, grid, output, truth, files)
    if phantom.radius > geometry.fov_radius:
        checks.warn(
            f"the phantom reaches {phantom.radius:.4g} from the axis and the field of view only "
            f"{geometry.fov_radius:.4g}, so its views are cut off"
        )
    words = [output, "--scan", scan_output, "--size", size, "--pixel-size", grid.pixel_size]
    rows, result = (f"{scan.rows} rows of ", "volume") if scan.rows else ("", "image")
    click.echo(
        f"{output}: {scan.views} views of {rows}{scan.elements} elements. To reconstruct it:"
    )
    click.echo(f"fanbeam reconstruct {shlex.join(map(str, words))} -o {result}.npy")


def _write_fan(
    phantom: Phantom, scan: Scan, grid: Grid, output: Path, truth: Path | None, files: ExitStack
) -> None:
    assert scan.views is not None and scan.elements is not None
    if truth:
        style = Style(pixel_size=grid.pixel_size, length_unit=scan.length_unit)
        files.enter_context(image_writer(truth, (grid.size, grid.size), style))(phantom.image(grid))
    shape = (scan.views, scan.elements)
    write = files.enter_context(image_writer(output, shape, Style(pixel_size=1)))
    with progress_bar("projecting") as progress:
        write(phantom.sinogram(scan.geometry(*shape), progress))


def _write_cone(
    phantom: Phantom3D, scan: Scan, grid: Grid, output: Path, truth: Path | None, files: ExitStack
) -> None:
    cone, pictures = stated_cone(scan), phantom.pictures(scan)
    if truth:
        volume = Volume(
            cone=cone, grid=grid, spacing=grid.pixel_size, fov_radius=cone.fan.fov_radius
        )
        slices = checks.whole(volume.slices, "the truth's number of slices", 1, limits.MOST_SLICES)
        heights = volume.height_of(np.arange(slices, dtype=float)).tolist()
        style = Style(
            pixel_size=grid.pixel_size, length_unit=scan.length_unit,
            slice_spacing=volume.spacing, heights=heights,
        )  # fmt: skip
        write = files.enter_context(image_writer(truth, (slices, grid.size, grid.size), style))
        for z in heights:
            write(phantom.cut(z).image(grid))
    shape = (cone.fan.views, cone.rows, cone.fan.elements)
    write = files.enter_context(image_writer(output, shape, Style(pixel_size=1), npy_type="<f4"))
    with progress_bar("projecting") as progress:
        for done, picture in enumerate(pictures, start=1):
            write(picture)
            progress(done, cone.fan.views)


def _reference_scan(
    detector: str | None, span: float | None, cone: bool | None, **given: Any
) -> Scan:
    changes = {_KEYS.get(name, name): value for name, value in given.items() if value is not None}
    is_cone = cone or any(given[name] is not None for name in ("rows", "row_offset", "roll"))
    scan = (reference_cone if is_cone else reference_scan)(detector=detector or "flat", **changes)
    if span is None:
        return scan
    assert scan.views is not None
    return replace(scan, angles={"start": 0, "step": checks.number(span, "--span") / scan.views})


def _own_scan(
    path: Path,
    views: int | None,
    elements: int | None,
    rows: int | None,
    cone: bool | None,
    **others: object,
) -> Scan:
    for name, value in others.items():
        if value is not None:
            option = name.replace("_", "-")
            raise FanbeamError(f"--{option} changes the built-in scan; with --scan, edit {path}")
    scan = Scan.load(path)
    if cone and not scan.row_pitch:
        raise FanbeamError(f"{path} describes no cone; give it a row_pitch, or leave out --cone")
    own_views, own_elements = scan.shape
    views, elements = (
        own_views if views is None else views,
        own_elements if elements is None else elements,
    )
    if views is None or elements is None:
        missing = "views" if views is None else "elements"
        raise FanbeamError(f"{path} does not say how many {missing} there are; give --{missing}")
    if rows is None and scan.row_pitch and scan.detector_pitch:
        rows = scan.rows or math.ceil(elements * scan.detector_pitch / scan.row_pitch / 2)
    return replace(scan, views=views, rows=rows, elements=elements, raw=None)
