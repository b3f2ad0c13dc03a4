import dataclasses

import numpy as np
import pytest
from scipy import ndimage

from fanbeam.errors import FanbeamError
from fanbeam.geometry import Grid
from fanbeam.geometry.rays import DETECTORS
from fanbeam.phantom import (
    HEAD,
    HEAD_3D,
    REFERENCE_GRID,
    WATER,
    Ellipse,
    Ellipsoid,
    Phantom,
    Phantom3D,
    brain,
    hounsfield_rms,
    reference_cone,
    reference_scan,
)

TILTED = Ellipse(value=0.5, a=40, b=15, x=20, y=-30, angle=25)


def test_line_integrals_match_a_walk_from_the_source():
    geometry = reference_scan(views=8, elements=64, center_offset=1.5).geometry(8, 64)
    phantom, grid = Phantom([TILTED]), Grid(size=1000, pixel_size=0.2)
    image, sinogram = phantom.image(grid), phantom.sinogram(geometry)
    across = (np.arange(256) / 4 - 3 / 8 - 31.5 - 1.5)[:, None] * 6.72 / 600
    depth, step = np.linspace(200, 400, 2001, retstep=True)
    for angle, view in zip(geometry.angles, sinogram, strict=True):
        a, b = across * depth, depth - 300
        x, y = a * np.cos(angle) - b * np.sin(angle), a * np.sin(angle) + b * np.cos(angle)
        walked = ndimage.map_coordinates(image, [499.5 - y / 0.2, 499.5 + x / 0.2], order=1)
        rays = walked.sum(axis=1) * step * np.hypot(1, across[:, 0])
        np.testing.assert_allclose(view, rays.reshape(64, 4).mean(axis=1), atol=0.4)


def test_an_ellipse_turns_anticlockwise_with_y_up():
    image = Phantom([Ellipse(value=1, a=2, b=0.3, angle=45)]).image(Grid(size=3, pixel_size=1))
    assert image.tolist() == [[0, 0, 1], [0, 1, 0], [1, 0, 0]]


def test_the_head_has_its_original_densities():
    image = HEAD.image(REFERENCE_GRID)
    densities = np.round(image / WATER, 6)
    assert densities.max() == 2
    assert set(densities[brain(REFERENCE_GRID)]) == {1.0, 1.01, 1.02, 1.03, 1.04}
    assert HEAD.radius == pytest.approx(92)
    assert hounsfield_rms(image, image + WATER / 100, brain(REFERENCE_GRID)) == pytest.approx(10)


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("shape", [{}, {"views": 90, "elements": 64}])
def test_every_reference_scan_sees_the_whole_head(detector, shape):
    scan = reference_scan(detector, **shape)
    geometry = scan.geometry(*scan.shape)
    assert scan.shape == (tuple(shape.values()) or (360, 512))
    assert 99 < geometry.fov_radius < 108
    assert geometry.view_weights.sum() == pytest.approx(2 * np.pi)


def test_a_phantom_that_reaches_the_source_is_refused():
    with pytest.raises(FanbeamError, match="one unit"):
        HEAD.scaled(10).sinogram(reference_scan().geometry(360, 512))


@pytest.mark.parametrize(
    "text",
    [
        "0.5 40 15 20 -30 25\n",
        "value,a,b,x,y,angle\n0.5,40,15,20,-30,25\n",
        "value,a,b,x,y,angle,remark,\n0.5,40,15,20,-30,25,liver,\n",
        '\ufeff"X";Y;a;b;Angle;Value\r\n20;-30;40;15;25;0,5\r\n',
    ],
)
def test_ellipses_are_read_from_a_table(tmp_path, text):
    (tmp_path / "mine.csv").write_text(text, encoding="utf-8")
    assert Phantom.load(tmp_path / "mine.csv") == Phantom([TILTED])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2 3 4\n", "has 4 columns"),
        ("value,a,b,angel\n1,2,3,4\n", "did you mean 'angle'"),
        ("value,a,a\n1,2,3\n", "once"),
        ("1 2 3 0 0 0\n1 -2 3 0 0 0\n", "ellipse 2: a must be above zero"),
    ],
)
def test_a_bad_table_of_ellipses_is_refused(tmp_path, text, message):
    (tmp_path / "mine.csv").write_text(text)
    with pytest.raises(FanbeamError, match=message):
        Phantom.load(tmp_path / "mine.csv")


