"""Restates a circuit's classical computing in terms of plain bits.

Aer has no Boolean variables, shifts or indexing, and may move a store across a branch. So a variable becomes hidden
bits, a shift becomes another view of bits, and a store becomes measurements of a scratch qubit.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from qiskit.circuit import ClassicalRegister, Clbit, Measure, Reset, Store
from qiskit.circuit.classical import expr, types
from qiskit.circuit.library import XGate

from .errors import BadInputError
from .steps import SCRATCH, Classical, Condition, Step

#: From a block's own bits to those of the whole circuit.
ClbitMap = Mapping[Clbit, Clbit]


class ClassicalLowering:
    def __init__(self, clbits: Sequence[Clbit]) -> None:
        self.classical = Classical(list(clbits))
        self._variables: dict[expr.Var, list[Clbit]] = {}

    def condition(self, condition: Condition, outer: ClbitMap) -> Condition:
        if isinstance(condition, expr.Expr):
            return self._expression(condition, outer)
        resource, value = condition
        bits = self._bits(expr.lift(resource), outer)
        return (bits[0] if isinstance(resource, Clbit) else self._register(bits), value)

    def case(self, target: Any, value: int, outer: ClbitMap) -> Condition:
        """The condition under which a switch takes the case `value`."""
        if not isinstance(target, expr.Expr):
            return self.condition((target, value), outer)
        constant = expr.lift(bool(value) if target.type.kind is types.Bool else value, target.type)
        return self.condition(expr.equal(target, constant), outer)

    def store(self, store: Store, outer: ClbitMap) -> list[Step]:
        targets, value = self._bits(store.lvalue, outer), self._expression(store.rvalue, outer)
        if value.type.kind is types.Bool:
            return _write(targets[0], value)
        # By way of other bits, since the value may depend on those that it replaces.
        copies = self._new_bits(len(targets))
        tests = [expr.not_equal(expr.bit_and(value, 1 << place), 0) for place in range(len(targets))]
        writes = [*zip(copies, tests, strict=True), *zip(targets, [(copy, 1) for copy in copies], strict=True)]
        return [step for bit, test in writes for step in _write(bit, test)]

    def _expression(self, node: Any, outer: ClbitMap) -> Any:
        if node.type.kind not in (types.Bool, types.Uint):
            raise BadInputError(f"the simulator computes with bits and unsigned integers, not with {node.type}.")
        if isinstance(node, expr.Var | expr.Index) or _is_shift(node):
            bits = self._bits(node, outer)
            return expr.Var(bits[0] if node.type.kind is types.Bool else self._register(bits), node.type)
        if isinstance(node, expr.Unary):
            return expr.Unary(node.op, self._expression(node.operand, outer), node.type)
        if isinstance(node, expr.Binary):
            left, right = self._expression(node.left, outer), self._expression(node.right, outer)
            return expr.Binary(node.op, left, right, node.type)
        if isinstance(node, expr.Cast):
            return expr.Cast(self._expression(node.operand, outer), node.type, node.implicit)
        return node

    def _bits(self, node: Any, outer: ClbitMap) -> list[Clbit]:
        """The bits that an expression consists of, lowest first."""
        if isinstance(node, expr.Var) and node.standalone:
            if node not in self._variables:
                self._variables[node] = self._new_bits(1 if node.type.kind is types.Bool else node.type.width)
            return self._variables[node]
        if isinstance(node, expr.Var):
            return [outer.get(bit, bit) for bit in ([node.var] if isinstance(node.var, Clbit) else node.var)]
        if isinstance(node, expr.Index) and isinstance(node.index, expr.Value):
            bits = self._bits(node.target, outer)
            if node.index.value >= len(bits):
                raise BadInputError(f"the index {node.index.value} is beyond a register of {len(bits)} bits.")
            return [bits[node.index.value]]
        if _is_shift(node) and isinstance(node.right, expr.Value):
            bits = self._bits(node.left, outer)
            zeros = self._new_bits(min(node.right.value, len(bits)))
            return (zeros + bits)[: len(bits)] if node.op.name == "SHIFT_LEFT" else bits[len(zeros) :] + zeros
        raise BadInputError("the simulator can shift or index only a register or a variable, and only by a constant.")

    def _new_bits(self, count: int) -> list[Clbit]:
        bits = [Clbit() for _ in range(count)]
        self.classical.clbits += bits
        return bits

    def _register(self, bits: list[Clbit]) -> ClassicalRegister:
        registers = self.classical.registers
        if not any(list(each) == bits for each in registers):
            registers.append(ClassicalRegister(name=f"_register{len(registers)}", bits=bits))
        return next(each for each in registers if list(each) == bits)


def _is_shift(node: Any) -> bool:
    return isinstance(node, expr.Binary) and node.op.name in ("SHIFT_LEFT", "SHIFT_RIGHT")


def _write(bit: Clbit, test: Condition) -> list[Step]:
    return [
        Step("reset", Reset(), (SCRATCH,)),
        Step("if_else", condition=test, blocks=([Step("x", XGate(), (SCRATCH,))], [])),
        Step("measure", Measure(), (SCRATCH,), (bit,)),
    ]
