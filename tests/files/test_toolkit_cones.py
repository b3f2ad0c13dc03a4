"""RTK's and ASTRA's cones, against where their own conventions put a point."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fanbeam import FanbeamError, FanbeamWarning, Scan
from fanbeam.measurement.opening import ReadOptions, open_measurement
from fanbeam.phantom import Ellipsoid, Phantom3D

DEGREES = [300, 30, 120, 210]
ROWS, ELEMENTS, PITCH, ROW_PITCH = 40, 48, 2.0, 2.5
POINT = np.array([11.0, -7.0, 9.0])


def bead_in(scan, x, y, z):
    """The row and the element of a small ball's shadow in each view."""
    ball = Phantom3D([Ellipsoid(value=1, a=5, b=5, c=5, x=x, y=y, z=z)])
    pictures = ball.projections(scan) ** 2
    places = np.einsum("vre,kre->vk", pictures, np.indices((ROWS, ELEMENTS)))
    return places / pictures.sum(axis=(1, 2))[:, None]


def rtk_scan(folder, keys="", each=lambda view: {}, **shared):
    def tags(values):
        return "".join(f"<{name}>{value}</{name}>" for name, value in values.items())

    shared = {"SourceToIsocenterDistance": 300, "SourceToDetectorDistance": 500} | shared
    views = (tags({"GantryAngle": angle} | each(n)) for n, angle in enumerate(DEGREES))
    (folder / "orbit.xml").write_text(
        '<?xml version="1.0"?>\n<!DOCTYPE RTKGEOMETRY>\n<RTKThreeDCircularGeometry version="3">\n'
        + tags(shared)
        + "".join(f"<Projection>{view}</Projection>\n" for view in views)
        + "</RTKThreeDCircularGeometry>\n"
    )
    (folder / "scan.toml").write_text(f'base = "orbit.xml"\ndetector_pitch = {PITCH}\n{keys}')
    return Scan.load(folder / "scan.toml")


def test_rtks_offsets_and_roll_put_a_bead_where_its_matrix_does(tmp_path):
    source, detector, roll = np.array([6.0, -4.0]), np.array([9.0, 5.0]), 355
    scan = rtk_scan(
        tmp_path, f"row_pitch = {ROW_PITCH}\nrows = {ROWS}\nelements = {ELEMENTS}",
        SourceOffsetX=source[0], SourceOffsetY=source[1], InPlaneAngle=roll,
        ProjectionOffsetX=detector[0], ProjectionOffsetY=detector[1],
    )  # fmt: skip
    turns = Rotation.from_euler("ZY", [[-roll, -angle] for angle in DEGREES], degrees=True)
    turned = turns.apply(POINT)
    on_panel = (turned[:, :2] - source) * 500 / (300 - turned[:, 2:]) + source - detector
    expected = (on_panel / [PITCH, ROW_PITCH] + [23.5, 19.5])[:, ::-1]
    plane = Rotation.from_euler("z", roll, degrees=True).apply([*source, 0])[1]
    found = bead_in(scan, POINT[0], -POINT[2], plane - POINT[1])
    np.testing.assert_allclose(found, expected, atol=0.03)


def test_rtks_file_alone_says_how_to_give_the_pitch(tmp_path):
    assert rtk_scan(tmp_path).row_pitch == PITCH
    with pytest.raises(FanbeamError, match=r'base = "orbit.xml" and a line such as detector_pitch'):
        Scan.load(tmp_path / "orbit.xml")


def test_a_panel_that_wobbles_is_followed_sideways_and_taken_at_its_mean_height(tmp_path):
    scan = rtk_scan(tmp_path, each=lambda view: {"ProjectionOffsetX": 2 * view})
    assert scan.center_offset == (0, -1, -2, -3)
    with pytest.warns(FanbeamWarning, match="strays up to 1.5 pixels"):
        scan = rtk_scan(tmp_path, each=lambda view: {"ProjectionOffsetY": 2 * view})
    assert scan.center_row_offset == -1.5


@pytest.mark.parametrize(
    ("name", "values", "cause"),
    [
        ("RadiusCylindricalDetector", [500] * 4, "curved panel"),
        ("OutOfPlaneAngle", [350] * 4, "OutOfPlaneAngle = -10 .* tilted orbit"),
        ("SourceOffsetY", [0, 5, 10, 15], "a helix"),
        ("SourceToDetectorDistance", [500, 510, 500, 490], "changes from view to view"),
        ("SourceToDetectorDistance", [0] * 4, "parallel rays"),
        ("InPlaneAngle", [0, 1, 2, 3], "changes from view to view"),
        ("ProjectionOffsetY", [0, 90, 0, 90], "shift the pictures into line"),
        ("ProjectionOffsetX", ["0,5"] * 4, "with a point"),
        ("ProjectionOffsetX", ["<"] * 4, "not complete XML"),
    ],
)
def test_an_orbit_of_rtk_that_cannot_be_taken(tmp_path, name, values, cause):
    with pytest.raises(FanbeamError, match=cause):
        rtk_scan(tmp_path, each=lambda view: {name: values[view]})


