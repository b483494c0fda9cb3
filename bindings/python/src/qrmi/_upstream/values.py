"""The enums and records that upstream's programs pass and get."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from enum import IntEnum
from typing import Any


class _Code(IntEnum):
    """Prints as `TaskStatus.Failed`, and is true even where its number is 0."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}.{self.name}"

    __str__ = __repr__

    def __format__(self, spec: str) -> str:
        return format(int(self), spec) if spec.endswith("d") else format(str(self), spec)

    def __bool__(self) -> bool:
        return True


class ResourceType(_Code):
    """A vendor's service."""

    IBMQuantumSystem = 0
    IBMQiskitRuntimeService = 1
    IBMQuantumComputeService = 2
    PasqalCloud = 3
    PasqalLocal = 4
    AliceBobFelis = 5
    IQMServer = 6
    OQTOPUS = 7
    #: A site's simulator, or the embedded service's `local`. It takes IBM's payloads.
    Simulator = 100
    IBMDirectAccess = IBMQuantumSystem


class TaskStatus(_Code):
    """A task's state."""

    Queued = 0
    Running = 1
    Completed = 2
    Failed = 3
    Cancelled = 4


class ResourceStatusCode(_Code):
    """Whether a resource takes tasks."""

    Online = 0
    Offline = 1
    Paused = 2


#: As config files and QRMI_JOB_QPU_TYPES spell them. The first spelling of each is today's.
TYPES = {
    "ibm-quantum-system": ResourceType.IBMQuantumSystem,
    "qiskit-runtime-service": ResourceType.IBMQiskitRuntimeService,
    "ibm-quantum-compute-service": ResourceType.IBMQuantumComputeService,
    "pasqal-cloud": ResourceType.PasqalCloud,
    "pasqal-local": ResourceType.PasqalLocal,
    "alice-bob-felis": ResourceType.AliceBobFelis,
    "iqm-server": ResourceType.IQMServer,
    "oqtopus": ResourceType.OQTOPUS,
    "simulator": ResourceType.Simulator,
    "direct-access": ResourceType.IBMQuantumSystem,
}


def spelling_of(resource_type: ResourceType) -> str:
    if not isinstance(resource_type, ResourceType):
        raise TypeError(f"expected a ResourceType, such as ResourceType.IBMQuantumSystem, not {resource_type!r}.")
    return next(text for text, each in TYPES.items() if each is resource_type)


@dataclass(frozen=True)
class TaskResult:
    """A result, as the vendor's text."""

    value: str


@dataclass(frozen=True)
class Target:
    """A device in its vendor's form, as JSON text."""

    value: str


@dataclass(frozen=True)
class ResourceCapacity:
    """How many more jobs the vendor takes now, and how many at most."""

    available_slots: int
    max_slots: int


@dataclass(frozen=True)
class ResourceStatus:
    """What the vendor does not say is None."""

    status: ResourceStatusCode
    status_reason: str | None
    healthy: bool | None
    busy: bool | None
    capacity: ResourceCapacity | None
    pending_job_count: int | None

    def to_dict(self) -> dict[str, Any]:
        """Its fields, with the status as a word."""
        return {**asdict(self), "status": self.status.name.lower()}


def to_status(reply: dict[str, Any]) -> ResourceStatus:
    slots = reply["capacity"]
    return ResourceStatus(
        ResourceStatusCode[reply["status"].title()],
        reply["status_reason"],
        reply["healthy"],
        reply["busy"],
        slots and ResourceCapacity(slots["available_slots"], slots["max_slots"]),
        reply["pending_job_count"],
    )
