"""The exceptions, and the protocol's error codes that lead to each."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any


class QrmiError(RuntimeError):
    """The base of this package's errors. `code` is the stable name of the cause.

    Where a vendor has spoken, `vendor` has its `code`, `reason` and `advice`, any of which may be None.
    """

    code = "internal"

    def __init__(self, message: str, code: str | None = None, vendor: Mapping[str, str | None] | None = None) -> None:
        super().__init__(message)
        self.vendor = vendor
        if code is not None:
            self.code = code


class InvalidInputError(QrmiError, ValueError):
    """An argument, payload or result file is not valid."""

    code = "invalid_input"


class ConfigError(QrmiError):
    """A variable or a site's file holds something unusable."""

    code = "invalid_config"


class EnvVarNotSetError(QrmiError):
    """A variable that defines a resource, or lists the job's, is missing."""

    code = "missing_variable"


class UnsupportedResourceTypeError(QrmiError):
    """This release lacks the type of resource, or the resource is of another."""

    code = "unsupported_type"


class UnsupportedFunctionError(QrmiError):
    """The type of resource has no such call."""

    code = "unsupported_function"


class UnsupportedPayloadError(InvalidInputError):
    """The resource takes another kind of payload."""

    code = "unsupported_payload"


class LimitExceededError(InvalidInputError):
    """One of the site's limits is passed. `limit` is its name, such as "max_pubs"."""

    code = "limit_exceeded"
    limit: str | None = None


class AuthenticationFailedError(QrmiError):
    """The resource needs a key that is not set, or the vendor refuses the one that is."""

    code = "authentication_failed"


class PermissionDeniedError(QrmiError):
    """The site does not allow this, or cannot tell who is asking."""

    code = "permission_denied"


class QuotaExceededError(PermissionDeniedError):
    """The user or the account has used up its QPU seconds."""

    code = "quota_exceeded"


class ResourceNotFoundError(QrmiError):
    """There is no such QPU, or none was named where there are several."""

    code = "unknown_resource"


class TaskNotFoundError(QrmiError):
    """The caller has no task with that id."""

    code = "unknown_task"


class LeaseError(QrmiError):
    """The lease has ended, does not cover the resource, or could never be granted."""

    code = "invalid_lease"


class LockError(LeaseError):
    """The lock was taken away, or would have been nested."""

    code = "invalid_lock"


class QrmiTimeoutError(QrmiError, TimeoutError):
    """A wait passed its `timeout`."""

    code = "timeout"


class TaskFailedError(QrmiError):
    """The task ended without a result. `code` tells why, and the job's `logs()` may tell more."""

    code = "task_failed"


class TaskCancelledError(TaskFailedError):
    """The task was cancelled, or its lease ended first."""

    code = "task_cancelled"


class TaskNotReadyError(QrmiError):
    """`QuantumResource.task_result` was asked for a task that has not completed."""

    code = "task_not_ready"


class TaskEndedError(TaskNotReadyError, TaskFailedError):
    """That task never will."""

    code = "task_failed"


class ServiceUnavailableError(QrmiError):
    """The service cannot be found, started or reached."""

    code = "service_unavailable"


_BY_CODE: dict[str, type[QrmiError]] = {
    "bad_request": InvalidInputError,
    "invalid_input": InvalidInputError,
    "invalid_config": ConfigError,
    "missing_key": ConfigError,
    "missing_variable": EnvVarNotSetError,
    "unsupported_type": UnsupportedResourceTypeError,
    "unsupported_payload": UnsupportedPayloadError,
    "limit_exceeded": LimitExceededError,
    "vendor_refused": InvalidInputError,
    "task_not_ready": TaskNotReadyError,
    "result_expired": TaskEndedError,
    "endpoint_not_allowed": ConfigError,
    "authentication_failed": AuthenticationFailedError,
    "not_authenticated": PermissionDeniedError,
    "permission_denied": PermissionDeniedError,
    "quota_exceeded": QuotaExceededError,
    "invalid_job": LeaseError,
    "slurm_unavailable": ServiceUnavailableError,
    "unknown_resource": ResourceNotFoundError,
    "unknown_task": TaskNotFoundError,
    "invalid_lease": LeaseError,
    "lease_ended": LeaseError,
    "deadlock": LeaseError,
    "invalid_lock": LockError,
    "lock_ended": LockError,
    "timeout": QrmiTimeoutError,
    "unsupported_version": ServiceUnavailableError,
    "storage_failed": ServiceUnavailableError,
}


def from_reply(error: Mapping[str, Any]) -> QrmiError:
    made = _BY_CODE.get(error["code"], QrmiError)(error["message"], error["code"], error.get("vendor"))
    if isinstance(made, LimitExceededError):
        made.limit = error.get("limit")
    return made
