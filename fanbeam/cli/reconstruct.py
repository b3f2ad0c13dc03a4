"""`fanbeam reconstruct`: from a sinogram in a file to an image in a file."""

import json
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from fanbeam.cli.progress import CLOCK, progress_bar
from fanbeam.cli.scan_options import picked, read_options_from, scan_options
from fanbeam.cli.sections import Section, SectionedCommand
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
_ENGINES = {
    "model": "The golden model: a core's exact pixels, on this computer.",
    "float": "Floating point, with the exact filter.",
    "sim": "The core's Verilog in a simulator, which also counts its clocks.",
    "board": "An FPGA board, or its emulator, at --port.",
}
_METHODS = {
    "fbp": "Filtered backprojection. It is the only method for cones.",
    "derivative": "Horn's form of it that differentiates each view. It needs --engine float.",
    "rebin": "Interpolate the fan to parallel rays first.",
    "rebin-cubic": "The same with cubic interpolation, which suits a detector with gaps.",
    "fourier": "Backproject first, and filter the image. It needs --engine float.",
}
_EXAMPLES = """\b
For example, a folder of a cone's pictures, into a volume:
  fanbeam reconstruct views/ --scan scan.toml --flat flat.tif \\
      --center auto -o volume.tif

\b
A fan's sinogram, on an Ethernet board:
  fanbeam reconstruct sinogram.npy --scan scan.toml --engine board \\
      --port udp://192.168.77.50 -o image.png
"""


@click.command(cls=SectionedCommand, epilog=_EXAMPLES)
@scan_options
@Section.IMAGE.option("--size", type=int, metavar="N", help="The pixels across the image.")
@Section.IMAGE.option(
    "--pixel-size", type=float, metavar="LENGTH", help="A pixel's width, in the scan's unit."
)
@Section.IMAGE.option(
    "--image-center", type=(float, float), default=(0, 0), metavar="X Y",
    help="The middle of a region of interest, measured from the axis.",
)  # fmt: skip
@Section.IMAGE.option(
    "--slice-spacing", type=float, metavar="LENGTH",
    help="The distance between slices.  [default: the pixel size]",
)  # fmt: skip
@Section.IMAGE.option(
    "--filter", metavar="NAME",
    help="From sharp to smooth: ram-lak, shepp-logan, cosine, hamming or hann. A cut-off may "
    "follow, as in hann:0.8.  [default: the core's]",
)  # fmt: skip
@Section.OUTPUT.option(
    "-o", "--output", "outputs", type=_FILE, multiple=True, required=True,
    help="The image, as .npy, .tif, .png or .dcm. It may be repeated.",
)  # fmt: skip
@Section.OUTPUT.option(
    "--hu", is_flag=True, help=f"Write Hounsfield units, with water at {WATER} per mm."
)
@Section.OUTPUT.option(
    "--water", type=float, metavar="MU",
    help="Write Hounsfield units, with this attenuation of water.",
)  # fmt: skip
@Section.OUTPUT.option(
    "--window", type=(float, float), metavar="LOW HIGH",
    help="The values that are shown as black and white, in a PNG or in DICOM.",
)  # fmt: skip
@Section.OUTPUT.option("--report", type=_FILE, help="Write what was done, as JSON.")
@Section.COMPUTING.option(
    "--engine", meanings={name: _ENGINES[name] for name in ENGINES}, metavar="NAME",
    help="What computes the image.",
)  # fmt: skip
@Section.COMPUTING.option(
    "--method", meanings={name: _METHODS[name] for name in METHODS}, metavar="NAME",
    help="How the image is reconstructed.",
)  # fmt: skip
@Section.COMPUTING.option(
    "--core", metavar="NAME|FILE",
    help="The core whose pixels are computed.  [default: the board's, or one that holds the scan]",
)  # fmt: skip
@Section.COMPUTING.option(
    "--port", multiple=True, metavar="PORT",
    help="A board's serial port, or udp://HOST[:PORT]. Repeat it for more boards.",
)  # fmt: skip
@Section.COMPUTING.option(
    "--fast", is_flag=True,
    help="Filter on this computer, and round the values so that fewer bytes go to an Ethernet "
    "board. That adds about 0.3 HU of noise.",
)  # fmt: skip
@Section.COMPUTING.option(
    "--filter-on", type=click.Choice(("core", "host"), case_sensitive=False),
    help="Where the filter runs.  [default: on the core, if it can]",
)  # fmt: skip
@Section.COMPUTING.option(
    "--jobs", type=int, metavar="N", help="Share the work between N processes on this computer."
)
@Section.COMPUTING.option(
    "--scheduler", metavar="ADDRESS", help="Share the work on the Dask cluster at this address."
)
def command(outputs: tuple[Path, ...], report: Path | None, **options: Any) -> None:
    """Reconstruct a scan into an image or a volume.

    SINOGRAM is a folder with a picture for each view, or a file that holds a sinogram, a stack of
    them or a cone's pictures. The file may be .npy, .npz, MATLAB, HDF5, NeXus, TIFF, PNG, JPEG, CSV
    or raw. `fanbeam inspect` shows how it is understood.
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
