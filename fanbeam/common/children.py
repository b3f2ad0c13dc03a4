"""Python processes that work for this one, and end with it.

Unlike those of `multiprocessing`, they never run the user's script again.
"""

import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

_PIPE_BYTES = 1 << 20
_SECONDS_TO_END = 2


@contextmanager
def child(
    module: str, *arguments: str, descriptors: Sequence[int] = ()
) -> Iterator[subprocess.Popen[bytes]]:
    """Runs `module`, found as this process would find it. It must end when its input does."""
    path = os.pathsep.join(str(Path(folder).absolute()) for folder in sys.path)
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": path},
        pass_fds=descriptors,
        # Ctrl-C is for the parent, which then ends its children in order.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
    assert process.stdin and process.stdout
    try:
        if sys.platform == "linux":
            import fcntl

            for pipe in (process.stdin, process.stdout):
                with suppress(OSError):
                    fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        yield process
    finally:
        with suppress(OSError):
            process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            process.wait(_SECONDS_TO_END)
        process.kill()
        process.wait()
        process.stdout.close()
