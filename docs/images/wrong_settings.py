"""Draws wrong-settings.png: one scan, reconstructed with one mistake at a time."""

import dataclasses
import warnings
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

import fanbeam
from fanbeam.phantom import Ellipse, Phantom

SIDE, CAPTION, COLUMNS = 220, 24, 4
SCAN = fanbeam.Scan(
    detector="flat",
    source_to_center=300,
    source_to_detector=600,
    detector_pitch=1.68,
    angles={"step": 1},
)
PINS = [Ellipse(value=0.02, a=3, b=3, x=x, y=20) for x in (-60, -35, -10, 15, 40, 65)]
HOLE = Ellipse(value=-0.02, a=25, b=12, x=20, y=-30, angle=20)
BODY = Phantom([Ellipse(value=0.02, a=85, b=65), HOLE, *PINS])


def main() -> None:
    views = BODY.sinogram(SCAN.geometry(360, 256))
    gains = np.random.default_rng(0).normal(0, 0.02, 256)
    cases = {
        "right": (views, {}),
        "axis 3 elements off": (views, {"center_offset": 3}),
        "rotation reversed": (views, {"angles": {"step": -1}}),
        "axes swapped": (views.T, {}),
        "step 5 % too large": (views, {"angles": {"step": 1.05}}),
        "only 130 degrees": (views[:130], {}),
        "object overflows": (views[:, 45:-45], {}),
        "uneven elements": (views + gains, {}),
    }
    sheet = Image.new("L", (COLUMNS * SIDE, 2 * (SIDE + CAPTION)))
    for index, (caption, (sinogram, changes)) in enumerate(cases.items()):
        scan = dataclasses.replace(SCAN, **changes)
        with warnings.catch_warnings(action="ignore", category=fanbeam.FanbeamWarning):
            image = fanbeam.reconstruct(sinogram, scan, engine="float", size=SIDE, pixel_size=0.9)
        left, top = index % COLUMNS * SIDE, index // COLUMNS * (SIDE + CAPTION)
        greys = np.clip(image.image / 0.04 * 255, 0, 255).astype(np.uint8)
        sheet.paste(Image.fromarray(greys), (left, top + CAPTION))
        middle = (left + SIDE / 2, top + CAPTION / 2 + 2)
        ImageDraw.Draw(sheet).text(middle, caption, 255, ImageFont.load_default(15), anchor="mm")
    sheet.save(Path(__file__).with_name("wrong-settings.png"), optimize=True)


if __name__ == "__main__":
    main()
