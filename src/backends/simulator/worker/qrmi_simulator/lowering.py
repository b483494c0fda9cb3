"""Turns any Qiskit circuit into steps that every one of Aer's methods can run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import (
    CASE_DEFAULT,
    Barrier,
    BoxOp,
    BreakLoopOp,
    Clbit,
    ContinueLoopOp,
    ForLoopOp,
    IfElseOp,
    Measure,
    Reset,
    Store,
    SwitchCaseOp,
    WhileLoopOp,
)
from qiskit.circuit.library import Initialize, PauliEvolutionGate, UnitaryGate
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from qrmi._decompose import decompose

from .classical import ClassicalLowering, ClbitMap
from .delays import is_delay, read_delay
from .errors import BadInputError, cause_of
from .steps import Classical, Step, walk

# The gates that the statevector, density matrix and matrix product state methods all have.
_NATIVE = frozenset(
    {"id", "x", "y", "z", "h", "s", "sdg", "t", "tdg", "sx", "sxdg", "p", "r", "rx", "ry", "rz", "u"}
    | {"cx", "cy", "cz", "cp", "ecr", "swap", "rxx", "ryy", "rzz", "rzx", "ccx"}
)
# The matrix of a wider evolution takes too long to compute.
_MAX_EXACT_EVOLUTION = 12

#: Sees each operation of the user's circuit with its qubits, and returns the one to run in its place, or raises.
Admit = Callable[[Any, tuple[int, ...]], Any]


class NeedsValuesError(Exception):
    """A gate can be lowered only once its parameters are bound."""


def lower(circuit: QuantumCircuit, admit: Admit | None = None) -> tuple[list[Step], Classical]:
    """Delays are kept only with `admit`, that is on a device, where they are noise."""
    if circuit.num_input_vars:
        raise BadInputError("the circuit has input variables, which a pub cannot give values to.")
    lowering = _Lowering(circuit)
    steps = lowering.block(circuit, range(circuit.num_qubits), circuit.clbits, admit)
    return steps, lowering.bits.classical


class _Lowering:
    def __init__(self, circuit: QuantumCircuit) -> None:
        self.bits = ClassicalLowering(circuit.clbits)

    def block(
        self, circuit: QuantumCircuit, qubits: Sequence[int], clbits: Sequence[Clbit], admit: Admit | None
    ) -> list[Step]:
        qubit_of = dict(zip(circuit.qubits, qubits, strict=True))
        clbit_of = dict(zip(circuit.clbits, clbits, strict=True))
        steps: list[Step] = []
        for instruction in circuit.data:
            on = tuple(qubit_of[bit] for bit in instruction.qubits)
            if is_delay(instruction):
                steps += [Step("delay", admit(read_delay(instruction), on), on)] if admit else []
                continue
            given = instruction.operation
            operation = admit(given, on) if admit else given
            step = Step(operation.name, operation, on, tuple(clbit_of[bit] for bit in instruction.clbits))
            # A name proves nothing: users define gates of their own called "ecr" or "rzx".
            is_standard = instruction.is_standard_gate() or operation is not given
            if is_standard and operation.name in _NATIVE:
                steps.append(step)
            elif instruction.is_control_flow():
                steps += self._control_flow(step, clbit_of, admit)
            else:
                steps += self._other(step, clbit_of)
        return steps

    def _other(self, step: Step, clbit_of: ClbitMap) -> list[Step]:
        operation = step.operation
        if isinstance(operation, Measure | Reset):
            return [
                step._replace(name="measure", operation=Measure())
                if step.clbits
                else step._replace(name="reset", operation=Reset())
            ]
        if isinstance(operation, Barrier):
            return []
        if isinstance(operation, BreakLoopOp | ContinueLoopOp):
            return [Step(step.name)]
        if isinstance(operation, Store):
            return self.bits.store(operation, clbit_of)
        if isinstance(operation, UnitaryGate):
            return [step._replace(name="unitary", operation=UnitaryGate(operation.to_matrix(), check_input=False))]
        if isinstance(operation, Initialize) and len(operation.params) > 1 and not isinstance(operation.params[0], str):
            return [step]
        if isinstance(operation, PauliEvolutionGate) and not _commutes(operation.operator):
            # Its definition is a Trotter step, where Qiskit's reference primitives evolve exactly.
            if operation.num_qubits > _MAX_EXACT_EVOLUTION:
                raise BadInputError(
                    f"a PauliEvolutionGate whose terms do not commute is exact only up to {_MAX_EXACT_EVOLUTION} "
                    "qubits. Transpile or decompose the circuit to run its product formula."
                )
            if operation.is_parameterized():
                raise NeedsValuesError
            return [step._replace(name="unitary", operation=UnitaryGate(operation.to_matrix(), check_input=False))]
        return self.block(_definition(operation), step.qubits, step.clbits, None)

    def _control_flow(self, step: Step, clbit_of: ClbitMap, admit: Admit | None) -> list[Step]:
        operation = step.operation

        def inner(body: QuantumCircuit | None) -> list[Step]:
            return [] if body is None else self.block(body, step.qubits, step.clbits, admit)

        if isinstance(operation, BoxOp):
            return inner(operation.blocks[0])
        if isinstance(operation, IfElseOp | WhileLoopOp):
            condition = self.bits.condition(operation.condition, clbit_of)
            return [Step(step.name, condition=condition, blocks=tuple(inner(body) for body in operation.params))]
        if isinstance(operation, SwitchCaseOp):
            chain: list[Step] = []
            for values, body in reversed(list(operation.cases_specifier())):
                block = inner(body)
                if CASE_DEFAULT in values:
                    chain = block
                    continue
                for value in values:
                    test = self.bits.case(operation.target, value, clbit_of)
                    chain = [Step("if_else", condition=test, blocks=(block, chain))]
            return chain
        if isinstance(operation, ForLoopOp):
            values, parameter, body = operation.params
            turns = [
                inner(body.assign_parameters({parameter: value}, strict=False) if parameter else body)
                for value in values
            ]
            if any(each.name in ("break_loop", "continue_loop") for turn in turns[:1] for each in walk(turn)):
                return [Step("for_loop", (values, parameter), blocks=(inner(body),))]
            return [each for turn in turns for each in turn]
        return self._other(step, clbit_of)


def _commutes(operator: Any) -> bool:
    parts = operator if isinstance(operator, list) else [operator]
    sums = [
        SparsePauliOp.from_sparse_observable(each) if isinstance(each, SparseObservable) else each for each in parts
    ]
    paulis = SparsePauliOp.sum(sums).paulis
    overlaps = paulis.x.astype(np.float32) @ paulis.z.T.astype(np.float32)
    return not np.any((overlaps + overlaps.T) % 2)


def _definition(operation: Any) -> QuantumCircuit:
    try:
        return decompose(operation)
    except Exception as error:
        if any(getattr(value, "parameters", None) for value in getattr(operation, "params", ())):
            raise NeedsValuesError from error
        raise BadInputError(f"'{operation.name}' cannot be simulated: {cause_of(error)}.") from error
