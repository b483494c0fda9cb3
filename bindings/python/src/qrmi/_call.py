"""One request to the service, from its sending to its answer."""

from __future__ import annotations

import logging
import os
import threading
import time
from typing import Any

logger = logging.getLogger("qrmi")

# How often a waiting thread looks for news to log.
_PROGRESS_SECONDS = 0.25


class Call:
    """The connection's thread only fills this in. Logging is left to the threads that wait, so that a slow log
    handler holds up nobody else's reply."""

    def __init__(self, request_id: str, frames: list[bytes], insistent: bool) -> None:
        self.id = request_id
        self.frames = frames
        #: Never given up, however long the service is away or its disk full: for a release or a cancel.
        self.insistent = insistent
        self.since = time.monotonic()
        self.progress = ""
        self.result: Any = None
        self.body: bytes | None = None
        self.error: Exception | None = None
        self._logged = ""
        self._is_done = False
        # Held until the answer. A bare lock wakes its waiter in a third of an Event's time.
        self._latch = threading.Lock()
        self._latch.acquire()

    def finish(self, result: Any = None, body: bytes | None = None, error: Exception | None = None) -> None:
        self.result, self.body, self.error, self.frames = result, body, error, []
        if not self._is_done:
            self._is_done = True
            self._latch.release()

    def wait(self, timeout: float | None = None) -> bool:
        """Whether it was answered in time. The request stays open if it was not."""
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        while not self._is_done:
            if self._latch.acquire(timeout=max(min(deadline - time.monotonic(), _PROGRESS_SECONDS), 0)):
                # For the next waiter. If a Ctrl-C comes before this, that one sees the answer at its next look.
                self._latch.release()
                break
            if (progress := self.progress) != self._logged:
                self._logged = progress
                _log(progress)
            if time.monotonic() >= deadline:
                return self._is_done
        return True

    def get(self) -> Any:
        self.wait()
        if self.error is not None:
            raise self.error
        return self.result


def _log(progress: str) -> None:
    """A wait that needs explaining is a warning, since those show with no set-up."""
    if f"(pid {os.getppid()})" in progress:
        logger.warning("%s. That is this process's parent: if it waits for you, have it pass you its lease.", progress)
    else:
        logger.log(logging.WARNING if progress.startswith("installing") else logging.INFO, "%s", progress)
