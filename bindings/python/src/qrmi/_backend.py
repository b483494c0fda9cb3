"""What a transpiler needs to know of a resource, and how Qiskit's objects lead back to one."""

from __future__ import annotations

from typing import Any, NoReturn, TypeAlias

from qiskit.providers import BackendV2, Options
from qiskit.transpiler import Target

from ._device import fetch_documents
from ._errors import InvalidInputError
from ._lease import Lease
from ._locate import locate
from ._process import connection
from ._resource import Resource, to_resource
from ._scope import selector
from ._target import build_target

# A Target's description is the one place for a name that survives copying and pickling.
_DESCRIPTION = "QRMI resource "


class Backend(BackendV2):
    """A resource in the form that `transpile` takes. Circuits are run with `SamplerV2(backend)`."""

    def __init__(self, resource: Resource, target: Target) -> None:
        super().__init__(name=resource.name, description=target.description)
        self.resource = resource
        self._target = target

    @property
    def target(self) -> Target:
        return self._target

    @property
    def max_circuits(self) -> None:
        return None

    @classmethod
    def _default_options(cls) -> Options:
        return Options()

    def run(self, run_input: Any, **options: Any) -> NoReturn:
        raise NotImplementedError("a QPU runs circuits through the primitives: use SamplerV2(backend).run([circuit]).")


ResourceLike: TypeAlias = str | Resource | Lease | Backend | Target


def name_of(resource: ResourceLike | None) -> str | None:
    if resource is None or isinstance(resource, str):
        return resource
    if isinstance(resource, Resource | Lease | Backend):
        return resource.name
    if not isinstance(resource, Target):
        raise TypeError(f"expected a QPU's name, Resource, Lease, Backend or Target from qrmi, not {type(resource)}.")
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
    service = locate()
    found = to_resource(connection(service).call("resource.find", selector(service, name_of(name), index)))
    resource, documents = fetch_documents(service, found)
    target = build_target(documents["configuration"], documents["properties"], fractional_gates=use_fractional_gates)
    if use_fractional_gates:
        from ._rzz import register

        register()
    target.description = _DESCRIPTION + resource.name
    return Backend(resource, target)


def get_target(
    name: ResourceLike | None = None, *, index: int | None = None, use_fractional_gates: bool = False
) -> Target:
    """The `Target` of `get_backend`'s resource. `SamplerV2(target=target)` runs on that same resource.

    >>> "cx" in get_target().operation_names
    True
    """
    return get_backend(name, index=index, use_fractional_gates=use_fractional_gates).target
