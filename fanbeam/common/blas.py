"""Matrix products whose last bits do not depend on how many threads a process has."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

_lock = threading.RLock()


@contextmanager
def one_thread() -> Iterator[None]:
    from threadpoolctl import threadpool_limits

    # The limit is the whole process's, so no other thread may lift it meanwhile.
    with _lock, threadpool_limits(1, "blas"):
        yield
