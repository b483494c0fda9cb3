"""Checks and encodes a circuit for a device, without repeating for a loop's every turn what its QPY shows to be done.

A circuit can be changed in many ways, and Qiskit's comparisons overlook some. So it is written as QPY each time, and
only those bytes find what is kept here.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit

from ._circuit import names_of, portable, qpy_of, values_for
from ._containers import BindingsArray
from ._device import device_of
from ._encoding import pack
from ._errors import InvalidInputError
from ._fit import Angles, Fit, MisfitError
from ._locate import Service
from ._resource import Resource

# Of QPY, for each device. What is kept takes less memory than that.
_MAX_BYTES = 64 * 2**20


class _Passed(NamedTuple):
    packed: str
    names: tuple[str, ...]
    angles: Angles


@dataclass
class _Record:
    by_digest: dict[bytes, _Passed] = field(default_factory=dict)
    size: int = 0


# A new target is a new Fit, by which all is checked again.
_records: WeakKeyDictionary[Fit, _Record] = WeakKeyDictionary()


def checked(
    service: Service, resource: Resource, index: int, circuit: QuantumCircuit, bindings: BindingsArray
) -> tuple[str, NDArray[np.float64]]:
    """Pub `index`'s packed QPY and its values. Raises if they do not fit, even by the newest target."""
    try:
        return checked_by(device_of(service, resource)[0], resource, circuit, bindings)
    except MisfitError:
        pass
    fit, _ = device_of(service, resource, anew=True)
    try:
        # A whole check names the first instruction that does not fit.
        return checked_by(fit, resource, fit.circuit(circuit), bindings)
    except MisfitError as error:
        raise InvalidInputError(f"pub {index}: {error}") from None


def checked_by(
    fit: Fit, resource: Resource, circuit: QuantumCircuit, bindings: BindingsArray
) -> tuple[str, NDArray[np.float64]]:
    # QPY tells standard gates apart, but not all else: it writes any class that is called `XGate` as Qiskit's.
    circuit = fit.circuit(circuit, with_standard_gates=False)
    file = qpy_of(portable(circuit, resource), resource)
    digest = hashlib.sha256(file).digest()
    record = _records.setdefault(fit, _Record())
    passed = record.by_digest.get(digest)
    if passed is None:
        fit.circuit(circuit)
        passed = _Passed(pack(file), names_of(circuit), fit.angles(circuit))
        if record.size + len(file) > _MAX_BYTES:
            record = _records[fit] = _Record()
        record.by_digest[digest] = passed
        record.size += len(file)
    values = values_for(passed.names, bindings)
    fit.check_angles(passed.angles, values)
    return passed.packed, values
