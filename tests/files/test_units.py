"""A unit that the user states is converted or refused, and a header counts by its whole words."""

import dataclasses
import pprint
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from fanbeam import FanbeamError, FanbeamWarning, read
from fanbeam.files.angles import read_angles

pytestmark = [pytest.mark.usefixtures("folder"), pytest.mark.filterwarnings("error")]

COUNT = np.arange(360)
DEGREES = COUNT * 0.5 + 0.25
RADIANS = np.radians(DEGREES)


def saved(header, *columns, delimiter=","):
    np.savetxt("a.txt", np.column_stack(columns), "%.12g", delimiter, header=header, comments="")
    return "a.txt"


LISTS = {
    "angle (mrad)": [1e3 * RADIANS],
    "angle [µrad]": [1e6 * RADIANS],
    "angle / gon": [DEGREES / 0.9],
    "Angle in turns": [DEGREES / 360],
    "turn": [DEGREES],
    "angle (arcmin)": [60 * DEGREES],
    "Winkel in Grad": [DEGREES],
    "Rotation (motor)": [DEGREES],
    "thetaRad": [RADIANS],
    "# theta (rad)": [RADIANS],
    "% angle_mdeg": [1e3 * DEGREES],
    "# angles in radians\n# saved on a Monday": [RADIANS],
    "# radiograph angles (second sample)": [DEGREES],
    "# angle (rad)\nangle (deg)": [DEGREES],
    "index,angle\n[-],[mrad]": [COUNT, 1e3 * RADIANS],
    "index,angle (mrad)\n-,-": [COUNT, 1e3 * RADIANS],
    "# saved in Helsinki": [DEGREES],
    "# scan (dry)": [DEGREES],
    "# angles converted from rad to deg": [DEGREES],
    "# 360 angles in steps of 0.5 deg": [DEGREES],
    "degrees": [DEGREES],
    "range,angle": [3 * DEGREES, DEGREES],
    "gradient,theta": [3 * DEGREES, DEGREES],
    "temperature (°C),position (°)": [0 * COUNT, DEGREES],
    "TiltAngle,RotationAngle": [0 * COUNT, DEGREES],
    "Views,Exposure(ms)\n360,500\nProjection,Angle(deg),Time(s)": [COUNT, DEGREES, COUNT / 2],
    "360,500\n# n,angle,t": [COUNT, DEGREES, 3 * COUNT],
}


@pytest.mark.parametrize("header", LISTS)
def test_angle_headers(header):
    np.testing.assert_allclose(read_angles(saved(header, *LISTS[header])), DEGREES)


def test_a_unit_belongs_to_its_name_between_spaces():
    name = saved("# index theta (rad) time (s)", COUNT, RADIANS, 2 * COUNT, delimiter=" ")
    np.testing.assert_allclose(read_angles(name), DEGREES)


def test_rows_that_are_given_up_for_a_later_header_are_mentioned():
    with pytest.warns(FanbeamWarning, match="above the header in line 3"):
        angles = read_angles(saved("Views,Exposure\n360,500\nProjection,Angle", COUNT, DEGREES))
    np.testing.assert_allclose(angles, DEGREES)


def test_whole_degrees_are_not_taken_for_a_count_in_silence():
    with pytest.warns(FanbeamWarning, match="give a.txt:1 or"):
        read_angles(saved("", COUNT, 0.1 * COUNT + 500))
    np.testing.assert_array_equal(read_angles("a.txt:1"), COUNT)


@pytest.mark.parametrize(
    ("header", "cause"),
    [("angle (grad)", "'grad'"), ("angle [steps]", "'steps'"), ("angle (0.1 deg)", "multiples")],
)
def test_an_unknown_unit_of_angle_is_refused_by_name(header, cause):
    with pytest.raises(FanbeamError, match=f"a.txt .*{cause}"):
        read_angles(saved(header, DEGREES))


def test_the_option_and_the_header_disagree():
    with pytest.raises(FanbeamError, match="leave out --radians"):
        read_angles(saved("angle (mrad)", 1e3 * RADIANS), radians=True)
    with pytest.warns(FanbeamWarning, match="says degrees"):
        np.testing.assert_allclose(read_angles(saved("deg", RADIANS), radians=True), DEGREES)


def test_units_in_attributes_and_in_names():
    with h5py.File("a.h5", "w") as file:
        file["range"], file["theta"] = COUNT, DEGREES / 0.9
        file["theta"].attrs["units"] = "gon"
    np.savez("a.npz", change=COUNT, angles_mrad=1e3 * RADIANS)
    for name in ("a.h5", "a.npz"):
        np.testing.assert_allclose(read_angles(name), DEGREES)


@pytest.mark.parametrize(
    "printed",
    [str, repr, lambda a: str(a[:, None]), lambda a: pprint.pformat(a.tolist(), compact=True)],
)
def test_printed_arrays(printed):
    Path("a.txt").write_text(printed(DEGREES))
    np.testing.assert_array_equal(read_angles("a.txt"), DEGREES)


def test_printed_tables_and_those_with_their_middle_left_out():
    values = np.random.default_rng(0).uniform(0, 3, (20, 30)).round(5)
    Path("a.txt").write_text(str(values))
    np.testing.assert_array_equal(read("a.txt").sinogram, values)
    Path("a.txt").write_text(str(np.arange(2000.0)))
    with pytest.raises(FanbeamError, match="middle was left out"):
        read_angles("a.txt")


def in_unit(scan, unit, millimetres):
    keys = ("source_to_center", "source_to_detector", "detector_pitch")
    lengths = {key: getattr(scan, key) / millimetres for key in keys}
    Path("scan.toml").write_text(dataclasses.replace(scan, length_unit=unit, **lengths).to_toml())


@pytest.mark.parametrize(
    ("unit", "millimetres"), [("cm", 10), ("m", 1000), ("µm", 1e-3), ("Inches", 25.4), ("mm", 1)]
)
def test_hounsfield_units_in_any_unit_of_length(fanbeam_command, scan, unit, millimetres):
    run = "reconstruct sino.npy --scan scan.toml --engine float --size 32 --hu -o "
    fanbeam_command(run + "mm.npy")
    in_unit(scan, unit, millimetres)
    fanbeam_command(run + "other.npy")
    np.testing.assert_allclose(np.load("other.npy"), np.load("mm.npy"), atol=1e-6)


def test_an_unknown_unit_of_length_needs_water(fanbeam_command, scan):
    in_unit(scan, "pixels", 2)
    run = "reconstruct sino.npy --scan scan.toml --engine float --size 32 -o a.npy --hu"
    assert "'pixels'" in fanbeam_command(run, status=2).err
    fanbeam_command(f"{run} --water 0.04")
    assert np.load("a.npy")[16, 16] == pytest.approx(20, abs=15)


def test_a_files_own_lengths_follow_the_unit_that_is_asked_for(sinogram):
    own = {"distanceSourceOrigin": 300, "distanceSourceDetector": 600, "pixelSize": 4.5}
    savemat("a.mat", {"s": {"sinogram": sinogram, "parameters": own | {"angles": COUNT[::6]}}})
    found = read("a.mat", {"length_unit": "cm", "detector_pitch": 0.5}).scan
    assert (found.source_to_center, found.detector_pitch) == pytest.approx((30, 0.5))
