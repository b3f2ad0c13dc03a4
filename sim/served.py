"""What an emulated board of either kind does for its hosts."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager


class ServedBoard(ABC):
    def __init__(self, port: str) -> None:
        self.port = port
        self._stopping = threading.Event()

    @abstractmethod
    def serve(self) -> None:
        """Run the board until `stop` is called or the program is interrupted."""

    def stop(self) -> None:
        self._stopping.set()

    @contextmanager
    def running(self) -> Iterator[str]:
        """Serve from a thread, and give the port."""
        thread = threading.Thread(target=self.serve, daemon=True)
        thread.start()
        try:
            yield self.port
        finally:
            self.stop()
            thread.join()
