"""Qiskit primitives that run on a cluster's QPUs, or on a simulator where there are none.

>>> from qiskit import QuantumCircuit
>>> from qrmi import SamplerV2
>>> flip = QuantumCircuit(1)
>>> _ = flip.x(0)
>>> flip.measure_all()
>>> SamplerV2().run([flip], shots=100).result()[0].data.meas.get_counts()
{'1': 100}
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._call import logger
from ._errors import (
    AuthenticationFailedError,
    ConfigError,
    EnvVarNotSetError,
    InvalidInputError,
    LeaseError,
    LimitExceededError,
    LockError,
    PermissionDeniedError,
    QrmiError,
    QrmiTimeoutError,
    QuotaExceededError,
    ResourceNotFoundError,
    ServiceUnavailableError,
    TaskCancelledError,
    TaskFailedError,
    TaskNotFoundError,
    TaskNotReadyError,
    UnsupportedFunctionError,
    UnsupportedPayloadError,
    UnsupportedResourceTypeError,
)
from .exceptions import (
    IBMAccountError,
    IBMBackendValueError,
    IBMError,
    IBMInputValueError,
    IBMNotAuthorizedError,
    IBMRuntimeError,
    RuntimeInvalidStateError,
    RuntimeJobFailureError,
    RuntimeJobMaxTimeoutError,
    RuntimeJobNotFound,
    RuntimeJobTimeoutError,
)

if TYPE_CHECKING:
    from ._backend import Backend, IBMBackend, get_backend, get_target
    from ._core import (
        Config,
        Payload,
        QRMIService,
        QuantumResource,
        ResourceCapacity,
        ResourceDef,
        ResourceProvider,
        ResourceStatus,
        ResourceStatusCode,
        ResourceType,
        Target,
        TaskResult,
        TaskStatus,
        set_log_callback,
    )
    from ._job import Job
    from ._lease import Lease, acquire
    from ._primitives import (
        Estimator,
        EstimatorV2,
        IBMDirectAccessEstimatorV2,
        IBMDirectAccessSamplerV2,
        IBMQiskitRuntimeServiceEstimatorV2,
        IBMQiskitRuntimeServiceSamplerV2,
        Sampler,
        SamplerV2,
    )
    from ._resource import Resource, resources
    from ._result import load_result
    from ._runtime_job import RuntimeJobV2, get_job
    from ._runtime_service import IBMQuantumComputeService, QiskitRuntimeService
    from ._session import Batch, Session
    from ._upstream.job import get_job_qpu_resources_and_types
    from .options import EstimatorOptions, SamplerOptions

__version__ = "0.1.0"

__all__ = [
    "AuthenticationFailedError",
    "Backend",
    "Batch",
    "Config",
    "ConfigError",
    "EnvVarNotSetError",
    "Estimator",
    "EstimatorOptions",
    "EstimatorV2",
    "IBMAccountError",
    "IBMBackend",
    "IBMBackendValueError",
    "IBMDirectAccessEstimatorV2",
    "IBMDirectAccessSamplerV2",
    "IBMError",
    "IBMInputValueError",
    "IBMNotAuthorizedError",
    "IBMQiskitRuntimeServiceEstimatorV2",
    "IBMQiskitRuntimeServiceSamplerV2",
    "IBMQuantumComputeService",
    "IBMRuntimeError",
    "InvalidInputError",
    "Job",
    "Lease",
    "LeaseError",
    "LimitExceededError",
    "LockError",
    "Payload",
    "PermissionDeniedError",
    "QRMIService",
    "QiskitRuntimeService",
    "QrmiError",
    "QrmiTimeoutError",
    "QuantumResource",
    "QuotaExceededError",
    "Resource",
    "ResourceCapacity",
    "ResourceDef",
    "ResourceNotFoundError",
    "ResourceProvider",
    "ResourceStatus",
    "ResourceStatusCode",
    "ResourceType",
    "RuntimeInvalidStateError",
    "RuntimeJobFailureError",
    "RuntimeJobMaxTimeoutError",
    "RuntimeJobNotFound",
    "RuntimeJobTimeoutError",
    "RuntimeJobV2",
    "Sampler",
    "SamplerOptions",
    "SamplerV2",
    "ServiceUnavailableError",
    "Session",
    "Target",
    "TaskCancelledError",
    "TaskFailedError",
    "TaskNotFoundError",
    "TaskNotReadyError",
    "TaskResult",
    "TaskStatus",
    "UnsupportedFunctionError",
    "UnsupportedPayloadError",
    "UnsupportedResourceTypeError",
    "acquire",
    "get_backend",
    "get_job",
    "get_job_qpu_resources_and_types",
    "get_target",
    "load_result",
    "logger",
    "resources",
    "set_log_callback",
]

# Loaded on first use, so that `import qrmi` costs neither Qiskit nor ZeroMQ.
_MODULES = {
    **dict.fromkeys(("Config", "ResourceDef", "ResourceProvider"), "_upstream.config"),
    **dict.fromkeys(("QRMIService", "get_job_qpu_resources_and_types"), "_upstream.job"),
    **dict.fromkeys(("ResourceCapacity", "ResourceStatus", "ResourceStatusCode", "ResourceType"), "_upstream.values"),
    **dict.fromkeys(("Target", "TaskResult", "TaskStatus"), "_upstream.values"),
    "Payload": "_upstream.payload",
    "QuantumResource": "_upstream.resource",
    "set_log_callback": "_upstream.logs",
    **{name: "_primitives" for name in __all__ if name.removesuffix("V2").endswith(("Sampler", "Estimator"))},
    **dict.fromkeys(("Backend", "IBMBackend", "get_backend", "get_target"), "_backend"),
    **dict.fromkeys(("IBMQuantumComputeService", "QiskitRuntimeService"), "_runtime_service"),
    **dict.fromkeys(("RuntimeJobV2", "get_job"), "_runtime_job"),
    **dict.fromkeys(("Batch", "Session"), "_session"),
    **dict.fromkeys(("EstimatorOptions", "SamplerOptions"), "options"),
    "Job": "_job",
    "Lease": "_lease",
    "acquire": "_lease",
    "Resource": "_resource",
    "resources": "_resource",
    "load_result": "_result",
}


def __getattr__(name: str) -> Any:
    if name in ("_core", "options"):
        return import_module(f".{name}", __name__)
    if name not in _MODULES:
        raise AttributeError(f"module 'qrmi' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f".{_MODULES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
