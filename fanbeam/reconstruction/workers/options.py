"""How the user has asked for the work to be shared. Dask is imported only if it is."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING, Self

from fanbeam.common import checks
from fanbeam.errors import FanbeamError
from fanbeam.reconstruction.settings import RunSettings

if TYPE_CHECKING:
    from fanbeam.reconstruction.workers.pool import WorkerPool

MOST_JOBS = 256


def require_dask() -> None:
    if not (find_spec("dask") and find_spec("distributed")):
        raise FanbeamError('sharing the work needs an extra: pip install ".[dask]" in the checkout')


@dataclass(frozen=True)
class Sharing:
    ports: tuple[str, ...]
    jobs: int | None
    scheduler: str | None

    @classmethod
    def checked(
        cls, port: str | Sequence[str] | None, jobs: int | None, scheduler: str | None
    ) -> Self:
        ports = (port,) if isinstance(port, str) else tuple(port or ())
        if twice := [port for port in ports if ports.count(port) > 1]:
            raise FanbeamError(f"--port {twice[0]} is given twice; name each board once")
        if jobs is not None:
            jobs = checks.whole(jobs, "--jobs", 1, MOST_JOBS)
        if scheduler is not None and jobs is not None:
            raise FanbeamError("a cluster has its own workers; leave out --jobs or --scheduler")
        if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
            raise FanbeamError("--scheduler needs the address that `dask scheduler` prints")
        sharing = cls(ports, jobs, scheduler)
        if sharing.takes_workers:
            require_dask()
        return sharing

    @property
    def local_workers(self) -> int:
        """More workers than boards would have nothing to do."""
        return min(self.jobs or MOST_JOBS, len(self.ports)) if self.ports else self.jobs or 1

    @property
    def takes_workers(self) -> bool:
        return self.scheduler is not None or len(self.ports) > 1 or self.local_workers > 1

    @contextmanager
    def workers(
        self, settings: RunSettings, warn: Callable[[str], None]
    ) -> Iterator[tuple["WorkerPool", RunSettings]]:
        """The workers, and the settings with the core that their boards have."""
        from fanbeam.reconstruction.workers.boards import boards_of, common_core
        from fanbeam.reconstruction.workers.cluster import local_cluster, running_cluster
        from fanbeam.reconstruction.workers.pool import WorkerPool

        if self.scheduler is None:
            threads = -(-max(len(self.ports), 1) // self.local_workers)
            opened = local_cluster(self.local_workers, threads)
        else:
            opened = running_cluster(self.scheduler.strip())
        with opened as client:
            boards = boards_of(client, self.ports) if settings.engine == "board" else []
            pool = WorkerPool(client, boards, warn, may_regrow=self.scheduler is not None)
            yield pool, settings.on(core=common_core(pool, settings)) if boards else settings
