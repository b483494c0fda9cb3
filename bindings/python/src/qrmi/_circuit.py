"""A circuit as it goes into a payload: QPY, which keeps the order of parameters and the names of registers."""

from __future__ import annotations

import io
import json
from typing import Any

from qiskit import QuantumCircuit, qpy
from qiskit.circuit import CONTROL_FLOW_OP_NAMES, Delay

from ._encoding import DELAY_LABEL, pack, typed
from ._errors import InvalidInputError
from ._resource import Resource


def encode_circuit(circuit: QuantumCircuit, resource: Resource) -> dict[str, Any]:
    file = io.BytesIO()
    version = min(qpy.QPY_VERSION, resource.qpy_version)
    qpy.dump(_with_delay_units(circuit, resource), file, metadata_serializer=_AnyMetadata, version=version)
    return typed("QuantumCircuit", pack(file.getvalue()))


def _with_delay_units(circuit: QuantumCircuit, resource: Resource) -> QuantumCircuit:
    """QPY drops a delay's unit, so that 5 µs would arrive as 5 dt. It does keep labels, which our simulator reads."""
    if CONTROL_FLOW_OP_NAMES.union(["delay"]).isdisjoint(circuit.count_ops()):
        return circuit
    copy = circuit.copy_empty_like()
    for instruction in circuit.data:
        operation = instruction.operation
        if instruction.is_control_flow():
            operation = operation.replace_blocks([_with_delay_units(block, resource) for block in operation.blocks])
        elif isinstance(operation, Delay) and operation.unit != "expr":
            if resource.simulated:
                operation = Delay(operation.params[0], operation.unit)
                operation.label = DELAY_LABEL + operation.unit
            elif operation.unit != "dt":
                raise InvalidInputError(f"{resource.name} takes delays in dt, not {operation.unit}. Transpile first.")
        copy.append(operation, instruction.qubits, instruction.clbits, copy=False)
    return copy


class _AnyMetadata(json.JSONEncoder):
    """Qiskit's own primitives take any metadata. What JSON cannot carry stays here, and `Job` puts it back."""

    def encode(self, o: Any) -> str:
        try:
            return json.dumps(o, allow_nan=False)
        except (TypeError, ValueError):
            return "{}"
