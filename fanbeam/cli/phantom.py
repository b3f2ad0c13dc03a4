"""`fanbeam phantom`."""

import shlex
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from fanbeam.cli.progress import progress_bar
from fanbeam.common import checks
from fanbeam.errors import FanbeamError
from fanbeam.files.atomic import replacing
from fanbeam.files.images import Style, check_image_name, check_outputs, image_writer
from fanbeam.geometry.rays import DETECTORS
from fanbeam.phantom import HEAD, REFERENCE_GRID, Phantom, reference_scan
from fanbeam.prepare.grid import choose_grid
from fanbeam.scan import Scan

_FILE = click.Path(path_type=Path)


@click.command("phantom")
@click.option(
    "-o", "--output", required=True, type=_FILE, metavar="FILE",
    help="The sinogram, as .npy or .tif. Its scan file goes beside it, ending in .toml.",
)  # fmt: skip
@click.option("--truth", type=_FILE, metavar="FILE", help="Also write the true image.")
@click.option("--size", type=int, help="Pixels across the true image.  [default: 256]")
@click.option("--pixel-size", type=float, help="By default the image just holds the phantom.")
@click.option("--ellipses", type=_FILE, metavar="FILE", help="Rows of value, a, b, x, y, angle.")
@click.option("--scan", "scan_file", type=_FILE, metavar="FILE", help="Your own geometry.")
@click.option("--detector", metavar="NAME", help=f"{', '.join(DETECTORS)}.  [default: flat]")
@click.option("--views", type=int, help="How many views.  [default: 360]")
@click.option("--elements", type=int, help="Elements of the detector.  [default: 512]")
@click.option("--offset", type=float, help="From the detector's middle to the axis, in elements.")
@click.option("--axis-shift", type=float, metavar="MM", help="Move the turntable sideways.")
@click.option("--span", type=float, metavar="DEGREES", help="The views' range.  [default: 360]")
def command(
    output: Path,
    truth: Path | None,
    size: int | None,
    pixel_size: float | None,
    ellipses: Path | None,
    scan_file: Path | None,
    **settings: Any,
) -> None:
    """Write the exact sinogram of Shepp and Logan's head, or of your own ellipses.

    Lengths are in millimetres. With --scan, the head is scaled to that scan's field of view.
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
    phantom, width = HEAD, REFERENCE_GRID.size * REFERENCE_GRID.pixel_size
    if ellipses:
        phantom = Phantom.load(ellipses)
        width = 2 * min(1.1 * phantom.radius, geometry.fov_radius)
    elif scan_file:
        phantom, width = HEAD.scaled(2 * geometry.fov_radius / width), 2 * geometry.fov_radius
    if size is None:
        size = (
            REFERENCE_GRID.size
            if pixel_size is None
            else round(width / checks.positive(pixel_size, "--pixel-size"))
        )
    grid = choose_grid(geometry, size, width / max(size, 1) if pixel_size is None else pixel_size)

    with ExitStack() as files:
        files.enter_context(replacing(scan_output)).write_text(scan.to_toml(), encoding="utf-8")
        if truth:
            style = Style(pixel_size=grid.pixel_size, length_unit=scan.length_unit)
            files.enter_context(image_writer(truth, (size, size), style))(phantom.image(grid))
        shape = (scan.views, scan.elements)
        write = files.enter_context(image_writer(output, shape, Style(pixel_size=1)))
        with progress_bar("projecting") as progress:
            write(phantom.sinogram(geometry, progress))
    if phantom.radius > geometry.fov_radius:
        checks.warn(
            f"the phantom reaches {phantom.radius:.4g} from the axis and the field of view only "
            f"{geometry.fov_radius:.4g}, so its views are cut off"
        )
    words = [output, "--scan", scan_output, "--size", size, "--pixel-size", grid.pixel_size]
    click.echo(f"{output}: {scan.views} views of {scan.elements} elements. To reconstruct it:")
    click.echo(f"fanbeam reconstruct {shlex.join(map(str, words))} -o image.npy")


def _reference_scan(
    detector: str | None,
    views: int | None,
    elements: int | None,
    offset: float | None,
    axis_shift: float | None,
    span: float | None,
) -> Scan:
    changes = {"views": views, "elements": elements, "center_offset": offset}
    changes["axis_shift"] = axis_shift
    scan = reference_scan(detector or "flat", **{k: v for k, v in changes.items() if v is not None})
    if span is None:
        return scan
    assert scan.views is not None
    return replace(scan, angles={"start": 0, "step": checks.number(span, "--span") / scan.views})


def _own_scan(path: Path, views: int | None, elements: int | None, **others: object) -> Scan:
    for name, value in others.items():
        if value is not None:
            option = name.replace("_", "-")
            raise FanbeamError(f"--{option} changes the built-in scan; with --scan, edit {path}")
    scan = Scan.load(path)
    own_views, own_elements = scan.shape
    views, elements = (
        own_views if views is None else views,
        own_elements if elements is None else elements,
    )
    if views is None or elements is None:
        missing = "views" if views is None else "elements"
        raise FanbeamError(f"{path} does not say how many {missing} there are; give --{missing}")
    return replace(scan, views=views, elements=elements, raw=None)
