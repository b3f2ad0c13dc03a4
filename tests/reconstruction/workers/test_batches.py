"""A worker keeps its plan from one batch to the next."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from shared_runs import SCAN, STACK

import fanbeam
from fanbeam.measurement.opening import ReadOptions, open_measurement
from fanbeam.planning import kept
from fanbeam.prepare.stored import stored_slices
from fanbeam.reconstruction.reconstructor import ImageOptions, PrepareOptions, Reconstructor
from fanbeam.reconstruction.workers.batches import make_batch
from fanbeam.reconstruction.workers.board_pool import Assignment

pytestmark = pytest.mark.filterwarnings("ignore::fanbeam.FanbeamWarning")
IMAGE = {"size": 29, "pixel_size": 6.5}


def in_batches(scan=SCAN, **options):
    """Three slices, each with its own copy of the settings, as a worker gets them."""
    with open_measurement(STACK[:3], scan, ReadOptions(axes="slices,views,elements")) as stack:
        settings = Reconstructor(stack, PrepareOptions(), ImageOptions(**IMAGE | options)).settings
        return [
            make_batch(
                pickle.loads(pickle.dumps(settings)), range(at, at + 1), [stored], Assignment()
            )
            for at, stored in enumerate(stored_slices(stack, settings.indices))
        ]


def test_a_stack_is_planned_once(monkeypatch):
    plans, plan_scan = [], kept.plan_scan

    def counted(*arguments, **options):
        plans.append(plan_scan(*arguments, **options))
        return plans[-1]

    in_batches(size=27)
    monkeypatch.setattr(kept, "plan_scan", counted)
    assert len(in_batches()) == 3 and len(plans) == 1


@pytest.mark.parametrize(
    ("scan", "options"),
    [
        (replace(SCAN, center_offset=0.01), {}),
        (replace(SCAN, angles={"start": 0.5, "step": 12}), {}),
        (SCAN, {"pixel_size": 6.4}),
        (SCAN, {"filter": "hann"}),
        (SCAN, {"filter_on": "host"}),
        (SCAN, {"core": "icebreaker"}),
    ],
)
def test_another_run_gets_its_own_plan(scan, options):
    before = [batch.images[0] for batch in in_batches()]
    found = [batch.images[0] for batch in in_batches(scan, **options)]
    expected = fanbeam.reconstruct(STACK[:3], scan, axes="slices,views,elements", **IMAGE | options)
    assert np.array_equal(found, expected.image) and not np.array_equal(found, before)


@pytest.mark.parametrize("filter_on", ["core", "host"])
def test_a_kept_plan_keeps_its_warnings(filter_on):
    for batch in in_batches(filter="ram-lak:0.5", filter_on=filter_on):
        assert any("multiplier-free form" in remark for remark in batch.remarks)
