"""A large result that comes in parts. Another thread reads each as it comes, so the whole text is never in memory."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from queue import SimpleQueue
from typing import Any

Reader = Callable[[Iterator[memoryview]], Any]


class Arrival:
    """Only the connection's thread calls `add` and `end`."""

    def __init__(self, copy: str, total: int, read: Reader) -> None:
        self.copy = copy
        self._total, self._filled = total, 0
        self._parts: SimpleQueue[memoryview | None] | None = SimpleQueue()
        self._reading: Any = None
        self._reader = threading.Thread(target=self._read, args=[read, self._parts], name="qrmi result", daemon=True)
        try:
            self._reader.start()
        except RuntimeError:
            # A program that is exiting, or at its limit, can start no thread.
            self._parts = None

    @property
    def is_whole(self) -> bool:
        return self._filled == self._total

    def add(self, offset: int, part: memoryview) -> None:
        """After a part that was lost with a connection, no other counts."""
        if offset == self._filled:
            self._filled += len(part)
            if parts := self._parts:
                parts.put(part)
            if self.is_whole:
                self.end()

    def end(self) -> None:
        if parts := self._parts:
            parts.put(None)

    def reading(self) -> Any:
        """What `read` has made of the whole. None if it has failed."""
        if self._reader.is_alive():
            self._reader.join()
        return self._reading

    def _read(self, read: Reader, parts: SimpleQueue[memoryview | None]) -> None:
        try:
            self._reading = read(iter(parts.get, None))
        except Exception:
            self._parts = None
