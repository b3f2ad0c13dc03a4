"""A cone's volume, shared by its layers."""

from dataclasses import replace

import dask.array
import numpy as np
import pytest
from emulated_boards import emulated
from rolled_cone import IMAGE, PICTURES, SCAN
from small_cores import SMALL_CORES

import fanbeam
from fanbeam.measurement.opening import ReadOptions, open_measurement
from fanbeam.prepare.stored import stored_slices
from fanbeam.reconstruction.reconstructor import ImageOptions, PrepareOptions, Reconstructor
from fanbeam.reconstruction.slice_loop import Totals
from fanbeam.reconstruction.workers.batches import make_batch
from fanbeam.reconstruction.workers.board_pool import Assignment

pytestmark = pytest.mark.filterwarnings("ignore::fanbeam.FanbeamWarning")
FLAT = np.linspace(900, 1100, 28 * 30).reshape(28, 30)
COUNTS = FLAT * np.exp(-PICTURES)


@pytest.mark.parametrize("slices", [None, slice(70, 20, -3)])
def test_batches_give_the_runs_voxels_and_count_each_mended_sample_once(slices):
    expected = fanbeam.reconstruct(PICTURES, SCAN, slices=slices, **IMAGE)
    totals, images = Totals(), []
    with open_measurement(PICTURES, SCAN, ReadOptions()) as measurement:
        options = PrepareOptions(slices=slices), ImageOptions(**IMAGE)
        settings = Reconstructor(measurement, *options).settings
        batches = settings.batches(5)
        assert len(batches) == 3
        for places in batches:
            stored = stored_slices(measurement, settings.stored(places))
            finished = make_batch(settings, places, stored, Assignment())
            totals.add(finished.totals)
            images += finished.images
    assert np.array_equal(images, expected.image)
    assert totals.tally.mended.samples == expected.report["mended_samples"] > 900


@pytest.mark.parametrize(
    "options", [{}, {"bin": 2, "slices": slice(None, None, -5)}, {"slices": 40}]
)
def test_a_dask_array_gives_the_eager_volume(options):
    options = options | IMAGE | {"flat": FLAT}
    found = fanbeam.dask.reconstruct(dask.array.from_array(COUNTS, (15, 9, 30)), SCAN, **options)
    assert np.array_equal(found.compute(), fanbeam.reconstruct(COUNTS, SCAN, **options).image)


@pytest.mark.thorough
@pytest.mark.parametrize(("is_file", "engine"), [(True, "model"), (False, "float")])
def test_workers_give_the_same_volume_and_report(is_file, engine, tmp_path):
    # Rows this long are read from the file by each worker.
    scan, counts = replace(SCAN, elements=90, detector_pitch=4.78), COUNTS.repeat(3, axis=2)
    np.save(tmp_path / "views.npy", counts)
    options = IMAGE | {"flat": FLAT.repeat(3, axis=1), "bin": 2, "engine": engine}
    found = fanbeam.reconstruct(
        tmp_path / "views.npy" if is_file else counts, scan, jobs=2, **options
    )
    expected = fanbeam.reconstruct(counts, scan, **options)
    assert np.array_equal(found.image, expected.image) and found.report == expected.report


@pytest.mark.thorough
def test_two_boards_give_the_models_volume(tmp_path):
    core, fast = (
        SMALL_CORES["cone"].replace(max_views=80, overlap_tiles=True),
        ("--round-trip-us", "20"),
    )
    options = IMAGE | {"core": core, "size": 6, "pixel_size": 8}
    with (
        emulated(tmp_path, *fast, core=core) as (one, _),
        emulated(tmp_path, *fast, core=core) as (two, _),
    ):
        found = fanbeam.reconstruct(
            PICTURES, SCAN, port=[one, two], **options | {"engine": "board"}
        )
    expected = fanbeam.reconstruct(PICTURES, SCAN, **options | {"engine": "model"})
    assert np.array_equal(found.image, expected.image) and expected.image.any()
    assert (
        found.report["board_seconds"] * found.report["clock_mhz"] * 1e6
        < found.report["total_cycles"]
    )
