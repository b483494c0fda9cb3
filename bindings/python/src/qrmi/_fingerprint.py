"""What a key's task is found by.

The payload's own hash will not do: QPY holds names that Qiskit counts up and ids that it draws at random, so the same
program writes other bytes each time that it runs.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from enum import Enum
from typing import Any
from uuid import UUID

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Clbit, Instruction, ParameterExpression, Qubit, Register
from qiskit.circuit.classical.expr import Expr

from ._circuit import names_of, portable, values_for
from ._containers import EstimatorPub, SamplerPub
from ._resource import Resource

_EXPRESSION_PARTS = ("op", "operand", "left", "right", "target", "index", "var", "name", "value", "type")
# Built on first use.
_IGNORED = ("_definition",)


def fingerprint(pubs: Sequence[SamplerPub | EstimatorPub], resource: Resource, options: Any) -> str:
    """The same for pubs that ask for the same thing, in any process. `options` is JSON's data."""
    digest = hashlib.sha256(json.dumps(options, sort_keys=True).encode())
    for pub in pubs:
        asked = [pub.shots] if isinstance(pub, SamplerPub) else [pub.observables.tolist(), pub.precision]
        names = names_of(pub.circuit)
        values = values_for(names, pub.parameter_values)
        digest.update(json.dumps(_plain([_sent(pub, resource), names, values, asked], pub.circuit)).encode())
    return digest.hexdigest()


def _sent(pub: SamplerPub | EstimatorPub, resource: Resource) -> QuantumCircuit:
    """With a user's own gates in parts, since their names say nothing of what they do."""
    values = pub.parameter_values
    is_one_point = values.size == 1 and values.num_parameters and not resource.needs_transpiling
    return portable(values.bind(pub.circuit, (0,) * values.ndim) if is_one_point else pub.circuit, resource)


def _circuit(circuit: QuantumCircuit) -> list[Any]:
    places = {qubit: place for place, qubit in enumerate(circuit.qubits)}
    steps = []
    for step in circuit.data[:]:
        if step.is_standard_gate():
            # What `_plain` would make of it, in a fraction of the time.
            angles = [each if isinstance(each, float) else _plain(each, circuit) for each in step.params]
            steps.append([[step.name, angles], [places[qubit] for qubit in step.qubits], []])
        else:
            steps.append(_plain([step.operation, step.qubits, step.clbits], circuit))
    return [circuit.num_qubits, circuit.num_clbits, _plain(circuit.cregs, circuit), steps]


def _plain(value: Any, circuit: QuantumCircuit) -> Any:
    """All of a value's state, as JSON's data."""
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, ParameterExpression):
        return str(value)
    if isinstance(value, list | tuple):
        return [_plain(each, circuit) for each in value]
    if isinstance(value, Qubit | Clbit):
        return circuit.find_bit(value).index
    if isinstance(value, Register):
        return [value.name, _plain(list(value), circuit)]
    if isinstance(value, UUID):
        return None
    if isinstance(value, Expr):
        return [type(value).__name__, *(_plain(getattr(value, part, None), circuit) for part in _EXPRESSION_PARTS)]
    if isinstance(value, Enum):
        return str(value)
    if isinstance(value, QuantumCircuit):
        return _circuit(value)
    if isinstance(value, np.ndarray) and value.dtype != object:
        return [value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    if isinstance(value, np.ndarray):
        return _plain(value.tolist(), circuit)
    if isinstance(value, Mapping):
        return sorted(([str(key), _plain(each, circuit)] for key, each in value.items()), key=lambda pair: pair[0])
    if isinstance(value, Instruction) or getattr(value, "__dict__", None):
        state = {key: each for key, each in vars(value).items() if key not in _IGNORED and not callable(each)}
        return [type(value).__name__, _plain(state, circuit)]
    return repr(value)