EGG = Ellipsoid(value=0.5, a=40, b=15, c=25, x=20, y=-30, z=12, angle=25)
RAYS_IN_A_PIXEL = (-3, -1, 1, 3), (1, -3, 3, -1)


def test_a_cones_line_integrals_match_a_walk_from_the_source():
    scan = reference_cone(
        views=3, elements=24, rows=14, row_pitch=15, center_offset=1.5, center_row_offset=2,
        axis_shift=9, detector_roll=8,
    )  # fmt: skip
    element, row = (np.array(offsets)[:, None, None] / 8 for offsets in RAYS_IN_A_PIXEL)
    right = (np.arange(24) + element - 11.5 - 1.5) * 17.92
    up = (6.5 + 2 - np.arange(14)[:, None] - row) * 15
    # The axis's image, u = 0, leans to the right on the way up.
    upright = (right + 1j * up) * np.exp(1j * np.radians(8))
    u, v = upright.real[..., None], upright.imag[..., None]
    depth, step = np.linspace(220, 380, 801, retstep=True)
    for degrees, picture in zip((0, 120, 240), Phantom3D([EGG]).projections(scan), strict=True):
        turn = np.exp(1j * (np.radians(degrees) + np.arctan(9 / 300)))
        place = (u * depth / 600 - 9 + 1j * (depth - 300)) * turn
        own = (place - (20 - 30j)) * np.exp(-1j * np.radians(25))
        inside = (own.real / 40) ** 2 + (own.imag / 15) ** 2 + ((v * depth / 600 - 12) / 25) ** 2
        walked = 0.5 * (inside < 1).sum(axis=-1) * step * np.hypot(600, abs(upright)) / 600
        assert picture.max() > 10
        np.testing.assert_allclose(picture, walked.mean(axis=0), atol=0.1)


def test_the_sources_plane_of_tall_ellipsoids_is_the_fans_sinogram():
    scan = reference_cone(views=5, elements=64, rows=1, row_pitch=1e-3, axis_shift=-4)
    tall = Phantom3D([dataclasses.replace(e, c=1e4) for e in HEAD_3D.ellipsoids if not e.z])
    sinogram = HEAD.sinogram(scan.geometry(5, 64))
    np.testing.assert_allclose(tall.projections(scan)[:, 0], sinogram, atol=1e-6)


def test_the_head_of_ellipsoids_is_the_flat_head_in_the_sources_plane():
    assert HEAD_3D.cut(0) == HEAD
    grid, heights = Grid(size=64, pixel_size=3), range(-70, 71, 3)
    densities = np.round(HEAD_3D.volume(grid, heights) / WATER, 6)
    inside = densities[np.array([brain(grid, z) for z in heights])]
    assert set(inside) == {1.0, 1.01, 1.02, 1.03, 1.04}
    assert HEAD_3D.scaled(2).cut(66) == HEAD_3D.cut(33).scaled(2)


@pytest.mark.parametrize("elements", [64, 256])
def test_the_reference_cone_opens_ten_degrees(elements):
    scan = reference_cone(elements=elements)
    cone = scan.cone(360, elements // 2, elements)
    assert np.degrees(np.arctan(cone.row_step * cone.rows / 2)) == pytest.approx(10.16, abs=0.01)
    assert cone.fan.fov_radius > HEAD_3D.radius


def test_ellipsoids_need_a_cone_with_a_shape():
    with pytest.raises(FanbeamError, match="row_pitch, views, rows and elements"):
        HEAD_3D.pictures(reference_scan())
    with pytest.raises(FanbeamError, match="one unit"):
        HEAD_3D.scaled(10).pictures(reference_cone())


def test_ellipsoids_are_read_from_a_table(tmp_path):
    (tmp_path / "mine.csv").write_text("0.5 40 15 25 20 -30 12 25\n")
    assert Phantom3D.load(tmp_path / "mine.csv") == Phantom3D([EGG])
    (tmp_path / "mine.csv").write_text("value,a,b\n0.5,40,15\n")
    with pytest.raises(FanbeamError, match="each ellipsoid, or a header that names value, a, b, c"):
        Phantom3D.load(tmp_path / "mine.csv")
