"""Upstream's `QuantumResource`."""

from __future__ import annotations

import json
import os
import re
import secrets
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from .._call import logger
from .._errors import ConfigError, QrmiTimeoutError, TaskEndedError, TaskNotReadyError
from .._lease import undone_if_unanswered
from .._locate import job_lease, label
from .._process import connection
from .._resource import to_resource, user_variables
from .._scope import holding, terms
from . import tokens
from .opening import open_resource, stem
from .payload import Payload, decode, encode
from .values import ResourceStatus, ResourceStatusCode, ResourceType, Target, TaskResult, TaskStatus, to_status

# The cancel is stored, so a vendor that is away need not keep the caller for longer.
_STOP_SECONDS = 30
_IQM_POLL_SECONDS = 30

# Where `metadata` has the token.
_TOKEN_KEYS = {
    ResourceType.IBMQiskitRuntimeService: "session_id",
    ResourceType.IBMQuantumComputeService: "session_id",
    ResourceType.IQMServer: "acquisition_token",
}


class QuantumResource:
    """A QPU: the site's of that name, or else the one that the variables `<resource_id>_QRMI_*` define.

    >>> qpu = QuantumResource("local", ResourceType.Simulator)
    >>> circuit = "qubit q; bit[1] c; c[0] = measure q;"
    >>> task = qpu.task_start(Payload.QiskitPrimitive(json.dumps({"pubs": [[circuit]]}), "sampler"))
    >>> qpu.task_wait(task)
    TaskStatus.Completed
    """

    _acquired: str | None = None

    def __init__(self, resource_id: str, resource_type: ResourceType) -> None:
        self._open(resource_id, resource_type, None)

    @staticmethod
    def from_config(resource_id: str, resource_type: ResourceType, config: Mapping[str, str]) -> QuantumResource:
        """One that `config` defines. Its keys are the variables' names without `<resource_id>_`."""
        resource = QuantumResource.__new__(QuantumResource)
        resource._open(resource_id, resource_type, config)
        return resource

    def __repr__(self) -> str:
        return f"<QuantumResource {self.resource_id()} ({self._type})>"

    def resource_id(self) -> str:
        """Its name. For IQM, with the last `_` as `:`."""
        return re.sub(r"_([^_]*)$", r":\1", self._name) if self._type is ResourceType.IQMServer else self._name

    def resource_type(self) -> ResourceType:
        """As it was opened."""
        return self._type

    def metadata(self) -> dict[str, str]:
        """`backend_name`, and any token as `session_id` or `acquisition_token`."""
        key, token = _TOKEN_KEYS.get(self._type), self._acquired or self._handed_token()
        name = self.resource_id() if self._type is ResourceType.IQMServer else self._backend_name
        return {"backend_name": name, **({key: token} if key and token else {})}

    def status(self) -> ResourceStatus:
        """Asks the vendor."""
        return to_status(self._ask("resource.status", self._named() | {"lease": self._job_lease()}))

    def is_accessible(self) -> bool:
        """Deprecated. Whether it is online, and not known to be unhealthy."""
        warnings.warn("is_accessible() is deprecated. Use status().", DeprecationWarning, stacklevel=2)
        found = self.status()
        return found.status is ResourceStatusCode.Online and found.healthy is not False

    def target(self, calibration: str | None = None) -> Target:
        """The device, in its vendor's form. `calibration` names one of IQM's calibration sets."""
        reply = self._ask("resource.target", self._named() | {"calibration": calibration or self._calibration})
        ibms = {part: reply[part] for part in ("configuration", "properties")}
        return Target(json.dumps(reply.get("document", ibms)))

    def acquire(self) -> str:
        """Where the vendor has sessions, waits for a lease, which lasts until `release` or the end of this process.

        In a job that has this QPU, and at any other vendor, there is nothing to take.
        """
        if self._job_lease():
            self._acquired = tokens.OF_THE_JOB
        elif self._usual_mode == "on-demand":
            self._acquired = tokens.ON_DEMAND
        elif not (self._acquired and tokens.is_held(self._service, self._acquired, self._resource.name)):
            if self._acquired:
                tokens.give_back(self._service, self._acquired)
            self._acquired = tokens.take(self._service, self._resource.name, self._handed_token())
        return self._acquired

    def release(self, id: str) -> None:
        """Ends the lease, if `acquire` took one, and cancels its unfinished tasks."""
        if id == self._acquired:
            self._acquired = None
        tokens.give_back(self._service, id)

    def task_start(self, payload: Payload) -> str:
        """Returns once the vendor has the task, or it has to wait. With no lease, it runs on after this process."""
        return self._start(*encode(payload))

    def task_stop(self, task_id: str) -> None:
        """Cancels the task, unless it has ended. Its result and its log are kept."""
        self._ask("task.cancel", {"task": task_id})
        try:
            self.task_wait(task_id, _STOP_SECONDS)
        except QrmiTimeoutError as error:
            logger.warning("%s. It may still run, and the service goes on trying to stop it.", str(error).rstrip("."))

    def task_status(self, task_id: str) -> TaskStatus:
        """Its state. Many programs poll only while a task is running, since upstream seldom shows one as queued.

        So a Direct Access task counts as running while it waits, and an IQM task that is queued gets 30 s to end.
        """
        state = self._state_now(task_id)
        if state is TaskStatus.Queued and self._type is ResourceType.IQMServer:
            with suppress(QrmiTimeoutError):
                return self.task_wait(task_id, _IQM_POLL_SECONDS)
            return self._state_now(task_id)
        return (
            TaskStatus.Running if state is TaskStatus.Queued and self._type is ResourceType.IBMQuantumSystem else state
        )

    def task_wait(self, task_id: str, timeout: float | None = None) -> TaskStatus:
        """Waits for the task's end, with no polling. Raises `QrmiTimeoutError` after `timeout` seconds."""
        link = connection(self._service)
        call = link.send("task.wait", {"task": task_id, "progress": True})
        try:
            if call.wait(timeout):
                return _state(call.get())
        finally:
            link.forget(call)
        raise QrmiTimeoutError(f"task {task_id} has not ended after {timeout} s. {call.progress}".strip())

    def task_result(self, task_id: str) -> TaskResult:
        """Raises `TaskNotReadyError`, with the reason, unless the task has completed."""
        info = self._ask("task.status", {"task": task_id})
        for notice in info["notices"]:
            logger.warning("task %s: %s", task_id, notice)
        if error := info["error"]:
            raise TaskEndedError(
                f"task {task_id} on {self._name}: {error['message']}", error["code"], error.get("vendor")
            )
        if info["state"] != "completed":
            raise TaskNotReadyError(f"task {task_id} has no result yet: it is {info['progress'] or info['state']}.")
        return TaskResult(self._fetch("task.result", task_id)[1].decode())

    def task_logs(self, task_id: str) -> str:
        """The task's life, and then the vendor's log."""
        text: str = self._ask("task.logs", {"task": task_id})["text"]
        return text

    def task_payload(self, task_id: str) -> Payload:
        """What the task was started with. Pasqal's and IQM's are kept after its end."""
        info, body = self._fetch("task.payload", task_id)
        return decode(info["program"], body)

    def _open(self, resource_id: str, resource_type: ResourceType, config: Mapping[str, str] | None) -> None:
        self._service, info, self._is_own = open_resource(resource_id, resource_type, config)
        self._resource, self._usual_mode, self._backend_name = to_resource(info), info["usual_mode"], info["backend"]
        self._name, self._type = stem(resource_id), resource_type
        self._calibration = resource_id.partition(",")[2] or None
        upper = {key.upper(): value for key, value in (config or {}).items()}
        self._configured_token = None if config is None else upper.get("QRMI_JOB_ACQUISITION_TOKEN", "")

    def _state_now(self, task_id: str) -> TaskStatus:
        return _state(self._ask("task.status", {"task": task_id}))

    def _start(self, program: str, body: bytes) -> str:
        task = secrets.token_hex(10)
        request = {"task": task, "program": program, **self._named(), **self._limit()}
        with undone_if_unanswered(self._service, "task.cancel", {"task": task}):
            self._ask("task.submit", request | self._terms(task), body)
            self._ask("task.confirm", {"task": task})
        return task

    def _limit(self) -> dict[str, int]:
        """Upstream has one for IBM's types alone. A resource of the user's own has it among its settings."""
        seconds = os.environ.get(f"{self._name}_QRMI_JOB_TIMEOUT_SECONDS", "").strip()
        if (
            not seconds
            or self._is_own
            or self._resource.type == "simulator"
            or "sampler" not in self._resource.programs
        ):
            return {}
        if not re.fullmatch(r"[1-9]\d{0,9}", seconds):
            raise ConfigError(f"{self._name}_QRMI_JOB_TIMEOUT_SECONDS must be a whole number of seconds, 1 or more.")
        return {"max_seconds": int(seconds)}

    def _terms(self, task: str) -> dict[str, Any]:
        usual = terms(self._service, self._resource.name, task, None)
        # The job's lease is at the site's service.
        if "lease" in usual and not (self._is_own and usual["lease"] == job_lease()):
            return usual
        if (token := self._handed_token()) and tokens.is_held(self._service, token, self._resource.name):
            return {"lease": token}
        return {"label": label(), "holding": holding(self._service), "detach": True}

    def _handed_token(self) -> str | None:
        if self._configured_token is not None:
            return self._configured_token
        return os.environ.get(f"{self._name}_QRMI_JOB_ACQUISITION_TOKEN")

    def _job_lease(self) -> str | None:
        is_the_jobs = not self._is_own and self._resource.name in os.environ.get("SLURM_QPU_NAMES", "").split(":")
        return job_lease() if is_the_jobs else None

    def _named(self) -> dict[str, Any]:
        return {"resource": self._resource.name, **user_variables(self._resource)}

    def _ask(self, op: str, args: dict[str, Any], body: bytes | None = None) -> dict[str, Any]:
        reply: dict[str, Any] = connection(self._service).call(op, args, body)
        return reply

    def _fetch(self, op: str, task_id: str) -> tuple[dict[str, Any], bytes]:
        link = connection(self._service)
        call = link.send(op, {"task": task_id})
        try:
            return call.get(), bytes(call.body or b"")
        finally:
            link.forget(call)


def _state(info: dict[str, Any]) -> TaskStatus:
    return TaskStatus[info["state"].title()]
