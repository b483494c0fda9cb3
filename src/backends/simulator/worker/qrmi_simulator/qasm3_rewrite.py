"""Restates, in the small subset that Qiskit's importer takes, what its own exporter and people commonly write."""

from __future__ import annotations

import dataclasses
import re
import warnings
from typing import Any, TypeVar

from openqasm3 import ast

from .qasm3_values import Bit, NotConstantError, bits_read, evaluate, is_inert, listed, literal, reversed_slice

# A condition becomes a tree of tests on single bits, which can double in size with each.
_MAX_CONDITION_BITS = 10
# A bit that nothing writes, for loops that test their condition inside. The name is one that results leave out.
_ZERO = "_bit999999999"

_Node = TypeVar("_Node", bound=ast.QASMNode)
_Block = list[ast.Statement]
_Decision = bool | tuple[Bit, Any, Any]


class Rewriter:
    def __init__(self, statements: _Block) -> None:
        #: The declared bits, in order, with each register's size or None for a single bit.
        self.bits: dict[str, int | None] = {}
        self.aliases: set[str] = set()
        #: Qiskit's names for the control flow that has been restated as something else.
        self.restated: set[str] = set()
        #: What each name in scope stands for: a constant's value, or a gate's renamed argument.
        self._names: dict[str, ast.Expression] = {}
        #: The exporter writes `int dummy; dummy = c; switch (dummy) …`.
        self._dummies: dict[str, ast.Expression | None] = {}
        self._has_while = False
        self._is_inert: dict[object, bool] = {None: False}
        self._survey(statements)

    def prelude(self) -> _Block:
        zero = ast.ClassicalDeclaration(ast.BitType(), ast.Identifier(_ZERO))
        return self.statement(zero) if self._has_while else []

    def outermost(self, node: Any, shape: object) -> _Block:
        """As `statement`, with one look for all statements of a shape. None is no shape."""
        if shape not in self._is_inert:
            self._is_inert[shape] = is_inert(node)
        return [node] if self._is_inert[shape] and not self._names else self.statement(node)

    def statement(self, node: Any) -> _Block:
        match node:
            case ast.ConstantDeclaration():
                kind = float if isinstance(node.type, ast.FloatType | ast.AngleType) else int
                self._names[node.identifier.name] = literal(kind(evaluate(self._substitute(node.init_expression))))
                return []
            case ast.ClassicalDeclaration(type=ast.IntType(), init_expression=None) if (
                node.identifier.name in self._dummies
            ):
                return []
            case ast.ClassicalAssignment(lvalue=ast.Identifier(name=name)) if (
                name in self._dummies and node.op.name == "="
            ):
                self._dummies[name] = self._substitute(node.rvalue)
                return []
            case ast.QuantumGateDefinition():
                return [self._gate_definition(node)]
            case ast.BranchingStatement():
                return self._branch(
                    self._substitute(node.condition), self._block(node.if_block), self._block(node.else_block)
                )
            case ast.SwitchStatement():
                return self._switch(node)
            case ast.WhileLoop():
                return [self._while(node)]
            case ast.ForInLoop():
                return self._for(node)
            case ast.IODeclaration(io_identifier=ast.IOKeyword.output, type=ast.BitType()):
                return self.statement(ast.ClassicalDeclaration(node.type, node.identifier))
            case ast.Box():
                return [_changed(node, body=self._block(node.body))]
            case ast.CompoundStatement():
                return self._block(node.statements)
        node = self._substitute(node)
        if isinstance(node, ast.ClassicalDeclaration) and isinstance(node.type, ast.BitType):
            self.bits[node.identifier.name] = None if node.type.size is None else int(evaluate(node.type.size))
        if isinstance(node, ast.AliasStatement):
            self.aliases.add(node.target.name)
        return [node]

    def _survey(self, block: list[Any]) -> None:
        for index, node in enumerate(block):
            self._has_while |= isinstance(node, ast.WhileLoop)
            if isinstance(node, ast.SwitchStatement):
                before = block[index - 1] if index else None
                if isinstance(before, ast.ClassicalAssignment) and isinstance(node.target, ast.Identifier):
                    self._dummies[node.target.name] = None
                self._survey([body for _, body in node.cases] + [node.default])
            for field in ("if_block", "else_block", "block", "body", "statements"):
                self._survey(getattr(node, field, None) or [])

    def _block(self, block: _Block, names: dict[str, Any] | None = None) -> _Block:
        outer, self._names = self._names, self._names | (names or {})
        try:
            return [new for node in block for new in self.statement(node)]
        finally:
            self._names = outer

    def _gate_definition(self, node: ast.QuantumGateDefinition) -> ast.Statement:
        """The importer binds a gate's arguments in alphabetical order, and forgets unused ones: `gate g(theta, phi)`
        would get its angles swapped. So they are renamed to sort as declared, and each is used once to no effect."""
        arguments = [ast.Identifier(f"_{index:04}_{each.name}") for index, each in enumerate(node.arguments)]
        names = {old.name: new for old, new in zip(node.arguments, arguments, strict=True)}
        body = self._block(list(node.body), names | {qubit.name: qubit for qubit in node.qubits})
        zero = ast.IntegerLiteral(0)
        unused = [each for each in arguments if repr(each.name) not in repr(body)]
        nothing = [[ast.BinaryExpression(ast.BinaryOperator["*"], each, zero), zero, zero] for each in unused]
        body += [ast.QuantumGate([], ast.Identifier("U"), angles, [node.qubits[0]]) for angles in nothing]
        return _changed(node, arguments=arguments, body=body)

    def _for(self, node: ast.ForInLoop) -> _Block:
        """Unrolled where possible, for the importer does not let a loop's index choose a qubit or a bit."""
        name, values = node.identifier.name, self._substitute(node.set_declaration)
        turns = listed(values)
        if turns is None or re.search("BreakStatement|ContinueStatement", repr(node.block)):
            body = self._block(node.block, {name: node.identifier})
            return [_changed(node, set_declaration=values if turns is None else ast.DiscreteSet(turns), block=body)]
        self.restated.add("for_loop")
        return [statement for value in turns for statement in self._block(node.block, {name: value})]

    def _switch(self, node: ast.SwitchStatement) -> _Block:
        self.restated.add("switch_case")
        dummy = self._dummies.get(node.target.name) if isinstance(node.target, ast.Identifier) else None
        target = dummy or self._substitute(node.target)
        chain = self.statement(node.default) if node.default else []
        for values, body in reversed(node.cases):
            block = self.statement(body)
            for value in values:
                test = ast.BinaryExpression(ast.BinaryOperator["=="], target, self._substitute(value))
                chain = self._branch(test, block, chain)
        return chain

    def _while(self, node: ast.WhileLoop) -> ast.Statement:
        condition, body = self._substitute(node.while_condition), self._block(node.block)
        if self._is_native(condition):
            return _changed(node, while_condition=condition, block=body)
        always = ast.UnaryExpression(ast.UnaryOperator["!"], ast.Identifier(_ZERO))
        return _changed(node, while_condition=always, block=self._branch(condition, body, [ast.BreakStatement()]))

    def _branch(self, condition: ast.Expression, then: _Block, otherwise: _Block) -> _Block:
        if isinstance(condition, ast.BinaryExpression) and condition.op.name == "!=":
            condition, then, otherwise = _changed(condition, op=ast.BinaryOperator["=="]), otherwise, then
        if self._is_native(condition):
            return [ast.BranchingStatement(condition, then, otherwise)]
        bits = bits_read(condition, self.bits)
        if len(bits) > _MAX_CONDITION_BITS:
            raise ValueError(f"this condition reads {len(bits)} bits, and text allows {_MAX_CONDITION_BITS}. Send QPY")

        def decide(known: dict[Bit, int]) -> _Decision:
            if len(known) == len(bits):
                return bool(evaluate(condition, self.bits, known))
            bit = bits[len(known)]
            one, zero = decide({**known, bit: 1}), decide({**known, bit: 0})
            return one if one == zero else (bit, one, zero)

        def write(decision: _Decision) -> _Block:
            if isinstance(decision, bool):
                return then if decision else otherwise
            (name, index), one, zero = decision
            bit: ast.Expression = ast.Identifier(name)
            if index is not None:
                bit = ast.IndexExpression(bit, [ast.IntegerLiteral(index)])
            return [ast.BranchingStatement(bit, write(one), write(zero))]

        return write(decide({}))

    def _is_native(self, condition: ast.Expression) -> bool:
        """Whether the importer takes it as it is, or else is the one to judge it, as with an alias."""
        match condition:
            case ast.BinaryExpression(lhs=ast.Identifier(name=name), rhs=ast.IntegerLiteral() | ast.BitstringLiteral()):
                size = self.bits.get(name)
                if size and condition.op.name == "==" and evaluate(condition.rhs) < 2**size:
                    return True
            case ast.UnaryExpression(expression=inner) if condition.op.name == "!":
                return self._is_bit(inner) or not self._is_known(inner)
        return self._is_bit(condition) or not self._is_known(condition)

    def _is_bit(self, node: ast.Expression) -> bool:
        return isinstance(node, ast.IndexExpression) or (
            isinstance(node, ast.Identifier) and not self.bits.get(node.name)
        )

    def _is_known(self, node: ast.Expression) -> bool:
        try:
            evaluate(node, self.bits, dict.fromkeys(bits_read(node, self.bits), 1))
        except NotConstantError:
            return False
        return True

    def _substitute(self, node: Any) -> Any:
        """A copy with constants filled in, and with functions and powers of constants worked out."""
        if isinstance(node, list):
            nodes = [self._substitute(each) for each in node]
            # The importer miscounts the end of a slice that runs backwards.
            return reversed_slice(nodes[0]) or nodes if len(nodes) == 1 else nodes
        if isinstance(node, ast.Identifier):
            return self._names.get(node.name, node)
        if not isinstance(node, ast.QASMNode):
            return node
        # The name of a gate, a function or a declaration is no use of a constant.
        fields = {
            k: self._substitute(v)
            for k, v in vars(node).items()
            if k not in ("name", "identifier", "span", "annotations")
        }
        node = _changed(node, **fields)
        match node:
            case ast.BinaryExpression(lhs=ast.IntegerLiteral(value=one), rhs=ast.IntegerLiteral(value=other)):
                if node.op.name == "/" and other and one % other:
                    warnings.warn(
                        f"In OpenQASM 3, {one}/{other} is {one // other}: integers divide to an integer.", stacklevel=1
                    )
        if isinstance(node, ast.FunctionCall) or (
            isinstance(node, ast.BinaryExpression) and node.op.name in ("**", "%")
        ):
            try:
                return literal(evaluate(node))
            except NotConstantError:
                return node
        return node


def _changed(node: _Node, **fields: Any) -> _Node:
    copy = dataclasses.replace(node, **fields)
    copy.span = node.span
    return copy
