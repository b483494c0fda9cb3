"""What a transpiler needs to know of a resource, and how Qiskit's objects lead back to one."""

from __future__ import annotations

import weakref
from datetime import datetime
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2, Options
from qiskit.transpiler import Target

from ._device import fetch_documents, require_circuits
from ._errors import InvalidInputError
from ._lease import Lease
from ._locate import Service, locate
from ._models import BackendConfiguration, BackendProperties, BackendStatus
from ._process import connection
from ._resource import Resource, to_resource, user_variables
from ._scope import selector
from ._target import build_target

if TYPE_CHECKING:
    from ._runtime_service import QiskitRuntimeService

# A Target's description is the one place for a name that survives copying and pickling.
_DESCRIPTION = "QRMI resource "

#: The QPUs that a QiskitRuntimeService has given to this program.
given_by_a_service: weakref.WeakSet[Backend] = weakref.WeakSet()


class Backend(BackendV2):
    """A resource in the form that `transpile` takes. Circuits are run with `SamplerV2(backend)`.

    It also has the attributes of its `configuration()`, such as `basis_gates`, `dtm` and `meas_map`.

    >>> "cx" in get_backend().basis_gates
    True
    """

    def __init__(
        self, resource: Resource, *, service: Service | None = None, use_fractional_gates: bool = False
    ) -> None:
        require_circuits(resource)
        super().__init__(name=plain_name(resource.name))
        self.resource = resource
        #: The QiskitRuntimeService that gave it, if one did.
        self.service: QiskitRuntimeService | None = None
        self._service = service or locate()
        self._properties: BackendProperties | None = None
        self._options.use_fractional_gates = use_fractional_gates
        self.refresh()

    def __repr__(self) -> str:
        return f"<{type(self).__name__}('{self.name}')>"

    def __getattr__(self, name: str) -> Any:
        # A copy is asked for attributes before it has any.
        if not name.startswith("_") and name in self._configuration:
            return getattr(self._configuration, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    @property
    def target(self) -> Target:
        """What a transpiler needs to know of the QPU."""
        return self._target

    @property
    def max_circuits(self) -> None:
        """None, as the primitives run the circuits."""
        return None

    @property
    def dtm(self) -> float:
        """The time step of readout, in seconds."""
        return float(self._configuration.dtm)

    @property
    def meas_map(self) -> list[list[int]]:
        """The groups of qubits that are measured together."""
        return list(self._configuration.meas_map)

    def configuration(self) -> BackendConfiguration:
        """The device's fixed description, with IBM's names."""
        return self._configuration

    def properties(self, refresh: bool = False, datetime: datetime | None = None) -> BackendProperties | None:
        """The calibration, or None for an ideal simulator."""
        if datetime is not None:
            raise InvalidInputError("QRMI has only a QPU's latest calibration. Leave out datetime=.")
        if refresh:
            self.refresh()
        if self._properties is None and self._calibration is not None:
            self._properties = BackendProperties.from_dict(self._calibration)
        return self._properties

    def refresh(self) -> None:
        """Reads the configuration and the calibration again, and makes a new `target` of them."""
        self.resource, documents = fetch_documents(self._service, self.resource)
        fractional = self.options.use_fractional_gates
        self._target = build_target(**documents, fractional_gates=fractional)
        if fractional:
            from ._rzz import register

            register()
        # A name alone would lose the account, or lead to another service's resource.
        is_named_enough = self.resource.account is None and self.name == self.resource.name
        self.description = self._target.description = f"{_DESCRIPTION if is_named_enough else ''}{self.name}"
        self._configuration = BackendConfiguration.from_dict(
            documents["configuration"], fractional_gates=fractional or not self.resource.needs_transpiling
        )
        self._configuration.simulator = self.resource.type == "simulator"
        self.backend_version = getattr(self._configuration, "backend_version", None)
        self.online_date = getattr(self._configuration, "online_date", None)
        self._calibration = documents["properties"]
        self._properties = None
        self._coupling_map = None

    def status(self) -> BackendStatus:
        """`pending_jobs` counts the vendor's queue and the tasks that wait here."""
        link, named = connection(self._service), {"resource": self.resource.name}
        device = link.call("resource.status", named | user_variables(self.resource))
        here = link.call("resource.find", named)
        is_closed = here["state"] in ("drained", "unavailable")
        message = "active" if device["status"] == "online" else device["status_reason"] or device["status"]
        waiting = device["pending_job_count"]
        return BackendStatus(
            backend_name=self.name,
            backend_version=self.backend_version,
            operational=device["status"] != "offline" and not is_closed,
            pending_jobs=here["queued_tasks"] + (here["running_tasks"] if waiting is None else waiting),
            status_msg=here["reason"] if is_closed else message,
        )

    def check_faulty(self, circuit: QuantumCircuit) -> None:
        """Raises a `ValueError` if the circuit uses a qubit or a coupling that is out of order."""
        properties = self.properties()
        qubits = set(properties.faulty_qubits()) if properties else set()
        edges = [gate.qubits for gate in properties.faulty_gates() if len(gate.qubits) > 1] if properties else []
        for step in circuit.data:
            used = [circuit.find_bit(qubit).index for qubit in step.qubits]
            if step.name != "barrier" and (used in edges or qubits.intersection(used)):
                what = f"edge {tuple(used)}" if used in edges else f"qubit {min(qubits.intersection(used))}"
                raise InvalidInputError(f"{circuit.name} has {step.name} on a faulty {what}. Transpile it again.")

    @classmethod
    def _default_options(cls) -> Options:
        return Options(use_fractional_gates=False)

    def run(self, run_input: Any, **options: Any) -> NoReturn:
        """Always raises. Use `SamplerV2(backend).run`."""
        raise NotImplementedError("a QPU runs circuits through the primitives: use SamplerV2(backend).run([circuit]).")


IBMBackend = Backend


def plain_name(resource: str) -> str:
    """Without the ending that makes a user's own definition unique, as in ibm_fez~1a2b3c4d."""
    return resource.partition("~")[0]


ResourceLike: TypeAlias = str | Resource | Lease | Backend | Target


def name_of(resource: ResourceLike | None) -> str | None:
    if resource is None or isinstance(resource, str):
        return resource
    if isinstance(resource, Backend):
        return resource.resource.name
    if isinstance(resource, Resource | Lease):
        return resource.name
    if not isinstance(resource, Target):
        local = " To run on that one here, use Qiskit's BackendSamplerV2 or BackendEstimatorV2."
        raise TypeError(
            f"expected a QPU's name, Resource, Lease, Backend or Target from qrmi, not {type(resource)}."
            + (local if isinstance(resource, BackendV2) else "")
        )
    description: str = resource.description or ""
    if not description.startswith(_DESCRIPTION):
        raise InvalidInputError("this target did not come from qrmi.get_target(), so it names no QPU. Pass qpu=NAME.")
    return description.removeprefix(_DESCRIPTION)


def get_backend(
    name: ResourceLike | None = None, *, index: int | None = None, use_fractional_gates: bool = False
) -> Backend:
    """A resource as a `BackendV2`: the one named, the job's `index`-th, or the default. It takes no lease.

    >>> get_backend().name
    'local'
    """
    if name is not None and index is not None:
        raise InvalidInputError("give a name or an index, not both.")
    service = name._service if isinstance(name, Backend) else locate()
    known = name.resource if isinstance(name, Backend) else name
    info = connection(service).call("resource.find", selector(service, name_of(name), index))
    found = to_resource(info, known.account if isinstance(known, Resource) else None)
    backend = Backend(found, service=service, use_fractional_gates=use_fractional_gates)
    backend.service = name.service if isinstance(name, Backend) else None
    return backend


def get_target(
    name: ResourceLike | None = None, *, index: int | None = None, use_fractional_gates: bool = False
) -> Target:
    """The `Target` of `get_backend`'s resource. `SamplerV2(target=target)` runs on that same resource.

    >>> "cx" in get_target().operation_names
    True
    """
    return get_backend(name, index=index, use_fractional_gates=use_fractional_gates).target