def astra_vectors(source=(0, -300, 0), middle=(0, 200, 0), panel=(0, 0, 0), upwards=1):
    """`panel` turns it by so many degrees about x, y and z."""
    along = Rotation.from_euler("xyz", panel, degrees=True).apply(
        [[PITCH, 0, 0], [0, 0, upwards * ROW_PITCH]]
    )
    turns = (Rotation.from_euler("z", angle, degrees=True) for angle in DEGREES)
    vectors = np.array([turn.apply([source, middle, *along]).ravel() for turn in turns])
    return {
        "type": "cone_vec", "DetectorRowCount": ROWS, "DetectorColCount": ELEMENTS,
        "Vectors": vectors,
    }  # fmt: skip


PLAIN = {
    "type": "cone", "DetectorSpacingX": PITCH, "DetectorSpacingY": ROW_PITCH,
    "DetectorRowCount": ROWS, "DetectorColCount": ELEMENTS, "DistanceOriginSource": 300,
    "ProjectionAngles": np.radians(DEGREES), "DistanceOriginDetector": 200,
}  # fmt: skip


@pytest.mark.parametrize("upwards", [1, -1, None])
def test_astras_cones_put_a_bead_where_their_vectors_do(upwards):
    geometry = astra_vectors()
    if upwards:
        geometry = astra_vectors((5, -300, 3), (-4, 200, 8), (0, 6, 2), upwards)
    source, middle, element, row = geometry["Vectors"].reshape(4, 4, 3).swapaxes(0, 1)
    axes = np.stack([row, element, source - POINT], axis=2)
    expected = np.linalg.solve(axes, (source - middle)[..., None])[:, :2, 0] + [19.5, 23.5]
    scan = Scan.from_astra(geometry if upwards else PLAIN)
    found = bead_in(scan, *POINT[:2], (source[0, 2] - POINT[2]) * (upwards or 1))
    np.testing.assert_allclose(found, expected, atol=0.03)


def test_these_vectors_are_astras_own():
    astra = pytest.importorskip("astra")
    own = astra.create_proj_geom("cone", PITCH, ROW_PITCH, 40, 48, np.radians(DEGREES), 300, 200)
    assert Scan.from_astra(own) == Scan.from_astra(PLAIN)
    vectors = astra.geom_2vec(own)["Vectors"]
    np.testing.assert_allclose(vectors, astra_vectors()["Vectors"], atol=1e-9)


@pytest.mark.parametrize(
    ("rows", "shape", "first"),
    [(40, (40, 4, 48), "slices"), (40, (4, 40, 48), "views"), (4, (4, 4, 48), "slices")],
)
def test_astras_order_of_axes_is_taken_where_it_fits(rows, shape, first):
    geometry = PLAIN | {"DetectorRowCount": rows}
    with open_measurement(np.zeros(shape), geometry, ReadOptions()) as measurement:
        assert measurement.stack.axes[0] == first


@pytest.mark.parametrize(
    ("column", "added", "cause"),
    [
        (2, [0, 1, 2, 3], "a helix"),
        (2, [0, 9, 0, -9], "tilted orbit"),
        (5, [0, 1, 0, 1], "detector's height changes"),
        (0, [0, 9, 0, 0], "source's distance changes"),
        (8, [1] * 4, "no rectangles"),
    ],
)
def test_vectors_that_are_no_circle(column, added, cause):
    geometry = astra_vectors()
    geometry["Vectors"][:, column] += added
    with pytest.raises(FanbeamError, match=cause):
        Scan.from_astra(geometry)


def test_astras_panel_may_slide_sideways():
    geometry, slides = astra_vectors(), np.array([1.5, -2, 0, 0.25])
    geometry["Vectors"][:, 3:6] += slides[:, None] * geometry["Vectors"][:, 6:9]
    np.testing.assert_allclose(Scan.from_astra(geometry).center_offset, -slides, atol=1e-9)


def test_astras_parallel_detector_may_slide_sideways():
    vectors = [[0, -1, 3, 0, 2, 0], [1, 0, 0, -1, 0, 2]]
    scan = Scan.from_astra({"type": "parallel_vec", "DetectorCount": 16, "Vectors": vectors})
    assert scan.center_offset == pytest.approx((-1.5, 0.5))


def test_astras_curved_and_tilted_panels():
    with pytest.raises(FanbeamError, match="curved panel"):
        Scan.from_astra({"type": "cyl_cone_vec"})
    with pytest.raises(FanbeamError, match="tilted orbit or panel"):
        Scan.from_astra(astra_vectors(panel=(10, 0, 0)))
