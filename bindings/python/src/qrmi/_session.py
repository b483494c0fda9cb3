"""IBM's Session and Batch."""

from __future__ import annotations

import math
import numbers
import re
import secrets
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import datetime
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

from . import _stay
from ._backend import Backend, ResourceLike, get_backend
from ._errors import InvalidInputError
from ._job import charged_seconds, list_tasks
from ._lease import Lease, Mode
from ._models import local_time
from ._process import connection

if TYPE_CHECKING:
    from ._runtime_service import QiskitRuntimeService

# IBM's default.
_MAX_SECONDS = 8 * 3600
_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}

_entered: ContextVar[tuple[Session, ...]] = ContextVar("qrmi_sessions", default=())
_by_id: weakref.WeakValueDictionary[str, Session] = weakref.WeakValueDictionary()

SessionT = TypeVar("SessionT", bound="Session")


def current_session() -> Session | None:
    """The one whose `with` block the caller is in."""
    return next(reversed(_entered.get()), None)


class Session:
    """Keeps a QPU for a series of tasks. Its first task waits for a lease, unless the job or this thread has one.

    `max_time` is seconds, or text such as "2h 30m", and counts from the start of the first task.

    >>> from qiskit import QuantumCircuit
    >>> from qrmi import EstimatorV2, get_backend
    >>> with Session(get_backend(), max_time="10m") as session:
    ...     result = EstimatorV2().run([(QuantumCircuit(1), "Z")]).result()
    >>> session.status()
    'Closed'
    """

    _MODE: ClassVar[str] = "dedicated"

    def __init__(self, backend: ResourceLike, max_time: int | str | None = None) -> None:
        if backend is None or isinstance(backend, Lease):
            raise InvalidInputError(f'a {type(self).__name__} needs a backend, such as service.backend("NAME").')
        self._backend = backend if isinstance(backend, Backend) else get_backend(backend)
        self._max_time = None if max_time is None else _seconds(max_time)
        self._id = f"{self._MODE}-{secrets.token_hex(10)}"
        resource = self._backend.resource
        # A vendor's own session keeps others off the QPU, and the site's other lanes are then of use to them.
        mode: Mode = "exclusive" if self._MODE == "dedicated" and resource.usual_mode != "shared" else "shared"
        self._stay = _stay.Stay(self._backend._service, resource.name, mode, self._max_time or _MAX_SECONDS)
        _by_id[self._id] = self

    @classmethod
    def from_id(
        cls: type[SessionT], session_id: str, service: QiskitRuntimeService, use_fractional_gates: bool = False
    ) -> SessionT:
        """The session with that id. In another process than its first, it takes a lease of its own for new tasks."""
        found: Any = _by_id.get(session_id)
        if found is None and not (jobs := service.jobs(limit=1, session_id=session_id)):
            raise InvalidInputError(f"you have no task in a session {session_id!r}. It can be found once it has one.")
        if (mode := session_id.partition("-")[0]) != cls._MODE:
            raise InvalidInputError(f"{session_id} has the execution mode {mode}, not {cls._MODE}.")
        if found is None:
            found = cls(service.backend(jobs[0].backend().name, use_fractional_gates=use_fractional_gates))
            del _by_id[found._id]
            found._id = session_id
            _by_id[session_id] = found
        session: SessionT = found
        return session

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self._id} on {self.backend()}>"

    def __enter__(self: SessionT) -> SessionT:
        _entered.set((*_entered.get(), self))
        return self

    def __exit__(self, *_: object) -> None:
        _entered.set(tuple(each for each in _entered.get() if each is not self))
        self.close()

    @property
    def session_id(self) -> str:
        """QRMI's id, which `from_id` takes."""
        return self._id

    @property
    def service(self) -> QiskitRuntimeService | None:
        """The `QiskitRuntimeService` that its backend came from, if any."""
        return self._backend.service

    def backend(self) -> str:
        """The name of its QPU."""
        return str(self._backend.name)

    def close(self) -> None:
        """Takes no more tasks. Those that it has run on, even if the program exits, and the QPU is free after them."""
        self._stay.close()

    def cancel(self) -> None:
        """Closes it, and cancels its tasks that have not begun to run."""
        self.close()
        link = connection(self._backend._service)
        # Newest first, or each would start as the one before it is cancelled.
        queued = [{"task": task["id"]} for task in self._tasks() if task["state"] == "queued"]
        for op in ("task.cancel", "task.wait"):
            for task in queued:
                link.call(op, task)

    def status(self) -> str:
        """Pending, in progress or closed, in IBM's words."""
        details = self.details()
        if details["state"] == "active":
            return f"In progress, {'' if details['accepting_jobs'] else 'not '}accepting new jobs"
        return "Closed" if details["state"] == "closed" else "Pending"

    def usage(self) -> float | None:
        """Seconds: for a Session from the start of its first task to the end of its last, for a Batch those charged."""
        seconds: float | None = self.details()["usage_time"]
        return seconds

    def details(self) -> dict[str, Any]:
        """Its state, mode and times, from its tasks' records."""
        tasks, is_open = self._tasks(), self._stay.is_open
        starts = sorted(task["started_at"] for task in tasks if task["started_at"])
        ends = sorted(task["finished_at"] for task in tasks if task["finished_at"])
        is_busy = len(ends) < len(tasks)
        if not starts:
            state, usage = "open" if is_open or is_busy else "closed", None
        else:
            state = "active" if is_busy or (is_open and self._stay.has_qpu) else "inactive" if is_open else "closed"
            until = datetime.now().astimezone() if is_busy else local_time(ends[-1])
            elapsed = max((until - local_time(starts[0])).total_seconds(), 0.0)
            usage = elapsed if self._MODE == "dedicated" else sum(map(charged_seconds, tasks))
        return {
            "id": self._id,
            "backend_name": self.backend(),
            "mode": self._MODE,
            "state": state,
            "accepting_jobs": is_open,
            "max_time": self._max_time or _MAX_SECONDS,
            "active_timeout": self._max_time or _MAX_SECONDS,
            "interactive_timeout": _stay.IDLE_SECONDS,
            "started_at": starts[0] if starts else None,
            "activated_at": starts[0] if starts else None,
            "last_job_started": starts[-1] if starts else None,
            "last_job_completed": ends[-1] if ends else None,
            "closed_at": ends[-1] if ends and state == "closed" else None,
            "usage_time": usage,
        }

    @contextmanager
    def _admitting(self, request: dict[str, Any]) -> Iterator[Lease | None]:
        """Makes `request` one of this session's, and gives the lease to send it under."""
        with self._stay.admitting() as lease:
            seconds = max(math.ceil(self._stay.seconds_left), 1)
            # The vendor's session for another's lease, such as a job's, is to outlast this one.
            ttl = {"ttl": seconds} if lease is not None and self._max_time is not None else {}
            request["session"] = {"id": self._id, "mode": self._MODE, "seconds": seconds, **ttl}
            yield lease

    def _tasks(self) -> list[dict[str, Any]]:
        """Newest first."""
        return list(list_tasks(self._backend._service, session=self._id))


class Batch(Session):
    """A `Session` for tasks that do not depend on each other. Other users' tasks may run between them."""

    _MODE = "batch"


def _seconds(max_time: object) -> int:
    seconds = 0
    if isinstance(max_time, str) and re.fullmatch(r"\s*(\d+[dhms][\s,]*)+", max_time):
        seconds = sum(int(count) * _UNITS[unit] for count, unit in re.findall(r"(\d+)([dhms])", max_time))
    elif isinstance(max_time, numbers.Real) and not isinstance(max_time, bool) and math.isfinite(max_time):
        seconds = math.ceil(float(max_time))
    if not 0 < seconds < 2**31:
        raise InvalidInputError(f'max_time must be seconds above 0, or text such as "2h 30m", not {max_time!r}.')
    return seconds
