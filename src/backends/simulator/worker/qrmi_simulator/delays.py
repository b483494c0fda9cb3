"""A delay's length and unit, which QPY does not keep whole."""

from __future__ import annotations

from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, CircuitInstruction, Delay, Gate, Instruction
from qiskit.circuit.exceptions import CircuitError

from qrmi._encoding import DELAY_LABEL
from qrmi._instructions import irregular, with_blocks, with_delays

from .errors import BadInputError, cause_of

SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}


def is_delay(instruction: CircuitInstruction) -> bool:
    try:
        return instruction.name == "delay" and isinstance(instruction.operation, Delay)
    except CircuitError:
        # Qiskit cannot even build the operation of some delays that it has read from QPY.
        return True


def read_delay(instruction: CircuitInstruction) -> Delay:
    labelled = (instruction.label or "").startswith(DELAY_LABEL)
    try:
        delay = Delay(instruction.params[0], instruction.label.removeprefix(DELAY_LABEL)) if labelled else None
        delay = delay or instruction.operation
    except CircuitError as error:
        if labelled:
            raise BadInputError(f"a delay has a length that it cannot have: {cause_of(error)}.") from error
        delay = None
    # QPY calls every unit dt. A real length in dt is an integer, and any other a float.
    if delay is None or (not labelled and delay.unit == "dt" and isinstance(instruction.params[0], float)):
        raise BadInputError("QPY has lost the unit of a delay. Give it in dt, or send OpenQASM 3, or use SamplerV2.")
    return delay


def hides_delay(instruction: CircuitInstruction) -> bool:
    """Whether it is, or its blocks have, a user's own gate with a delay in its definition."""
    if instruction.is_standard_gate() or is_delay(instruction):
        return False
    if instruction.is_control_flow():
        return any(hides_delay(each) for block in instruction.operation.blocks for _, each in irregular(block))
    return _has_delay(instruction.operation)


def with_delays_exposed(circuit: QuantumCircuit) -> QuantumCircuit:
    """Each gate that hides a delay gives way to its definition, so that `with_delays` finds them all."""
    if not any(map(hides_delay, circuit.data[:])):
        return circuit
    copy = circuit.copy_empty_like()
    for each in circuit.data[:]:
        if not hides_delay(each):
            copy._append(each)
        elif each.is_control_flow():
            copy._append(CircuitInstruction(with_blocks(each, with_delays_exposed), each.qubits, each.clbits))
        elif isinstance(each.operation, AnnotatedOperation):
            raise BadInputError("a delay under a modifier cannot be timed. Take it out of the modified gate.")
        else:
            # Read now, since `compose` drops labels and turns the float that betrays a lost unit into an integer.
            parts = with_delays(each.operation.definition, lambda part: read_delay(part) if is_delay(part) else None)
            copy.compose(with_delays_exposed(parts), each.qubits, each.clbits, inplace=True)
    return copy


def _has_delay(operation: Any) -> bool:
    if isinstance(operation, AnnotatedOperation):
        return isinstance(operation.base_op, Delay) or _has_delay(operation.base_op)
    # Those of Qiskit's library have none, and their definitions can be costly to make.
    if type(operation) not in (Gate, Instruction) or operation.definition is None:
        return False
    return _reaches_delay(operation.definition)


def _reaches_delay(circuit: QuantumCircuit) -> bool:
    return any(
        is_delay(each)
        or (any(map(_reaches_delay, each.operation.blocks)) if each.is_control_flow() else _has_delay(each.operation))
        for _, each in irregular(circuit)
    )
