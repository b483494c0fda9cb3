"""A circuit as it goes into a payload: QPY, which keeps the order of parameters and the names of registers."""

from __future__ import annotations

import io
import json
from typing import Any

from qiskit import QuantumCircuit, qpy
from qiskit.circuit import (
    CONTROL_FLOW_OP_NAMES,
    Barrier,
    BreakLoopOp,
    CircuitInstruction,
    ContinueLoopOp,
    Delay,
    Measure,
    Reset,
    Store,
)
from qiskit.circuit.library import HamiltonianGate, Initialize, PauliEvolutionGate, RVGate, UnitaryGate

from ._decompose import decompose
from ._encoding import DELAY_LABEL, pack, typed
from ._errors import InvalidInputError
from ._resource import Resource

# Beside the standard gates, the operations that QPY is known to keep whole. Many others it cannot read back, and some
# it changes without a word: an inverted StatePreparation comes back not inverted.
_KEPT = (Measure, Reset, Barrier, Store, BreakLoopOp, ContinueLoopOp)
_KEPT_EXACTLY = (UnitaryGate, Initialize, PauliEvolutionGate, HamiltonianGate, RVGate)


def encode_circuit(circuit: QuantumCircuit, resource: Resource) -> dict[str, Any]:
    """`circuit` comes from `portable`."""
    file = io.BytesIO()
    qpy.dump(circuit, file, metadata_serializer=_AnyMetadata, version=min(qpy.QPY_VERSION, resource.qpy_version))
    return typed("QuantumCircuit", pack(file.getvalue()))


def portable(circuit: QuantumCircuit, resource: Resource) -> QuantumCircuit:
    """An equal circuit that survives QPY. It may lack parameters that have no effect."""
    if resource.needs_transpiling:
        # It refuses all but its own gates by name, and should go on doing so.
        is_portable = CONTROL_FLOW_OP_NAMES.union(["delay"]).isdisjoint(circuit.count_ops())
    else:
        is_portable = all(map(_survives, circuit.data))
    if is_portable:
        return circuit

    copy = circuit.copy_empty_like()
    for instruction in circuit.data:
        operation = instruction.operation
        if instruction.is_control_flow():
            operation = operation.replace_blocks([portable(block, resource) for block in operation.blocks])
        elif isinstance(operation, Delay):
            operation = _with_unit(operation, resource)
        elif not resource.needs_transpiling and not _survives(instruction):
            copy.compose(portable(_parts(operation), resource), instruction.qubits, instruction.clbits, inplace=True)
            continue
        copy.append(operation, instruction.qubits, instruction.clbits, copy=False)
    return copy


def _survives(instruction: CircuitInstruction) -> bool:
    if instruction.is_standard_gate():
        return True
    return isinstance(instruction.operation, _KEPT) or type(instruction.operation) in _KEPT_EXACTLY


def _parts(operation: Any) -> QuantumCircuit:
    try:
        return decompose(operation)
    except Exception as error:
        advice = (
            " Give each set of values a pub of its own."
            if any(hasattr(each, "parameters") for each in operation.params)
            else ""
        )
        raise InvalidInputError(f"'{operation.name}' cannot be sent: {str(error).rstrip('.')}.{advice}") from error


def _with_unit(delay: Delay, resource: Resource) -> Delay:
    """QPY drops a delay's unit, so that 5 µs would arrive as 5 dt. It does keep labels, which our simulator reads."""
    if resource.type == "simulator" and delay.unit != "expr":
        delay = Delay(delay.params[0], delay.unit)
        delay.label = DELAY_LABEL + delay.unit
    elif delay.unit not in ("dt", "expr"):
        raise InvalidInputError(f"{resource.name} takes delays in dt, not {delay.unit}. Transpile first.")
    return delay


class _AnyMetadata(json.JSONEncoder):
    """Qiskit's own primitives take any metadata. What JSON cannot carry stays here, and `Job` puts it back."""

    def encode(self, o: Any) -> str:
        try:
            return json.dumps(o, allow_nan=False)
        except (TypeError, ValueError):
            return "{}"
