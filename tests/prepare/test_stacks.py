"""What is settled for a whole stack: the axis along it, and nothing that slices share."""

import dataclasses
import pickle
from functools import reduce

import numpy as np
import pytest

from fanbeam import FanbeamWarning, reconstruct
from fanbeam.measurement.opening import ReadOptions, open_measurement
from fanbeam.phantom import HEAD, reference_scan
from fanbeam.prepare.center import Center
from fanbeam.prepare.preparation import framed
from fanbeam.prepare.settling import Settled
from fanbeam.prepare.slices import PrepareOptions, Slices
from fanbeam.prepare.tally import Tally
from fanbeam.prepare.tilt import AxisLine, fit_axis

pytestmark = pytest.mark.filterwarnings("error")

SCAN = reference_scan(views=120, elements=128, detector_pitch=3.6)


def leaning(offsets, scan=SCAN):
    scans = [dataclasses.replace(scan, center_offset=offset) for offset in offsets]
    return np.stack([HEAD.sinogram(one.geometry(*one.shape)) for one in scans]), scans


def result(values, scan, engine="float", **options):
    return reconstruct(values, scan, engine=engine, size=32, pixel_size=6, **options)


@pytest.mark.parametrize(
    ("scan", "offsets", "options"),
    [
        (SCAN, [-4, -2, 0, 2, 4], {"engine": "model"}),
        (dataclasses.replace(SCAN, angles={"step": 2}), [3, 1.5, 0], {"pad": True}),
        (dataclasses.replace(SCAN, elements=90), [22, 25, 28], {"half_fan": True}),
    ],
    ids=["full", "short", "half fan"],
)
def test_each_slice_of_a_tilted_stack_gets_its_own_offset(scan, offsets, options):
    stack, scans = leaning(offsets, scan)
    found = result(stack, scan, center="auto", **options)
    np.testing.assert_allclose(found.report["center_offsets"], offsets, atol=0.03)
    assert found.scan.center_offset == found.report["center_offsets"][len(offsets) // 2]
    for values, own, image in zip(stack, scans, found.image, strict=True):
        assert np.sqrt(np.mean((image - result(values, own, **options).image) ** 2)) < 4e-5


def test_empty_slices_take_their_offset_from_the_line():
    offsets = np.linspace(-1, 2, 12)
    stack = leaning(offsets)[0]
    stack[[0, 6, 11]] = 0
    stack += np.random.default_rng(0).normal(0, 0.02, stack.shape)
    found = result(stack, SCAN, center="auto").report["center_offsets"]
    np.testing.assert_allclose(found, offsets, atol=0.05)


def test_an_upright_axis_keeps_the_middle_slices_offset():
    stack = leaning([1.3])[0] + np.random.default_rng(0).normal(0, 0.05, (5, 120, 128))
    middle = result(stack[2], SCAN, center="auto").report
    assert "center_offsets" not in middle
    found = result(stack, SCAN, center="auto").report["center_offsets"]
    assert found == [middle["center_offset"]] * 5


def test_a_tilt_is_mentioned_without_being_asked_for():
    with pytest.warns(FanbeamWarning, match="slice 0 fits center_offset = -2.0.*--center auto"):
        assert result(leaning([-2, 0, 2])[0], SCAN).report["center_offsets"] == [0, 0, 0]


def test_a_stray_slice_does_not_pull_the_line():
    centers = {index: Center(0.01 * index, 0.01) for index in range(0, 900, 100)}
    line = fit_axis(centers | {700: Center(-9, 0.01)}, 400)
    assert (line.offset, line.slope) == pytest.approx((0, 0.01), abs=1e-9)
    assert line.strays == (700,)


@pytest.mark.parametrize("indices", [range(1000), range(900, 10, -7)])
def test_slices_share_an_offset_that_is_an_eighth_of_an_element_off_at_most(indices):
    runs = AxisLine(1, 0.004).runs(indices)
    assert [index for part, _ in runs for index in part] == list(indices)
    assert len(runs) <= 17
    assert max(abs(1 + 0.004 * index - offset) for part, offset in runs for index in part) < 0.126


def test_slices_come_out_the_same_in_any_order_and_in_another_process():
    stack = leaning([0.5])[0] + np.random.default_rng(0).normal(0.1, 0.01, (4, 120, 128))
    stack[0, :, 40], stack[1, 9, 70], stack[3] = stack[0, :, 40] - 0.5, -2, np.nan
    options = PrepareOptions(center="auto")
    with open_measurement(stack, SCAN, ReadOptions()) as measurement:
        slices = Slices(measurement, options)
        prepared = Settled(slices, SCAN, options).preparation
        copy = pickle.loads(pickle.dumps(prepared))
        forwards = [
            framed(*prepared.cleaning(one), prepared.framing) for one in slices.stored(range(4))
        ]
        backwards = [
            framed(*copy.cleaning(one), copy.framing) for one in slices.stored([3, 2, 1, 0])
        ]
    for (one, _), (other, _) in zip(forwards, backwards[::-1], strict=True):
        np.testing.assert_array_equal(one, other)
    first, second = (reduce(Tally.merged, [t for _, t in done]) for done in (forwards, backwards))
    assert first == second
    assert (first.mended.bad_elements, first.mended.zingers, first.unusable) == (1, 1, (3,))
    assert first.air.high == pytest.approx(0.1, abs=0.01)
