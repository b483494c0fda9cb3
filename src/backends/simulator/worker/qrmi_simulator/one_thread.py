"""Has Aer run its jobs on the thread that asks for them.

The worker only waits for each job, and handing a small one to Aer's thread and back adds a fifth to its time.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

T = TypeVar("T")


class _AtOnce(Executor):
    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        future: Future[T] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


def keep_aer_on_this_thread() -> None:
    """Aer ignores its `executor` option, so this replaces the default. Should that move, only the time is lost."""
    with contextlib.suppress(ImportError):
        from qiskit_aer.jobs import utils

        utils.DEFAULT_EXECUTOR = _AtOnce()
