"""`fanbeam.dask.reconstruct`."""

import pickle

import dask.array
import h5py
import numpy as np
import pytest
import zarr
from shared_runs import IMAGE, SCAN, STACK

import fanbeam

pytestmark = pytest.mark.filterwarnings("ignore::fanbeam.FanbeamWarning")
PROJECTIONS = STACK.transpose(1, 0, 2)


@pytest.mark.parametrize("kind", ["dask", "zarr", "hdf5", "masked"])
def test_any_array_gives_the_eager_images(kind, tmp_path):
    with h5py.File(tmp_path / "stack.h5", "w") as file:
        stack = {
            "dask": lambda: dask.array.from_array(PROJECTIONS, (7, 5, 20)),
            "zarr": lambda: zarr.create_array(tmp_path / "z", data=PROJECTIONS, chunks=(30, 2, 39)),
            "hdf5": lambda: file.create_dataset("data", data=PROJECTIONS),
            "masked": lambda: np.ma.array(np.nan_to_num(PROJECTIONS), mask=np.isnan(PROJECTIONS)),
        }[kind]()
        images = fanbeam.dask.reconstruct(stack, SCAN, **IMAGE | {"axes": "views,slices,elements"})
        assert isinstance(images, dask.array.Array) and images.shape == (12, 31, 31)
        assert np.array_equal(images.compute(), fanbeam.reconstruct(STACK, SCAN, **IMAGE).image)


def after_sending(images):
    return pickle.loads(pickle.dumps(images)).compute(scheduler="synchronous")


def test_a_memory_map_is_neither_copied_nor_sent(tmp_path):
    np.save(tmp_path / "a.npy", np.tile(PROJECTIONS, (1, 10, 1)))
    mapped = np.load(tmp_path / "a.npy", mmap_mode="r").swapaxes(0, 1)[:2:-1]
    options = IMAGE | {"axes": "slices,views,elements"}
    expected = fanbeam.reconstruct(np.array(mapped[:1]), SCAN, **options).image[0]
    images = fanbeam.dask.reconstruct(mapped, SCAN, **options)
    assert len(pickle.dumps(images)) < mapped.nbytes / 2
    assert np.array_equal(after_sending(images[0]), expected)


@pytest.mark.parametrize("locking", [None, False, True])
def test_an_open_dataset_can_be_sent_within_its_process_with_its_gaps(tmp_path, locking):
    with h5py.File(tmp_path / "a.h5", "w", locking=locking) as file:
        dataset = file.create_dataset("a", STACK[:3].shape, STACK.dtype, chunks=(3, 1, 39))
        dataset[:, 1:] = STACK[:3, 1:]
        options = IMAGE | {"mend": False, "axes": "slices,views,elements"}
        images = after_sending(fanbeam.dask.reconstruct(dataset, SCAN, **options))
    marked = STACK[:3].copy()
    marked[:, 0] = np.nan
    assert np.array_equal(images, fanbeam.reconstruct(marked, SCAN, **options).image)


@pytest.mark.parametrize("slices", [5, slice(None, None, -3), slice(2, 11)])
def test_chosen_slices_keep_their_own_flats_and_darks(slices):
    flat = np.linspace(900, 1100, 12)[:, None] * np.ones(39)
    counts = flat[:, None] * np.exp(-STACK) + 7
    options = IMAGE | {"flat": flat + 7, "dark": 7, "slices": slices, "engine": "float"}
    found = fanbeam.dask.reconstruct(counts, SCAN, **options).compute()
    assert np.array_equal(found, fanbeam.reconstruct(counts, SCAN, **options).image)


def test_a_single_sinogram_gives_a_single_image():
    found = fanbeam.dask.reconstruct(dask.array.from_array(STACK[0].T), SCAN, transpose=True)
    assert np.array_equal(found.compute(), fanbeam.reconstruct(STACK[0], SCAN).image)


def test_only_a_few_slices_are_read_until_they_are_asked_for():
    read = set()

    def noting(block, block_id):
        read.add(block_id[0])
        return block

    deep = dask.array.from_array(np.tile(STACK[:1], (80, 1, 1)), (1, -1, -1))
    images = fanbeam.dask.reconstruct(deep.map_blocks(noting, meta=STACK[:0]), SCAN, **IMAGE)
    assert len(read) == 3
    images[0].compute()
    assert 0 in read and 79 not in read


@pytest.mark.parametrize(
    ("stack", "options", "message"),
    [
        (STACK, {"jobs": 2}, "Dask sets the jobs"),
        (STACK, {"sise": 2}, "did you mean 'size'"),
        (STACK, {"engine": "modle"}, "did you mean 'model'"),
        ("stack.npy", {}, "give an array"),
        (dask.array.ones((3, 30, 39))[dask.array.arange(3) > 0], {}, "shape is unknown"),
    ],
)
def test_a_mistake_is_refused_at_once(stack, options, message):
    with pytest.raises(fanbeam.FanbeamError, match=message):
        fanbeam.dask.reconstruct(stack, SCAN, **options)
