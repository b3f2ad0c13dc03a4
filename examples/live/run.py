"""Scans a head with a moving ball in it for three turns, and writes the live images as a GIF."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from simulation import Detector, Shown, Simulation

import fanbeam
from fanbeam.common.arrays import Floats
from fanbeam.core import load_core
from fanbeam.files.images import WATER, greys
from fanbeam.phantom import HEAD, Ellipse, Phantom, reference_scan
from fanbeam.phantom.head import REFERENCE_GRID, brain, hounsfield_rms

SCAN, VIEWS, ELEMENTS, TURNS = reference_scan(), 360, 512, 3
GEOMETRY = SCAN.geometry(VIEWS, ELEMENTS)
BONE = 2 * WATER
PHOTONS_PER_COUNT = 20
MOST_ERROR_HU = 1.5
WINDOW = 0.9 * WATER, 1.2 * WATER


def moving_head() -> Floats:
    """Each view's line integrals. The ball goes a fifth of the way round the axis in all."""
    integrals = np.tile(HEAD.sinogram(GEOMETRY), (TURNS, 1))
    for view, row in enumerate(integrals):
        way = 2 * np.pi / 5 * view / len(integrals) - 1.2
        ball = Ellipse(value=0.15 * WATER, a=9, b=9, x=45 * np.cos(way), y=55 * np.sin(way))
        one_view = replace(GEOMETRY, angles=GEOMETRY.angles[[view % VIEWS]])
        row += Phantom([ball]).sinogram(one_view)[0]
    return integrals.reshape(TURNS, VIEWS, ELEMENTS)


def counts_of(integrals: Floats, detector: Detector, rng: np.random.Generator) -> np.ndarray:
    photons = (detector.flat - detector.dark) * np.exp(-integrals) * PHOTONS_PER_COUNT
    counts = rng.poisson(photons) / PHOTONS_PER_COUNT + rng.normal(detector.dark, 2, photons.shape)
    return np.where(detector.bad, 0, np.rint(counts)).astype(np.uint16)


def float_image(counts: np.ndarray, detector: Detector) -> Floats:
    good = np.flatnonzero(~detector.bad)
    integrals = np.log((detector.flat - detector.dark)[good] / (counts - detector.dark)[:, good])
    sinogram = np.array([np.interp(np.arange(ELEMENTS), good, view) for view in integrals])
    size, pixel_size = REFERENCE_GRID.size, REFERENCE_GRID.pixel_size
    return fanbeam.reconstruct(
        sinogram, SCAN, size=size, pixel_size=pixel_size, engine="float"
    ).image


def frame_of(shown: Shown) -> Image.Image:
    frame = Image.fromarray(greys(shown.image, *WINDOW))
    ImageDraw.Draw(frame).text((3, 2), f"{shown.last_view - VIEWS + 1}-{shown.last_view}", fill=255)
    return frame


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="to build in, and for live.gif")
    folder = parser.parse_args().folder
    rng = np.random.default_rng(1)
    dark, flat = rng.uniform((300, 45_000), (500, 60_000), (ELEMENTS, 2)).astype(np.float32).T
    detector = Detector(dark, flat, bad=np.isin(np.arange(ELEMENTS), (77, 300, 301)))
    simulation = Simulation(load_core("ecpix5-85f"), folder)

    def scanned(counts: np.ndarray, clocks_per_count: int) -> list[Shown]:
        return simulation.run(
            SCAN, REFERENCE_GRID, detector, counts, clocks_per_count=clocks_per_count,
            largest_attenuation=BONE,
        )  # fmt: skip

    images = scanned(counts_of(moving_head(), detector, rng), 8)
    first, *others = map(frame_of, images)
    first.save(folder / "live.gif", save_all=True, append_images=others, duration=250, loop=0)
    print(f"{len(images)} images equal the model's, and are in {folder / 'live.gif'}")
    print("They end with the views", *(each.last_view for each in images))

    still = counts_of(HEAD.sinogram(GEOMETRY), detector, rng)
    (shown,), exact = scanned(still[None], 4), float_image(still, detector)
    errors = [
        hounsfield_rms(shown.image, exact, part) for part in (exact != 0, brain(REFERENCE_GRID))
    ]
    print("A still head is {:.2f} HU RMS from float, and {:.2f} within the skull".format(*errors))
    if max(errors) > MOST_ERROR_HU:
        sys.exit(f"that is more than {MOST_ERROR_HU} HU")


if __name__ == "__main__":
    main()
