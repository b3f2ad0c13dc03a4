"""`fanbeam demo`."""

from pathlib import Path

import click
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from fanbeam.cli.progress import progress_bar
from fanbeam.common.arrays import Floats
from fanbeam.core import load_core
from fanbeam.errors import FanbeamError
from fanbeam.files.atomic import replacing
from fanbeam.files.images import greys
from fanbeam.phantom import HEAD, REFERENCE_GRID, WATER, brain, hounsfield_rms, reference_scan
from fanbeam.reconstruction.api import reconstruct

_PANEL, _MARGIN, _CAPTION = 512, 12, 34


@click.command()
@click.option(
    "-o", "--output", type=click.Path(dir_okay=False, path_type=Path), default="demo.png",
    show_default=True, help="The picture to write.",
)  # fmt: skip
@click.option(
    "--core", default="ulx3s-25f", show_default=True, metavar="NAME|FILE",
    help="The core to simulate.",
)  # fmt: skip
def command(output: Path, core: str) -> None:
    """Draw a phantom's image from the simulated gateware."""
    if output.suffix.lower() != ".png":
        raise FanbeamError(f"the demo draws a PNG, so end {output} with .png")
    if load_core(core).cone:
        raise FanbeamError("the demo is one slice of a fan; give --core a fan's core, or none")
    scan, grid = reference_scan(), REFERENCE_GRID
    views, elements = scan.shape
    assert views and elements
    sinogram = HEAD.sinogram(scan.geometry(views, elements))
    with replacing(output) as temporary:
        results = {}
        for engine in ("sim", "model"):
            with progress_bar(engine) as progress:
                results[engine] = reconstruct(
                    sinogram, scan, engine=engine, core=core, size=grid.size,
                    pixel_size=grid.pixel_size, progress=progress,
                )  # fmt: skip
        image, report = results["sim"].image, results["sim"].report
        if differing := np.count_nonzero(image != results["model"].image):
            raise FanbeamError(f"the gateware and its model differ in {differing} pixels")
        truth = HEAD.image(grid)
        panels: dict[str, tuple[Floats, float, float]] = {
            f"Sinogram: {views} views of {elements} elements": (sinogram, 0, sinogram.max()),
            "Image from the gateware, 0 to 50 HU": (1000 * (image / WATER - 1), 0, 50),
            "Error against the phantom, ±10 HU": (1000 * (image - truth) / WATER, -10, 10),
        }
        _draw(panels).save(temporary, format="PNG")
    click.echo(
        f"{grid.size}×{grid.size} pixels from {views} views on {report['lanes']} lanes: "
        f"{report['cycles']} cycles, {report['updates_per_clock']} updates per clock\n"
        f"error in the brain: {hounsfield_rms(image, truth, brain(grid)):.2f} HU RMS\n"
        f"every pixel equals the golden model's\nwrote {output}"
    )


def _draw(panels: dict[str, tuple[Floats, float, float]]) -> Image.Image:
    """Arrays side by side, each with a caption and its values of black and white."""
    pitch = _PANEL + _MARGIN
    picture = Image.new("L", (len(panels) * pitch + _MARGIN, pitch + _CAPTION), "white")
    font = ImageFont.load_default(18)
    for place, (caption, (values, black, white)) in enumerate(panels.items()):
        left = _MARGIN + place * pitch
        panel = Image.fromarray(greys(values, black, white))
        picture.paste(panel.resize((_PANEL, _PANEL), Image.Resampling.NEAREST), (left, _CAPTION))
        ImageDraw.Draw(picture).text((left, 8), caption, fill="black", font=font)
    return picture
