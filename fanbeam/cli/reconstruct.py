"""`fanbeam reconstruct`: from a sinogram in a file to an image in a file."""

import json
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from fanbeam.cli.progress import CLOCK, progress_bar
from fanbeam.cli.scan_options import picked, read_options_from, scan_options
from fanbeam.files.atomic import naming, replacing
from fanbeam.files.images import (
    WATER,
    check_image_name,
    check_outputs,
    image_paths,
    image_writer,
    unused_options,
    water_per,
)
from fanbeam.files.stored import shape_text
from fanbeam.measurement.opening import open_measurement
from fanbeam.prepare.slices import PrepareOptions
from fanbeam.reconstruction.engines.choice import ENGINES
from fanbeam.reconstruction.reconstructor import ImageOptions, Reconstructor
from fanbeam.reference import METHODS

_FILE = click.Path(path_type=Path)


@click.command()
@click.option(
    "-o", "--output", "outputs", type=_FILE, multiple=True, required=True,
    help="The image: .npy, .tif, .png or .dcm; repeatable.",
)  # fmt: skip
@scan_options
@click.option(
    "--engine", type=click.Choice(ENGINES, case_sensitive=False), default="model",
    show_default=True, help="What computes the image.",
)  # fmt: skip
@click.option("--core", metavar="NAME|FILE", help="By default, one that holds the scan.")
@click.option(
    "--port", multiple=True,
    help="For --engine board: a serial port, or udp://HOST[:PORT]; repeat it for more boards.",
)  # fmt: skip
@click.option("--jobs", type=int, metavar="N", help="Share the work between N local workers.")
@click.option("--scheduler", metavar="ADDRESS", help="Share it on a running Dask cluster.")
@click.option(
    "--filter-on", type=click.Choice(("core", "host"), case_sensitive=False),
    help="Where the filter runs. By default on the core, if it can.",
)  # fmt: skip
@click.option(
    "--fast", is_flag=True,
    help="Filter on the host, and round the values so that fewer bytes go to an Ethernet board.",
)  # fmt: skip
@click.option("--filter", metavar="NAME", help="shepp-logan, ram-lak, cosine, hamming, hann, ...")
@click.option(
    "--method", type=click.Choice(METHODS, case_sensitive=False), default="fbp", show_default=True,
    help="The way of reconstructing.",
)  # fmt: skip
@click.option("--size", type=int, metavar="N", help="Pixels across the image.")
@click.option("--pixel-size", type=float, metavar="LENGTH", help="In the scan's length unit.")
@click.option(
    "--image-center", type=(float, float), default=(0, 0), metavar="X Y",
    help="The middle of a region of interest, from the axis.",
)  # fmt: skip
@click.option("--hu", is_flag=True, help=f"Write Hounsfield units, with water at {WATER} per mm.")
@click.option("--water", type=float, metavar="MU", help="Write Hounsfield units, with this water.")
@click.option(
    "--window",
    type=(float, float),
    metavar="LOW HIGH",
    help="Black and white, in a PNG or in DICOM.",
)
@click.option(
    "--slice-spacing", type=float, metavar="LENGTH",
    help="Between a cone's slices, or as a stack's files state it.  [default: the pixel size]",
)  # fmt: skip
@click.option("--report", type=_FILE, help="Write what was done as JSON.")
def command(outputs: tuple[Path, ...], report: Path | None, **options: Any) -> None:
    """Reconstruct a sinogram, a stack of them, or a cone's pictures.

    SINOGRAM is a .npy, .npz, MATLAB, HDF5, NeXus, TIFF, PNG, JPEG, CSV or raw file, or a folder
    with a picture for each view. `fanbeam inspect` shows how it is understood.
    """
    for path in outputs:
        check_image_name(path)
    with ExitStack() as resources:
        measurement = resources.enter_context(
            open_measurement(options["sinogram"], options["scan"], read_options_from(options))
        )
        if scanner := measurement.scanner:
            for verb, what in scanner.account.items():
                click.echo(f"of {scanner.path}, {verb} {what}")
        inputs = [*measurement.inputs, Path(options["core"] or "")]
        check_outputs([*outputs, report] if report else outputs, inputs)
        with progress_bar("reading the scan", layout=CLOCK):
            reconstructor = Reconstructor(
                measurement, picked(PrepareOptions, options), picked(ImageOptions, options)
            )
        files = [path for name in outputs for path in image_paths(name, reconstructor.shape)]
        check_outputs([*files, report] if report else files, inputs)
        unit, water = reconstructor.scan.length_unit, options["water"]
        water = water_per(unit) if options["hu"] and water is None else water
        style = replace(reconstructor.style, water=water, window=options["window"])
        # A cone's spacing is that of its voxels, whatever the format.
        spacing = None if style.heights else style.slice_spacing
        for message in unused_options(outputs, style.window, spacing):
            reconstructor.warn_once(message)
        report_file = report and resources.enter_context(replacing(report))
        writers = [
            resources.enter_context(image_writer(p, reconstructor.shape, style)) for p in outputs
        ]
        with (
            progress_bar("reconstructing") as progress,
            closing(reconstructor.images(progress)) as images,
        ):
            for image in images:
                for write in writers:
                    write(image)
        fields = reconstructor.finish()
        if report and report_file:
            with naming(report):
                report_file.write_text(json.dumps(fields, indent=2) + "\n", encoding="utf-8")
    if options["center"]:
        if "view_offsets" in fields and measurement.scan:
            added = fields["view_offsets"][0] - measurement.scan.view_offsets[0]
            click.echo(f"added {added:+.3f} to every center_offset")
        else:
            click.echo(f"center_offset = {fields['center_offset']:g}")
        if "detector_roll" in fields:
            click.echo(f"detector_roll = {fields['detector_roll']:g}")
    offsets = fields.get("center_offsets", [0])
    if offsets[0] != offsets[-1]:
        click.echo(f"the axis is tilted: from {offsets[0]:g} in the first slice to {offsets[-1]:g}")
    written = (image_paths(name, reconstructor.shape) for name in outputs)
    names = [f"{paths[0]}" + f" to {paths[-1].name}" * (len(paths) > 1) for paths in written]
    click.echo(f"wrote {', '.join(names)}: {_summary(reconstructor, fields)}")


def _summary(reconstructor: Reconstructor, fields: dict[str, Any]) -> str:
    pixel = f"{fields['pixel_size']:.6g} {reconstructor.scan.length_unit or ''}".strip()
    made, measured = f"pixels of {pixel}", f"{fields['elements']} elements"
    if "rows" in fields:
        made, measured = f"voxels of {pixel}", f"{fields['rows']} rows of {measured}"
        if fields["slice_spacing"] != fields["pixel_size"]:
            made += f", {fields['slice_spacing']:.6g} high"
    text = f"{shape_text(reconstructor.shape)} {made}, from {fields['views']} views of {measured}"
    if fields["short_scan"]:
        text += f" weighted as a short scan of {fields['degrees_covered']:.4g}°"
    text += f", by {fields['engine']}"
    if "cycles" in fields:
        text += f" in {fields.get('total_cycles', fields['cycles'])} cycles"
    return text
