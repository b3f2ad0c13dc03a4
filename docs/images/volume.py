"""Draws volume.png: three cuts through the head of ellipsoids, reconstructed from a cone."""

from pathlib import Path

import fanbeam
from fanbeam.phantom import HEAD_3D, WATER, reference_cone


def main() -> None:
    scan = reference_cone(rows=240, source_to_center=900, source_to_detector=1800)
    volume = fanbeam.reconstruct(HEAD_3D.projections(scan), scan, size=256, pixel_size=0.8)
    volume.save(Path(__file__).with_name("volume.png"), water=WATER, window=(-25, 55))


if __name__ == "__main__":
    main()
