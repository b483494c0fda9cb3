"""Makes a dynamic circuit unitary, so that its expectation values can be exact.

A measurement copies its qubit to a new wire, a reset moves the qubit to one, and a branch becomes gates controlled by
a wire that holds its condition. The qubits are then in the same state as on average over all outcomes.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Clbit
from qiskit.circuit.classical import expr, types
from qiskit.circuit.library import SwapGate, XGate

from .lowering import lower
from .operators import BINARY
from .steps import Condition, Step

# A condition is worked out for every value of its bits.
_MAX_CONDITION_BITS = 10
_SPELLINGS = {
    "EQUAL": "==",
    "NOT_EQUAL": "!=",
    "LESS": "<",
    "LESS_EQUAL": "<=",
    "GREATER": ">",
    "GREATER_EQUAL": ">=",
    "LOGIC_AND": "&&",
    "LOGIC_OR": "||",
    "BIT_AND": "&",
    "BIT_OR": "|",
    "BIT_XOR": "^",
}

#: A wire and the value that it must have, or None outside any branch.
_Guard = tuple[int, int] | None


class NotExactError(Exception):
    """Its text completes "precision 0 is not possible for …"."""


def defer_measurements(steps: Sequence[Step], width: int) -> tuple[list[Step], list[int]]:
    """Unitary steps, and the wire on which each qubit ends."""
    deferral = _Deferral(width)
    deferral.block(steps, None)
    return deferral.steps, deferral.wire_of


class _Deferral:
    def __init__(self, width: int) -> None:
        self.steps: list[Step] = []
        self.wire_of = list(range(width))
        self._wires = itertools.count(width)
        #: A bit that is not here is 0.
        self._bits: dict[Clbit, int] = {}

    def block(self, steps: Sequence[Step], guard: _Guard) -> None:
        for step in steps:
            wires = [self.wire_of[qubit] for qubit in step.qubits]
            if step.name == "if_else" and step.condition is not None:
                self._branch(step.condition, step.blocks, guard)
            elif step.name == "measure":
                self._measure(wires[0], step.clbits[0], guard)
            elif step.name == "reset" and guard:
                self._gate(SwapGate(), [wires[0], next(self._wires)], guard)
            elif step.name in ("reset", "initialize") and not guard:
                for qubit in step.qubits:
                    self.wire_of[qubit] = next(self._wires)
                if step.name == "initialize":
                    self.steps.append(step._replace(qubits=tuple(self.wire_of[qubit] for qubit in step.qubits)))
            elif step.blocks or step.name == "initialize":
                raise NotExactError(f"a circuit with this use of '{step.name}'")
            else:
                self._gate(step.operation, wires, guard)

    def _measure(self, wire: int, bit: Clbit, guard: _Guard) -> None:
        record = next(self._wires)
        self._flip(record, {wire: 1}, guard)
        if guard and bit in self._bits:
            self._flip(record, {self._bits[bit]: 1}, (guard[0], 1 - guard[1]))
        self._bits[bit] = record

    def _branch(self, condition: Condition, blocks: Sequence[Sequence[Step]], guard: _Guard) -> None:
        test = condition if isinstance(condition, expr.Expr) else None
        read = [variable.var for variable in expr.iter_vars(test)] if test else [condition[0]]
        bits = list(dict.fromkeys(bit for each in read for bit in _bits_of(each) if bit in self._bits))
        if len(bits) > _MAX_CONDITION_BITS:
            raise NotExactError(f"a condition on more than {_MAX_CONDITION_BITS} measured bits")
        holds = []
        for value in range(2 ** len(bits)):
            known = {bit: value >> place & 1 for place, bit in enumerate(bits)}
            holds.append(bool(_evaluate(test, known)) if test else _read(condition[0], known) == condition[1])

        # Both guards are worked out first, since the first block may measure into the condition's bits.
        wires = [self._bits[bit] for bit in bits]
        taken = [[value for value, outcome in enumerate(holds) if outcome == wanted] for wanted in (True, False)]
        branches = [(block, values) for block, values in zip(blocks, taken, strict=True) if block and values]
        for block, inner in [(block, self._guard(wires, values, guard)) for block, values in branches]:
            self.block(block, inner)

    def _guard(self, wires: list[int], values: list[int], outer: _Guard) -> _Guard:
        """For where `outer` holds and `wires` have one of `values`."""
        if len(values) == 2 ** len(wires):
            return outer
        if len(wires) == 1 and outer is None:
            return wires[0], values[0]
        flag = next(self._wires)
        for value in values:
            self._flip(flag, {wire: value >> place & 1 for place, wire in enumerate(wires)}, outer)
        return flag, 1

    def _flip(self, wire: int, controls: dict[int, int], guard: _Guard) -> None:
        """The guard's wire may be one of the controls, and may contradict it."""
        if guard is None or controls.setdefault(*guard) == guard[1]:
            self._controlled(XGate(), [wire], controls)

    def _gate(self, gate: Any, wires: list[int], guard: _Guard) -> None:
        if guard is None:
            self.steps.append(Step(gate.name, gate, tuple(wires)))
        else:
            self._controlled(gate, wires, dict([guard]))

    def _controlled(self, gate: Any, wires: list[int], controls: Mapping[int, int]) -> None:
        state = sum(value << place for place, value in enumerate(controls.values()))
        alone = QuantumCircuit(len(controls) + len(wires))
        alone.append(gate.control(len(controls), ctrl_state=state, annotated=False), alone.qubits)
        places = [*controls, *wires]
        self.steps += [step._replace(qubits=tuple(places[at] for at in step.qubits)) for step in lower(alone)[0]]


def _bits_of(resource: Any) -> list[Clbit]:
    return [resource] if isinstance(resource, Clbit) else list(resource)


def _read(resource: Any, known: Mapping[Clbit, int]) -> int:
    return sum(known.get(bit, 0) << place for place, bit in enumerate(_bits_of(resource)))


def _evaluate(node: Any, known: Mapping[Clbit, int]) -> int:
    if isinstance(node, expr.Var):
        return _read(node.var, known)
    mask = (1 << (1 if node.type.kind is types.Bool else int(node.type.width))) - 1
    if isinstance(node, expr.Value):
        return int(node.value)
    if isinstance(node, expr.Cast):
        value = _evaluate(node.operand, known)
        return int(bool(value)) if node.type.kind is types.Bool else value & mask
    if isinstance(node, expr.Unary) and node.op.name in ("BIT_NOT", "LOGIC_NOT"):
        return ~_evaluate(node.operand, known) & mask
    if node.op.name not in _SPELLINGS:
        raise NotExactError(f"a condition that uses {node.op.name.lower()}")
    return int(BINARY[_SPELLINGS[node.op.name]](_evaluate(node.left, known), _evaluate(node.right, known))) & mask
