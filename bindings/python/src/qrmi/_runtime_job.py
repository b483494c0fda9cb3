"""A job as programs for qiskit-ibm-runtime know it, and the way to one by its id."""

from __future__ import annotations

import atexit
import os
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from qiskit.providers import JobStatus

from ._backend import Backend, plain_name
from ._call import logger
from ._errors import InvalidInputError, QrmiError, TaskNotFoundError
from ._job import Job, ResultT, charged_seconds, list_tasks
from ._locate import Service, locate
from ._process import connection

if TYPE_CHECKING:
    from ._runtime_service import QiskitRuntimeService

_FAREWELL_SECONDS = 2

# By the process and the service: the newest task that it has sent under the lease of its job.
_last_in_job: dict[tuple[int, Service], str] = {}


class Status(str):
    """IBM's word for a state, such as "DONE". It also equals the `JobStatus` of that name.

    >>> Status("DONE") == "DONE", Status("DONE") == JobStatus.DONE, Status("DONE") in {JobStatus.DONE}
    (True, True, True)
    """

    def __eq__(self, other: object) -> bool:
        return str(self) == (other.name if isinstance(other, JobStatus) else other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    # An enum's member has the hash of its name.
    __hash__ = str.__hash__

    @property
    def name(self) -> str:
        return str(self)

    @property
    def value(self) -> str:
        return str(JobStatus[self.name].value)


class RuntimeJobV2(Job[ResultT]):
    """A job as IBM's. Where it was sent with no lease, or in a session, it goes on when its program exits."""

    JOB_FINAL_STATES = ("DONE", "CANCELLED", "ERROR")
    #: What fetched it, and so knows the account on which to look up its backend.
    _provider: QiskitRuntimeService | None = None

    def backend(self) -> Backend:
        if self._place is None and self._provider is not None:
            self._place = self._provider.backend(plain_name(self._record()["resource"]))
        return super().backend()

    def status(self) -> Status:
        """Its state now, which equals both IBM's word, such as "DONE", and Qiskit's `JobStatus`."""
        return Status(super().status().name)

    def usage(self, partial: bool = False) -> float:
        """The seconds that the resource charged. No vendor tells them before the end, so `partial` has no effect."""
        return super().usage()

    def metrics(self) -> dict[str, Any]:
        """The task's record, with IBM's `timestamps` and `usage` too."""
        info = super().metrics()
        times = {"created": "submitted_at", "running": "started_at", "finished": "finished_at"}
        charged = dict.fromkeys(("qpu_charge_time_seconds", "quantum_seconds"), charged_seconds(info))
        usage = {**(info["usage"] or {}), **charged, "status": "complete" if info["finished_at"] else "pending"}
        return info | {"timestamps": {name: info[ours] for name, ours in times.items() if info[ours]}, "usage": usage}

    def _note_in_job(self) -> None:
        _last_in_job[os.getpid(), self._service] = self.job_id()


def job_of(service: Service, info: dict[str, Any]) -> RuntimeJobV2[Any]:
    job: RuntimeJobV2[Any] = RuntimeJobV2(service, info["id"])
    job._final = info if info["finished_at"] else None
    return job


def get_job(job_id: str) -> RuntimeJobV2[Any]:
    """A task of yours, whichever process sent it, by its id or by the vendor's.

    >>> from qiskit import QuantumCircuit
    >>> from qrmi import EstimatorV2
    >>> job_id = EstimatorV2().run([(QuantumCircuit(1), "Z")]).job_id()
    >>> get_job(job_id).result()[0].data.evs
    array(1.)
    """
    return fetch_job(locate(), job_id)


def fetch_job(service: Service, job_id: str) -> RuntimeJobV2[Any]:
    if not isinstance(job_id, str) or not job_id.strip():
        raise InvalidInputError(f"a job's id is the text that job_id() gives, not {job_id!r}.")
    try:
        return job_of(service, connection(service).call("task.status", {"task": job_id.strip()}))
    except TaskNotFoundError:
        for info in list_tasks(service):
            if info["vendor_id"] == job_id.strip():
                return job_of(service, info)
        raise


def _warn_of_unfinished() -> None:
    for (pid, service), task in list(_last_in_job.items()):
        with suppress(QrmiError):
            call = connection(service).send("task.status", {"task": task}) if pid == os.getpid() else None
            if call and call.wait(_FAREWELL_SECONDS) and call.get()["finished_at"] is None:
                advice = "Wait for its result before the job or `qrun hold` ends, or it is cancelled then."
                logger.warning("task %s has not ended, and runs under this job's lease. %s", task, advice)


atexit.register(_warn_of_unfinished)
