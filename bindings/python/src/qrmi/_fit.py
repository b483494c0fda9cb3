"""Whether a circuit fits a device's target. The primitives and the simulator's worker both ask."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, ControlFlowOp, Gate, Parameter, ParameterExpression, Store
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator
from qiskit.transpiler import Target

from ._errors import InvalidInputError
from ._instructions import irregular, replaced, with_blocks
from ._target import RZZ_RANGE


class MisfitError(InvalidInputError):
    """The message follows the name of the pub."""


class Angles(NamedTuple):
    """A circuit's `rzz` angles that depend on its values."""

    #: The columns of the parameters that are such an angle themselves.
    columns: list[int]
    #: Every other, with its parameters and their columns.
    expressions: list[tuple[ParameterExpression, list[Parameter], list[int]]]


class Fit:
    def __init__(
        self, name: str, target: Target, advice: str = "Transpile the circuit for this resource's target."
    ) -> None:
        self.name = name
        self.target = target
        self._advice = advice
        self._standard = get_standard_gate_name_mapping()
        #: The standard gates that have been found to fit, with their qubits.
        self._fitting: set[tuple[str, tuple[int, ...]]] = set()

    def check_width(self, width: int, what: str = "the circuit has") -> None:
        if width > self.target.num_qubits:
            raise MisfitError(f"{what} {width} qubits, and {self.name} has {self.target.num_qubits}.")

    def check_offered(self, name: str) -> None:
        if name not in self.target:
            offered = ", ".join(sorted(self.target.operation_names))
            raise MisfitError(f"{self.name} has no instruction '{name}', only {offered}. {self._advice}")

    def admit(self, operation: Any, qubits: tuple[int, ...]) -> Any:
        """The device's own form of an operation. Raises if it has none on those qubits."""
        name = operation.name
        if isinstance(operation, Barrier | Store):
            return operation
        self.check_offered(name)
        if isinstance(operation, ControlFlowOp):
            return operation
        if not self.target.instruction_supported(name, qubits):
            where = f"qubit {qubits[0]}" if len(qubits) == 1 else f"qubits {qubits}"
            raise MisfitError(f"{self.name} cannot run '{name}' on {where}. {self._advice}")
        if name == "rzz" and operation.params and not _is_symbolic(operation.params[0]):
            self._check_angle(float(operation.params[0]))
        return self._standard_gate(operation) if isinstance(operation, Gate) and name in self._standard else operation

    def circuit(self, circuit: QuantumCircuit, *, with_standard_gates: bool = True) -> QuantumCircuit:
        """The circuit itself, or a copy in which its own definitions have given way to the device's equal gates."""
        self.check_width(circuit.num_qubits)
        return self._block(circuit, range(circuit.num_qubits), with_standard_gates)

    def angles(self, circuit: QuantumCircuit) -> Angles:
        angles = Angles([], [])
        if "rzz" not in self.target or not circuit.num_parameters:
            return angles
        columns = {parameter: at for at, parameter in enumerate(circuit.parameters)}
        for angle in dict.fromkeys(_symbolic_angles(circuit)):
            symbols = list(angle.parameters)
            # An angle that depends on a loop's index is left to the device.
            if not all(symbol in columns for symbol in symbols):
                continue
            if isinstance(angle, Parameter):
                angles.columns.append(columns[angle])
            else:
                angles.expressions.append((angle, symbols, [columns[symbol] for symbol in symbols]))
        return angles

    def check_angles(self, angles: Angles, values: NDArray[np.float64]) -> None:
        """The last axis of `values` runs over the circuit's parameters."""
        if angles.columns and values.size:
            self._check_angle(float(values[..., angles.columns].min()))
            self._check_angle(float(values[..., angles.columns].max()))
        if not angles.expressions:
            return
        rows = values.reshape(math.prod(values.shape[:-1]), values.shape[-1])
        for angle, symbols, columns in angles.expressions:
            for row in dict.fromkeys(map(tuple, rows[:, columns].tolist())):
                self._check_angle(float(angle.bind(dict(zip(symbols, row, strict=True)))))

    def _block(self, block: QuantumCircuit, qubits: Sequence[int], with_standard_gates: bool) -> QuantumCircuit:
        place = dict(zip(block.qubits, qubits, strict=True))
        changes = {}
        for index, instruction in enumerate(block.data[:]) if with_standard_gates else irregular(block):
            key = (instruction.name, tuple([place[qubit] for qubit in instruction.qubits]))
            is_standard = instruction.is_standard_gate()
            if is_standard and key in self._fitting:
                continue
            given = instruction.operation
            operation = self.admit(given, key[1])
            if is_standard:
                self._fitting.update(() if key[0] == "rzz" else [key])
            elif instruction.is_control_flow():
                check = partial(self._block, qubits=key[1], with_standard_gates=with_standard_gates)
                changes[index] = with_blocks(instruction, check)
            elif operation is not given:
                changes[index] = operation
        return replaced(block, changes)

    def _check_angle(self, angle: float) -> None:
        if not RZZ_RANGE[0] <= angle <= RZZ_RANGE[1] + 1e-10:
            raise MisfitError(f"{self.name} runs rzz only with angles from 0 to π/2, not {angle}.")

    def _standard_gate(self, gate: Gate) -> Gate:
        """OpenQASM has to define gates such as `ecr`. Such a definition stands for the device's gate if it is equal."""
        model = self._standard[gate.name]
        if len(gate.params) == len(model.params):
            # Made anew, for Aer would look up the noise of a labelled gate by its label.
            standard: Gate = model.base_class(*gate.params)
            if gate.base_class is model.base_class or _are_equal(gate, standard):
                return standard
        raise MisfitError(f"the circuit's own '{gate.name}' is not the gate that {self.name} has by that name.")


def _symbolic_angles(circuit: QuantumCircuit) -> Iterator[ParameterExpression]:
    for instruction in circuit.data:
        if instruction.name == "rzz" and _is_symbolic(instruction.params[0]):
            yield instruction.params[0]
        elif instruction.is_control_flow():
            for block in instruction.operation.blocks:
                yield from _symbolic_angles(block)


def _is_symbolic(value: Any) -> bool:
    return isinstance(value, ParameterExpression) and bool(value.parameters)


def _are_equal(own: Gate, standard: Gate) -> bool:
    """Up to a phase, and with arbitrary numbers for any parameters."""
    if own.definition is None:
        return True
    circuits = [own.definition, standard.definition or standard]
    symbols = sorted({symbol for value in own.params if _is_symbolic(value) for symbol in value.parameters}, key=str)
    values = {symbol: 0.37 + 0.11 * index for index, symbol in enumerate(symbols)}
    try:
        one, other = (Operator(each.assign_parameters(values, strict=False) if values else each) for each in circuits)
    except QiskitError:
        return False
    return bool(one.equiv(other))
