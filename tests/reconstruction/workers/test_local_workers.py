"""`--jobs`: the same images, report and warnings as from one worker."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest
from shared_runs import IMAGE, SCAN, STACK, local_workers, once_under_way, told
from small_cores import SMALL_CORES

import fanbeam
from fanbeam.phantom import HEAD

pytestmark = pytest.mark.filterwarnings("ignore::fanbeam.FanbeamWarning")


def test_a_tilted_stack_of_counts_is_one_run_although_a_worker_dies(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scan = replace(SCAN, detector_pitch=4.5, angles={"start": 0, "step": 4})
    offsets = np.linspace(-1.5, 1.5, 16)
    integrals = [HEAD.sinogram(replace(scan, center_offset=o).geometry(90, 96)) for o in offsets]
    flat = np.linspace(9000, 11000, 16)[:, None] * np.ones(96)
    counts = flat * np.exp(-np.stack(integrals, axis=1))
    counts[7, [1, 14], 40] = np.nan
    np.save("counts.npy", counts)
    options = {"flat": flat, "center": "auto", "size": 40, "axes": "views,slices,elements"}
    addresses = []

    def listen_and_kill():
        for process in (psutil.Process(), *local_workers()):
            sockets = process.net_connections("inet")
            addresses.extend(s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN)
        local_workers()[0].kill()

    progress = once_under_way(listen_and_kill)
    found, warnings = told("counts.npy", scan, jobs=2, progress=progress, **options)
    expected, expected_warnings = told("counts.npy", scan, **options)
    assert np.array_equal(found.image, expected.image)
    assert found.report == expected.report and len(set(found.report["center_offsets"])) > 2
    assert warnings == expected_warnings and "mended 2 samples" in warnings[-1]
    assert len(addresses) >= 3 and set(addresses) == {"127.0.0.1"}
    assert not local_workers()


@pytest.mark.thorough
def test_a_slice_is_shared_by_its_tiles_in_the_simulator():
    options = {"core": SMALL_CORES["networked"], "size": 61, "pixel_size": 3, "engine": "sim"}
    found = fanbeam.reconstruct(STACK[0], SCAN, jobs=2, **options)
    expected = fanbeam.reconstruct(STACK[0], SCAN, **options)
    assert np.array_equal(found.image, expected.image) and found.report["tiles"] > 2
    assert found.report.keys() == expected.report.keys()
    # Each part fills and drains the core by itself.
    assert 1 <= found.report["cycles"] / expected.report["cycles"] < 2


def test_with_no_worker_left_nothing_is_written(tmp_path, monkeypatch, fanbeam_command):
    monkeypatch.chdir(tmp_path)
    np.save("stack.npy", STACK)
    Path("scan.toml").write_text(SCAN.to_toml())
    progress = once_under_way(lambda: [worker.kill() for worker in local_workers()])
    monkeypatch.setattr("fanbeam.cli.progress.no_progress", progress)
    line = "reconstruct stack.npy --scan scan.toml --jobs 2 -o out.npy --report out.json"
    assert "no worker is left" in fanbeam_command(line, status=2).err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["scan.toml", "stack.npy"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"jobs": 0}, "--jobs must be a whole number from 1 to 256"),
        ({"jobs": 2, "scheduler": "tcp://127.0.0.1:1"}, "leave out --jobs or --scheduler"),
        ({"scheduler": " "}, "needs the address"),
        ({"engine": "board", "jobs": 2}, "the board engine needs --port"),
        ({"engine": "board", "port": ["COM3", "COM3"]}, "COM3 is given twice"),
        ({"port": ["COM3", "COM4"]}, "add --engine board"),
    ],
)
def test_a_mistake_is_refused_before_any_worker_starts(options, message):
    with pytest.raises(fanbeam.FanbeamError, match=message):
        fanbeam.reconstruct(STACK, SCAN, **IMAGE, **options)


def test_without_dask_the_extra_is_named_and_one_job_needs_none(monkeypatch):
    monkeypatch.setattr("fanbeam.reconstruction.workers.options.find_spec", lambda name: None)
    with pytest.raises(fanbeam.FanbeamError, match=r"pip install \S*\[dask\]"):
        fanbeam.reconstruct(STACK, SCAN, jobs=2, **IMAGE)
    assert fanbeam.reconstruct(STACK, SCAN, jobs=1, **IMAGE).image.shape == (12, 31, 31)
