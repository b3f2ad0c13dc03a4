"""Starts a Dask cluster on this computer, or joins one that is running."""

import logging
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import metadata
from typing import TYPE_CHECKING

from fanbeam.common.children import child
from fanbeam.errors import FanbeamError

if TYPE_CHECKING:
    from distributed import Client

LOOPBACK = "127.0.0.1"
QUIET = {
    # Dask's own monitors take a few per cent of every worker's time.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.large-graph-warning-threshold": "1 TB",
}
_SECONDS_TO_JOIN = 10
_SECONDS_TO_START = 120
_LOOK_SECONDS = 0.05


@contextmanager
def local_cluster(workers: int, threads: int) -> Iterator["Client"]:
    """Everything listens on loopback. A worker that dies is not replaced."""
    with ExitStack() as resources:
        folder = resources.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        # They load their libraries while this process loads its own.
        processes = [
            resources.enter_context(child(f"{__package__}.local_worker", str(threads), folder))
            for _ in range(workers)
        ]
        import dask
        from distributed import Client, LocalCluster

        resources.enter_context(dask.config.set({**QUIET, "temporary-directory": folder}))
        cluster = LocalCluster(
            n_workers=0, host=LOOPBACK, protocol="tcp://", scheduler_port=0, dashboard_address=None,
            silence_logs=logging.CRITICAL + 1,
            scheduler_kwargs={"dashboard_address": f"{LOOPBACK}:0"},
        )  # fmt: skip
        resources.enter_context(cluster)
        client = resources.enter_context(Client(cluster, set_as_default=False))
        for process in processes:
            assert process.stdin
            with suppress(OSError):
                process.stdin.write(f"{cluster.scheduler_address}\n".encode())
                process.stdin.flush()
        until = time.monotonic() + _SECONDS_TO_START
        while len(client.nthreads()) < sum(process.poll() is None for process in processes):
            if time.monotonic() > until:
                raise FanbeamError("the workers did not start; try again with fewer --jobs")
            time.sleep(_LOOK_SECONDS)
        yield client


@contextmanager
def running_cluster(address: str) -> Iterator["Client"]:
    import dask
    from distributed import Client
    from distributed.utils import silence_logging_cmgr

    with dask.config.set(QUIET), silence_logging_cmgr(logging.CRITICAL + 1):
        try:
            client = Client(address, timeout=_SECONDS_TO_JOIN, set_as_default=False)
        except (OSError, ValueError) as error:
            raise FanbeamError(
                f"no Dask scheduler answers at {address} ({error}); give the address that "
                "`dask scheduler` prints, such as tcp://HOST:8786"
            ) from None
        with client:
            with suppress(TimeoutError):
                client.wait_for_workers(1, _SECONDS_TO_JOIN)
            _check_workers(client, address)
            yield client


def _check_workers(client: "Client", address: str) -> None:
    ours = metadata.version("fanbeam")
    versions = client.run(metadata.version, "fanbeam", on_error="return")
    if not versions:
        raise FanbeamError(f"the cluster at {address} has no worker; start one with `dask worker`")
    for worker, version in versions.items():
        if version != ours:
            has = f"fanbeam {version}" if isinstance(version, str) else "no fanbeam"
            raise FanbeamError(f"the worker at {worker} has {has}; install fanbeam {ours} there")
