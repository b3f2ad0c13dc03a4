"""A local worker's process. It is told its scheduler on standard input, and ends with that."""

import asyncio
import logging
import os
import sys
import threading
import warnings

import dask
from distributed import Worker

from fanbeam.errors import FanbeamWarning
from fanbeam.reconstruction.workers.cluster import LOOPBACK, QUIET


def _end_with_input() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


async def _work(scheduler: str, threads: int, folder: str) -> None:
    async with Worker(
        scheduler, nthreads=threads, host=LOOPBACK, dashboard=False,
        dashboard_address=f"{LOOPBACK}:0", local_directory=folder, memory_limit=0,
    ) as worker:  # fmt: skip
        await worker.finished()


def _main(threads: str, folder: str) -> None:
    # Errors and warnings go back with each task, and the run tells them once.
    logging.disable()
    warnings.simplefilter("ignore", FanbeamWarning)
    dask.config.set({**QUIET, "temporary-directory": folder})
    if scheduler := sys.stdin.readline().strip():
        threading.Thread(target=_end_with_input, daemon=True).start()
        asyncio.run(_work(scheduler, int(threads), folder))
    os._exit(0)


if __name__ == "__main__":
    _main(*sys.argv[1:])
