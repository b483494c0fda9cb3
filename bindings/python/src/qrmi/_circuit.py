"""A circuit as it goes into a payload: QPY, which keeps the order of parameters and the names of registers."""

from __future__ import annotations

import io
import json
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit, qpy
from qiskit.circuit import Barrier, BreakLoopOp, CircuitInstruction, ContinueLoopOp, Delay, Measure, Reset, Store
from qiskit.circuit.library import HamiltonianGate, Initialize, PauliEvolutionGate, RVGate, UnitaryGate

from ._containers import BindingsArray
from ._decompose import decompose
from ._errors import InvalidInputError
from ._instructions import labelled, with_delays
from ._resource import Resource

# Beside the standard gates, the operations that QPY is known to keep whole. Many others it cannot read back, and some
# it changes without a word: an inverted StatePreparation comes back not inverted.
_KEPT = (Measure, Reset, Barrier, Store, BreakLoopOp, ContinueLoopOp)
_KEPT_EXACTLY = (UnitaryGate, Initialize, PauliEvolutionGate, HamiltonianGate, RVGate)


def qpy_of(circuit: QuantumCircuit, resource: Resource) -> bytes:
    """`circuit` comes from `portable`."""
    file = io.BytesIO()
    qpy.dump(circuit, file, metadata_serializer=_AnyMetadata, version=min(qpy.QPY_VERSION, resource.qpy_version))
    return file.getvalue()


def names_of(circuit: QuantumCircuit) -> tuple[str, ...]:
    """Its parameters', in the order in which a list of values binds them."""
    return tuple([parameter.name for parameter in circuit.parameters]) if circuit.num_parameters else ()


def values_for(names: tuple[str, ...], bindings: BindingsArray) -> NDArray[np.float64]:
    """As `bindings.as_array(names)`, which takes milliseconds over thousands even if they are in that order."""
    values: NDArray[np.float64] = bindings.data[names] if list(bindings.data) == [names] else bindings.as_array(names)
    return values


def portable(circuit: QuantumCircuit, resource: Resource) -> QuantumCircuit:
    """An equal circuit that survives QPY. It may lack parameters that have no effect."""
    if resource.needs_transpiling:
        # It refuses all but its own gates by name, and should go on doing so.
        return with_delays(circuit, lambda each: _with_unit(each.operation, resource))
    if all(map(_survives, circuit.data[:])):
        return circuit

    copy = circuit.copy_empty_like()
    for instruction in circuit.data:
        operation = instruction.operation
        if instruction.is_control_flow():
            operation = operation.replace_blocks([portable(block, resource) for block in operation.blocks])
        elif isinstance(operation, Delay):
            operation = _with_unit(operation, resource) or operation
        elif not _survives(instruction):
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


def _with_unit(delay: Any, resource: Resource) -> Delay | None:
    """None for what QPY can take as it is."""
    if not isinstance(delay, Delay) or delay.unit == "expr":
        return None
    if resource.type == "simulator":
        return labelled(delay)
    if delay.unit != "dt":
        raise InvalidInputError(f"{resource.name} takes delays in dt, not {delay.unit}. Transpile first.")
    return None


class _AnyMetadata(json.JSONEncoder):
    """Qiskit's own primitives take any metadata. What JSON cannot carry stays here, and `Job` puts it back."""

    def encode(self, o: Any) -> str:
        try:
            return json.dumps(o, allow_nan=False)
        except (TypeError, ValueError):
            return "{}"
