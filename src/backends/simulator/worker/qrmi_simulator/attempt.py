"""One request's work, of which whatever goes wrong fails that request alone."""

from __future__ import annotations

import traceback
import warnings
from types import TracebackType
from typing import Any

from .errors import TaskError, TooLargeError, cause_of


class Attempt:
    """A context that keeps the warnings and the error of its block. `what` leads the message of an unforeseen one."""

    def __init__(self, what: str) -> None:
        self._what = what
        self._catcher = warnings.catch_warnings(record=True)
        #: The header of a "failed" reply, but for its log.
        self.failure: dict[str, Any] | None = None
        self.notes: list[str] = []
        self.trace = ""

    def __enter__(self) -> Attempt:
        self._caught = self._catcher.__enter__()
        warnings.simplefilter("always", UserWarning)
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> bool:
        self._catcher.__exit__(None, None, None)
        self.notes = list(dict.fromkeys(str(warning.message) for warning in self._caught))
        if isinstance(error, TaskError):
            code, message = error.code, str(error)
        elif isinstance(error, MemoryError):
            code, message = TooLargeError.code, "the simulator ran out of memory."
        elif isinstance(error, Exception):
            code, message = TaskError.code, f"{self._what}: {cause_of(error)}."
            self.trace = "".join(traceback.format_exception(error))
        else:
            return False
        self.failure = {"type": "failed", "code": code, "message": message}
        return True
