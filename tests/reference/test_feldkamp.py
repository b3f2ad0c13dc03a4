"""The float engine on cones, against a fan, the plain formula and the truth."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from fanbeam import reconstruct
from fanbeam.common.filters import SheppLogan
from fanbeam.geometry import Grid
from fanbeam.phantom import HEAD_3D, Ellipsoid, Phantom3D, hounsfield_rms, reference_cone

pytestmark = pytest.mark.filterwarnings("error")

BEADS = Phantom3D(
    [
        Ellipsoid(value=0.02, a=12, b=12, c=12, x=x, y=y, z=z)
        for x, y, z in ((50, 10, 22), (-20, -45, -20), (-30, 40, 0))
    ]
)


def test_it_is_feldkamps_formula_in_double_precision():
    scan = reference_cone(views=24, elements=31, rows=12, center_offset=0.7, center_row_offset=-1.4)
    pictures = HEAD_3D.projections(scan)
    found = reconstruct(pictures, scan, engine="float", size=15, pixel_size=13, slice_spacing=2)

    distance, pitch = 300, scan.detector_pitch / 2
    u, v = (np.arange(31) - 15 - 0.7) * pitch, (5.5 - 1.4 - np.arange(12)[:, None]) * pitch
    lags = np.abs(np.arange(31) - np.arange(31)[:, None])
    weighted = pictures * (distance / np.sqrt(distance**2 + u**2 + v**2))
    filtered = weighted @ SheppLogan().exact(31)[lags] / pitch
    grid, heights = Grid(size=15, pixel_size=13), found.report["slice_heights"]
    z, y, x = np.meshgrid(heights, grid.y, grid.x, indexing="ij")
    expected, seen = np.zeros(z.shape), np.hypot(x, y) <= found.report["fov_radius"]
    for angle, picture in zip(np.radians(15 * np.arange(24)), filtered, strict=True):
        near = distance / (distance - x * np.sin(angle) + y * np.cos(angle))
        element = ((x * np.cos(angle) + y * np.sin(angle)) * near - u[0]) / pitch
        row = (v[0] - z * near) / pitch
        seen &= (row >= 0) & (row <= 11)
        expected += near**2 * ndimage.map_coordinates(picture, [row, element], order=1) / 48 / np.pi

    assert heights == pytest.approx(-1.4 * pitch + 2 * (20.5 - np.arange(42)))
    assert np.array_equal(found.image != 0, seen) and 0.3 < seen.mean() < 0.7
    assert hounsfield_rms(found.image, expected, seen) < 0.01


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({"axis_shift": 20, "center_offset": -4}, {"filter": "hann"}),
        ({"angles": {"start": 10, "step": 8}}, {"image_center": (20, -10)}),
        ({"elements": 20, "center_offset": 5.2}, {"half_fan": True}),
        ({"elements": 16}, {"pad": True}),
    ],
    ids=["shifted", "short", "half fan", "padded"],
)
def test_a_rod_gives_the_fans_image_at_every_height(changes, options):
    rod = Phantom3D([Ellipsoid(value=0.02, a=70, b=45, c=1e5, x=8, angle=30)])
    scan = replace(reference_cone(views=30, elements=31, rows=15), **changes)
    pictures, options = rod.projections(scan), options | {"size": 10, "engine": "float"}
    volume = reconstruct(pictures, scan, pixel_size=9, **options).image
    fan = replace(scan, row_pitch=None, rows=None)
    image = reconstruct(pictures[:, 7], fan, pixel_size=9, **options).image
    assert np.count_nonzero(volume[2]) > 50
    # Only the continuation of a padded view is not linear in its values.
    assert np.abs(volume - image)[volume != 0].max() < 2e-5


@pytest.mark.parametrize(
    "changes",
    [{}, {"detector_roll": -6, "row_pitch": 4, "rows": 54, "axis_shift": 25, "center_offset": -6}],
    ids=["plain", "rolled"],
)
def test_beads_lie_where_they_are(changes):
    scan = reference_cone(views=45, elements=64, center_row_offset=1.5, **changes)
    found = reconstruct(BEADS.projections(scan), scan, engine="float", size=40, pixel_size=3.5)
    grid = Grid(size=40, pixel_size=3.5)
    z, y, x = np.meshgrid(found.report["slice_heights"], grid.y, grid.x, indexing="ij")
    for bead in BEADS.ellipsoids:
        apart = np.array([x - bead.x, y - bead.y, z - bead.z])
        distance = np.linalg.norm(apart, axis=0)
        assert found.image[distance < 6].mean() == pytest.approx(0.02, rel=0.04)
        mass = np.maximum(found.image - 0.004, 0) * (distance < 20)
        assert np.abs((apart * mass).sum(axis=(1, 2, 3)) / mass.sum()).max() < 0.3
