"""A delay's length and unit, which QPY does not keep whole."""

from __future__ import annotations

from qiskit.circuit import CircuitInstruction, Delay
from qiskit.circuit.exceptions import CircuitError

from qrmi._encoding import DELAY_LABEL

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
