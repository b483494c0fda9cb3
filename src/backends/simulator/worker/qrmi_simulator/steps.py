"""A circuit as a plain list of steps, in which every block names bits as the whole circuit does.

Aer takes a condition's registers as it finds them, even in a block that has bits of its own, and may move gates into
a block that does not span their qubits. Circuits rebuilt from steps give it no occasion for either.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from qiskit import QuantumCircuit
from qiskit.circuit import (
    BreakLoopOp,
    ClassicalRegister,
    Clbit,
    ContinueLoopOp,
    ForLoopOp,
    IfElseOp,
    QuantumRegister,
    WhileLoopOp,
)
from qiskit.circuit.classical import expr

Condition: TypeAlias = tuple[Clbit | ClassicalRegister, int] | expr.Expr

#: A qubit that the user's circuit does not have, and on which no observable acts.
SCRATCH = -1

#: Steps that by themselves leave a qubit in its first state. A scheduled circuit has delays on every qubit.
_PASSIVE = ("delay", "reset")


class Step(NamedTuple):
    name: str
    #: The Qiskit operation. For "for_loop", the values and the parameter; for other control flow, nothing.
    operation: Any = None
    qubits: tuple[int, ...] = ()
    clbits: tuple[Clbit, ...] = ()
    condition: Condition | None = None
    blocks: tuple[list[Step], ...] = ()


@dataclass
class Classical:
    """The classical side of a circuit, which all its blocks share."""

    clbits: list[Clbit]
    registers: list[ClassicalRegister] = field(default_factory=list)


def walk(steps: Sequence[Step]) -> Iterator[Step]:
    for step in steps:
        yield step
        for block in step.blocks:
            yield from walk(block)


def qubits_in_use(steps: Sequence[Step]) -> list[int]:
    return sorted({qubit for step in walk(steps) if step.name not in _PASSIVE for qubit in step.qubits})


def renumber(steps: Sequence[Step], layout: Sequence[int]) -> list[Step]:
    """Moves qubit `layout[i]` to `i`. It drops what happens to other qubits, and resets of qubits not yet used."""
    places = {qubit: place for place, qubit in enumerate(layout)}

    def move(block: Sequence[Step]) -> list[Step]:
        return [
            step._replace(qubits=tuple(places[q] for q in step.qubits), blocks=tuple(map(move, step.blocks)))
            for step in block
            if all(qubit in places for qubit in step.qubits)
        ]

    used: set[int] = set()
    kept = []
    for step in move(steps):
        if step.name not in _PASSIVE or not used.isdisjoint(step.qubits):
            used.update(qubit for inner in walk([step]) for qubit in inner.qubits)
            kept.append(step)
    return kept


def is_static(steps: Sequence[Step]) -> bool:
    """Whether the state before the measurements is the same in every shot."""
    used: set[int] = set()
    measured: set[int] = set()
    for step in steps:
        if step.blocks or step.name == "reset" or not measured.isdisjoint(step.qubits):
            return False
        if step.name == "initialize" and not used.isdisjoint(step.qubits):
            return False
        (measured if step.name == "measure" else used).update(step.qubits)
    return True


def assemble(steps: Sequence[Step], width: int, classical: Classical) -> QuantumCircuit:
    qubits = QuantumRegister(max(width, 1), "_qubits")

    def build(block: Sequence[Step]) -> QuantumCircuit:
        circuit = QuantumCircuit(qubits, classical.clbits, *classical.registers)
        for step in block:
            if step.blocks or step.name in ("break_loop", "continue_loop"):
                circuit.append(control_flow(step), circuit.qubits, circuit.clbits, copy=False)
            else:
                circuit.append(step.operation, step.qubits, step.clbits, copy=False)
        return circuit

    def control_flow(step: Step) -> Any:
        bodies = [build(block) for block in step.blocks]
        if step.name == "if_else":
            return IfElseOp(step.condition, bodies[0], bodies[1] if step.blocks[1] else None)
        if step.name == "while_loop":
            return WhileLoopOp(step.condition, bodies[0])
        if step.name == "for_loop":
            values, parameter = step.operation
            return ForLoopOp(values, parameter if parameter in bodies[0].parameters else None, bodies[0])
        return (BreakLoopOp if step.name == "break_loop" else ContinueLoopOp)(len(qubits), len(classical.clbits))

    return build(steps)
