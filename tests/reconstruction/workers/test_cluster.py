"""`--scheduler`, on a `dask scheduler` with two `dask worker` processes."""

import os
import socket

import h5py
import numpy as np
import pytest
from distributed import Client
from shared_runs import IMAGE, SCAN, STACK, cluster, once_under_way, told
from small_cores import SMALL_CORES

import fanbeam
from fanbeam.measurement.opening import ReadOptions, open_measurement
from fanbeam.measurement.source import source_of

pytestmark = [pytest.mark.thorough, pytest.mark.filterwarnings("ignore::fanbeam.FanbeamWarning")]


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with cluster(tmp_path_factory.mktemp("cluster"), {}, {}) as (found, *_):
        yield found


@pytest.mark.parametrize(
    ("values", "options"),
    [
        (STACK, {"filter": "ram-lak:0.5"}),
        (STACK, {"engine": "float", "slices": slice(None, None, -2), "pad": True}),
        (STACK, {"core": "ecpix5-85f", "method": "rebin"}),
        (STACK, {"slices": 3, "size": 300, "pixel_size": 0.6, "core": "ulx3s-25f"}),
        (STACK, {"slices": 3, "engine": "float", "method": "rebin"}),
    ],
)
def test_every_engine_gives_one_workers_images_and_report(address, values, options):
    found = fanbeam.reconstruct(values, SCAN, scheduler=address, **IMAGE | options)
    expected = fanbeam.reconstruct(values, SCAN, **IMAGE | options)
    assert np.array_equal(found.image, expected.image) and found.report == expected.report


def test_workers_read_a_file_that_they_can_see(address, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with h5py.File("stack.h5", "w") as file:
        file["a/b"], file["other"] = STACK, STACK[::-1]
    monkeypatch.setattr("fanbeam.reconstruction.workers.batches.stored_slices", None)
    found = fanbeam.reconstruct("stack.h5:a/b", SCAN, scheduler=address, **IMAGE)
    assert np.array_equal(found.image, fanbeam.reconstruct(STACK, SCAN, **IMAGE).image)


def test_another_file_of_the_same_name_is_not_taken_for_it(tmp_path):
    np.save(tmp_path / "stack.npy", STACK)
    np.savez(tmp_path / "stack.npz", STACK)
    reading = ReadOptions(axes=IMAGE["axes"])
    with open_measurement(tmp_path / "stack.npz", SCAN, reading) as packed:
        assert source_of(packed) is None
    with open_measurement(tmp_path / "stack.npy", SCAN, reading) as measurement:
        source = source_of(measurement)
    assert source.is_seen()
    os.utime(tmp_path / "stack.npy", (0, 0))
    assert not source.is_seen()


def test_a_workers_error_is_the_runs(address):
    small = SMALL_CORES["networked"].replace(max_views=16)
    with pytest.raises(fanbeam.FanbeamError, match="has 30 views and the core holds 16"):
        fanbeam.reconstruct(STACK, SCAN, scheduler=address, core=small, **IMAGE)


def test_a_lazy_array_of_an_open_dataset_is_computed_there(address, tmp_path):
    with h5py.File(tmp_path / "stack.h5", "w") as file:
        file["data"] = STACK
    with h5py.File(tmp_path / "stack.h5") as file, Client(address):
        found = fanbeam.dask.reconstruct(file["data"], SCAN, **IMAGE).compute()
    assert np.array_equal(found, fanbeam.reconstruct(STACK, SCAN, **IMAGE).image)


def test_a_kernels_warning_reaches_every_run_on_the_same_workers(address):
    options, warning = IMAGE | {"filter": "ram-lak:0.5"}, "multiplier-free form of 'ram-lak:0.5'"
    for _ in range(3):
        assert sum(warning in each for each in told(STACK, scheduler=address, **options)[1]) == 1
    with Client(address), pytest.warns(fanbeam.FanbeamWarning, match=warning):
        fanbeam.dask.reconstruct(STACK, SCAN, **options).compute()


def test_a_killed_worker_costs_nothing_and_a_killed_scheduler_is_named(tmp_path):
    expected, expected_warnings = told(STACK, **IMAGE)
    with cluster(tmp_path, {}, {}) as (address, scheduler, worker, _):
        progress = once_under_way(worker.kill)
        found, warnings = told(STACK, scheduler=address, progress=progress, **IMAGE)
        assert progress.acted and np.array_equal(found.image, expected.image)
        assert (found.report, warnings) == (expected.report, expected_warnings)
        with pytest.raises(fanbeam.FanbeamError, match="scheduler has gone"):
            told(STACK, scheduler=address, progress=once_under_way(scheduler.kill), **IMAGE)


def test_an_address_with_no_scheduler_is_named(monkeypatch):
    monkeypatch.setattr("fanbeam.reconstruction.workers.cluster._SECONDS_TO_JOIN", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{closed.getsockname()[1]}", "ftp://127.0.0.1:x"):
            with pytest.raises(fanbeam.FanbeamError, match="no Dask scheduler answers at"):
                fanbeam.reconstruct(STACK, SCAN, scheduler=address, **IMAGE)
