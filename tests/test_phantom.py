import numpy as np
import pytest
from scipy import ndimage

from fanbeam.errors import FanbeamError
from fanbeam.geometry import Grid
from fanbeam.geometry.rays import DETECTORS
from fanbeam.phantom import (
    HEAD,
    REFERENCE_GRID,
    WATER,
    Ellipse,
    Phantom,
    brain,
    hounsfield_rms,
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
