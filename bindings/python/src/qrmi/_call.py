"""One request to the service, from its sending to its answer."""

from __future__ import annotations

import json
import logging
import os
import threading
import time
from typing import Any

from ._arrival import Arrival, Reader
from ._harmless import logger_named

logger = logger_named("qrmi")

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
        self.body: memoryview | None = None
        self.error: Exception | None = None
        #: For a request that asks for its result in parts: what reads those as they come, and the latest copy.
        self.read_parts: Reader | None = None
        self.arrival: Arrival | None = None
        self._logged = ""
        self._is_done = False
        # Held until the answer. A bare lock wakes its waiter in a third of an Event's time.
        self._latch = threading.Lock()
        self._latch.acquire()

    def add_part(self, body: memoryview, copy: str, offset: int, total: int, **_: object) -> None:
        if offset == 0 and self.read_parts:
            self._drop_parts()
            self.arrival = Arrival(copy, total, self.read_parts)
        if self.arrival and self.arrival.copy == copy:
            self.arrival.add(offset, body)

    def is_stale(self, answer: dict[str, Any]) -> bool:
        """A wait that was sent again can be answered twice, the second time after `give_up_parts`."""
        return "parts" in answer and not self.read_parts

    def lacks_parts(self, answer: dict[str, Any]) -> bool:
        """Whether parts were lost with a connection, or an older service knows none."""
        if "parts" in answer:
            return not (self.arrival and self.arrival.copy == answer["parts"] and self.arrival.is_whole)
        return self.read_parts is not None and answer.get("error", {}).get("code") == "bad_request"

    def give_up_parts(self) -> None:
        """From now on the request asks for its result in one piece."""
        request = json.loads(self.frames[0])
        request["args"].pop("parts", None)
        self.frames, self.read_parts = [json.dumps(request).encode()], None
        self._drop_parts()

    def _drop_parts(self) -> None:
        if self.arrival:
            self.arrival.end()
        self.arrival = None

    def finish(
        self, result: Any = None, body: memoryview | None = None, error: Exception | None = None, in_parts: bool = False
    ) -> None:
        if not in_parts:
            self._drop_parts()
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
