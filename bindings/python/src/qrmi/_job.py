"""A submitted task, as Qiskit's primitives return it."""

from __future__ import annotations

import os
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any, TypeVar

from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.providers import JobStatus

from ._backend import Backend
from ._bulk import Bulk
from ._call import Call
from ._errors import LockError, QrmiTimeoutError, TaskCancelledError, TaskFailedError
from ._locate import Service
from ._models import local_time
from ._process import connection
from ._resource import Resource, to_resource
from ._result import decode_bulk, decode_result
from ._scope import is_locked_out
from .exceptions import RuntimeJobMaxTimeoutError

_STATUSES = {
    "queued": JobStatus.QUEUED,
    "running": JobStatus.RUNNING,
    "completed": JobStatus.DONE,
    "failed": JobStatus.ERROR,
    "cancelled": JobStatus.CANCELLED,
}

# IBM's code for a job that passed its limit on QPU time.
_RAN_TOO_LONG = "1305"
_PAGE = 200

ResultT = TypeVar("ResultT", bound=PrimitiveResult)


class Job(BasePrimitiveJob[ResultT, JobStatus]):
    """A task on the service. Dropping this object does not cancel it. The end of its lease does, if it has no key."""

    def __init__(self, service: Service, task: str, circuit_metadata: Sequence[dict[str, Any]] | None = None) -> None:
        super().__init__(task)
        self._service = service
        self._circuit_metadata = circuit_metadata
        self._token: str | None = None
        self._resource = ""
        self._final: dict[str, Any] | None = None
        self._result: ResultT | None = None
        self._warned: list[str] = []
        #: What `backend()` gives, or makes its answer from.
        self._place: Backend | Resource | None = None
        # One open request serves every call of `result`, by the process that sent it.
        self._waits: dict[int, Call] = {}

    def __getstate__(self) -> dict[str, Any]:
        place = self._place.resource if isinstance(self._place, Backend) else self._place
        return {**self.__dict__, "_waits": {}, "_token": None, "_resource": "", "_place": place}

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.job_id()}>"

    def result(self, timeout: float | None = None, *, poll_interval: float | None = None) -> ResultT:
        """Waits for the result. The service pushes it, so `poll_interval` has no effect.

        Raises `TaskFailedError` or `TaskCancelledError` if there will be none, and `QrmiTimeoutError` after `timeout`
        seconds, in which case the task goes on and `result` can be called again.
        """
        if self._result is not None:
            return self._result
        began = time.monotonic()
        call = self._ended(timeout)
        self._waits.pop(os.getpid(), None)
        info = call.get()
        self._warn(info["notices"])
        if info["state"] != "completed":
            raise _failure(info)
        bulk = call.arrival.reading() if call.arrival else None
        result: Any = decode_bulk(bulk) if bulk else None
        if result is None:
            if call.arrival:
                # The parts are gone, and an unusual result takes the plain way.
                self._wait(in_parts=False)
                call = self._ended(timeout, spent=time.monotonic() - began)
                self._waits.pop(os.getpid(), None)
            result = decode_result(call.body or b"", f"the answer to task {self.job_id()}")
        # JSON turns tuples into lists and cannot carry everything, so the caller gets back the very objects.
        if self._circuit_metadata is not None:
            for pub, metadata in zip(result, self._circuit_metadata, strict=True):
                pub.metadata["circuit_metadata"] = metadata
        self._result = result
        return self.result()

    def wait_for_final_state(self, timeout: float | None = None, poll_interval: float | None = None) -> None:
        """As `result`, but it does not raise for a task that failed."""
        if self._final is None:
            self._ended(timeout)

    def error_message(self) -> str | None:
        """Why it failed, or None if it has not."""
        info = self._record()
        return str(_failure(info)) if info["state"] == "failed" else None

    def backend(self) -> Backend:
        """Where it runs."""
        if not isinstance(self._place, Backend):
            named = {"resource": self._record()["resource"]}
            resource = self._place or to_resource(connection(self._service).call("resource.find", named))
            self._place = Backend(resource, service=self._service)
        return self._place

    @property
    def session_id(self) -> str | None:
        """That of its `Session` or `Batch`, if it has one."""
        session: str | None = self._record()["session"]
        return session

    @property
    def tags(self) -> list[str]:
        """Those of the option `environment.job_tags`."""
        return list(self._record()["tags"])

    @property
    def primitive_id(self) -> str:
        """The program, such as "sampler" or "estimator"."""
        return str(self._record()["program"])

    @property
    def creation_date(self) -> datetime:
        """When it was submitted, in local time."""
        return local_time(self._record()["submitted_at"])

    def status(self) -> JobStatus:
        """Its state now."""
        return _STATUSES[self._state()]

    def done(self) -> bool:
        """Whether it has completed."""
        return self._state() == "completed"

    def running(self) -> bool:
        """Whether it is running."""
        return self._state() == "running"

    def cancelled(self) -> bool:
        """Whether it was cancelled."""
        return self._state() == "cancelled"

    def errored(self) -> bool:
        """Whether it has failed."""
        return self._state() == "failed"

    def in_final_state(self) -> bool:
        """Whether it has ended, in any way."""
        return self._state() not in ("queued", "running")

    def cancel(self) -> bool:
        """Cancels the task and waits until it has stopped. False if it had already completed or failed."""
        self._ask("task.cancel")
        self._final = self._ask("task.wait")
        return self.cancelled()

    def logs(self) -> str:
        """The task's life, and then the vendor's log."""
        text: str = self._ask("task.logs")["text"]
        return text

    def delete(self) -> None:
        """Deletes the result and logs of a task that has ended, from the service. Its record stays."""
        connection(self._service).call("task.delete", {"tasks": [self.job_id()]})

    def usage(self) -> float:
        """The seconds that the resource charged for the task, or else those that it ran. 0 until it has ended."""
        return charged_seconds(self._record())

    def metrics(self) -> dict[str, Any]:
        """What `qrun` writes to task.json: resource, whether it was simulated, timings, shots and so on."""
        return dict(self._record())

    def _record(self) -> dict[str, Any]:
        info = self._final or self._ask("task.status")
        if info["finished_at"] is not None:
            self._final = info
        return info

    def _ended(self, timeout: float | None, spent: float = 0) -> Call:
        if timeout is None and is_locked_out(self._token, self._resource) and not self.in_final_state():
            raise LockError("this task is under another lease, so it cannot run until you leave your lock.")
        call = self._wait()
        if not call.wait(None if timeout is None else timeout - spent):
            late = "has ended, but its result has not arrived" if self._final else "has not ended"
            raise QrmiTimeoutError(f"task {self.job_id()} {late} after {timeout} s. {call.progress}".strip())
        self._final = call.get()
        return call

    def _warn(self, notices: Sequence[str], stacklevel: int = 3) -> None:
        """Each once only, so that where warnings are errors a second call still gives the result."""
        new, self._warned = [each for each in notices if each not in self._warned], list(notices)
        for notice in new:
            warnings.warn(notice, UserWarning, stacklevel=stacklevel)

    def _submit(self, request: dict[str, Any], payload: bytes) -> dict[str, Any]:
        self._token, self._resource = request.get("lease"), request["resource"]
        link = connection(self._service)
        call = link.draft("task.submit", request, payload)
        # A loop that runs one task at a time asks for the result next. Asking now saves it a round trip.
        # A key may bring another task's id.
        if link.is_quiet and "key" not in request:
            self._wait(call)
        else:
            link.post(call)
        try:
            info: dict[str, Any] = call.get()
        finally:
            link.forget(call)
        self._job_id = info["id"]
        return info

    def _wait(self, *ahead: Call, in_parts: bool = True) -> Call:
        call = self._waits.get(os.getpid())
        if call is None or call.error is not None:
            link = connection(self._service)
            request = {"task": self.job_id(), "result": True, "progress": True}
            call = link.draft("task.wait", {**request, "parts": True} if in_parts else request)
            call.read_parts = Bulk if in_parts else None
            link.post(*ahead, call)
            self._waits[os.getpid()] = call
        return call

    def _state(self) -> str:
        return str(self._record()["state"])

    def _ask(self, op: str) -> dict[str, Any]:
        reply: dict[str, Any] = connection(self._service).call(op, {"task": self.job_id()})
        return reply


def charged_seconds(info: Mapping[str, Any]) -> float:
    seconds = (info["usage"] or {}).get("seconds")
    return float((info["running_seconds"] or 0) if seconds is None else seconds)


def list_tasks(service: Service, **filters: str) -> Iterator[dict[str, Any]]:
    """The caller's tasks, newest first."""
    page = connection(service).call("task.list", {"limit": _PAGE, **filters})
    while page:
        yield from page
        request = {"limit": _PAGE, "before": page[-1]["id"], **filters}
        page = connection(service).call("task.list", request) if len(page) == _PAGE else []


def _failure(info: Mapping[str, Any]) -> TaskFailedError:
    error = info["error"]
    kind = TaskCancelledError if info["state"] == "cancelled" else TaskFailedError
    if (error.get("vendor") or {}).get("code") == _RAN_TOO_LONG and kind is TaskFailedError:
        kind = RuntimeJobMaxTimeoutError
    return kind(f"task {info['id']} on {info['resource']}: {error['message']}", error["code"], error.get("vendor"))
