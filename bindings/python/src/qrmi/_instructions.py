"""Changes a few of a circuit's instructions, at little cost for all the others. The simulator's worker uses it too."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import CONTROL_FLOW_OP_NAMES, CircuitInstruction, Delay

from ._encoding import DELAY_LABEL


def irregular(circuit: QuantumCircuit) -> list[tuple[int, CircuitInstruction]]:
    """All but the standard gates, each with its index."""
    return [(index, each) for index, each in enumerate(circuit.data[:]) if not each.is_standard_gate()]


def replaced(circuit: QuantumCircuit, operations: Mapping[int, Any]) -> QuantumCircuit:
    """A copy with other operations at these indices, or the circuit itself if there are none."""
    if not operations:
        return circuit
    copy = circuit.copy_empty_like()
    for index, each in enumerate(circuit.data[:]):
        # Despite its name, this is Qiskit's documented way to append without checks.
        copy._append(CircuitInstruction(operations[index], each.qubits, each.clbits) if index in operations else each)
    return copy


def with_blocks(instruction: CircuitInstruction, change: Callable[[QuantumCircuit], QuantumCircuit]) -> Any:
    """Made anew even if no block changes: a copy of the circuit, or its QPY, can miss a block's edits in place."""
    operation = instruction.operation
    return operation.replace_blocks([change(block) for block in operation.blocks])


def with_delays(circuit: QuantumCircuit, restate: Callable[[CircuitInstruction], Delay | None]) -> QuantumCircuit:
    """`restate` sees all that is named "delay", in blocks too, and gives None for what is to stay."""
    if CONTROL_FLOW_OP_NAMES.union(["delay"]).isdisjoint(circuit.count_ops()):
        return circuit
    changes = {}
    for index, each in irregular(circuit):
        if each.is_control_flow():
            changes[index] = with_blocks(each, lambda block: with_delays(block, restate))
        elif each.name == "delay":
            changes[index] = restate(each)
    return replaced(circuit, {index: new for index, new in changes.items() if new is not None})


def labelled(delay: Delay) -> Delay:
    """QPY drops a delay's unit, so that 5 µs would arrive as 5 dt. It does keep labels, which our simulator reads."""
    copy = Delay(delay.params[0], delay.unit)
    copy.label = DELAY_LABEL + delay.unit
    return copy
