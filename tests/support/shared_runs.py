"""A stack to share, and a cluster of Dask's own commands on loopback."""

import json
import os
import subprocess
import sys
import time
import warnings
from contextlib import ExitStack, contextmanager

import numpy as np
import psutil
from distributed import Client

import fanbeam
from fanbeam.phantom import HEAD

SCAN = fanbeam.Scan(
    detector="flat", source_to_center=900, source_to_detector=1800, detector_pitch=430 / 39,
    angles={"start": 0, "step": 12},
)  # fmt: skip
STACK = HEAD.sinogram(SCAN.geometry(30, 39)) * np.linspace(1, 0.4, 12)[:, None, None]
STACK[[2, 9], 5, 20] = np.nan
IMAGE = {"size": 31, "pixel_size": 6, "axes": "slices,views,elements"}


def told(values, scan=SCAN, **options):
    """The reconstruction, and each warning that came with it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = fanbeam.reconstruct(values, scan, **options)
    return found, [str(w.message) for w in caught if w.category is fanbeam.FanbeamWarning]


def once_under_way(action):
    """A progress callback that acts when a quarter of the run is done. `acted` tells if it has."""

    def progress(done, total):
        if 4 * done >= total and not progress.acted:
            progress.acted = True
            action()

    progress.acted = False
    return progress


def local_workers():
    """Those that this process has started."""
    children = psutil.Process().children()
    return [
        c
        for c in children
        if c.status() != "zombie" and "fanbeam.reconstruction.workers.local_worker" in c.cmdline()
    ]


@contextmanager
def cluster(folder, *environments):
    """The scheduler's address, then its process and each worker's."""
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    note = folder / "scheduler.json"
    with ExitStack() as resources:

        def start(*arguments, **environment):
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *arguments, *local, "--scheduler-file", note],
                env=os.environ | environment | {"DASK_TEMPORARY_DIRECTORY": str(folder)},
                cwd=folder, stderr=subprocess.DEVNULL,
            )  # fmt: skip
            resources.enter_context(process)
            resources.callback(process.kill)
            return process

        processes = [start("scheduler", "--port", "0")]
        processes += [start("worker", "--no-nanny", "--nthreads", "1", **e) for e in environments]
        for _ in range(1200):
            if note.exists() and note.read_text().endswith("}"):
                break
            time.sleep(0.1)
        address = json.loads(note.read_text())["address"]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(len(environments), 120)
        yield address, *processes
