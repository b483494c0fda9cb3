"""Works out OpenQASM 3 expressions, given the values of the bits in them."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

from openqasm3 import ast

from .operators import BINARY

#: A register's name and an index into it, or a single bit's name and None.
Bit = tuple[str, int | None]
Sizes = Mapping[str, int | None]

_MAX_MEMBERS = 100_000
_CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau, "euler": math.e, "\u2107": math.e}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt")},
    **{f"arc{name}": getattr(math, f"a{name}") for name in ("sin", "cos", "tan")},
    "floor": lambda value: float(math.floor(value)),
    "ceiling": lambda value: float(math.ceil(value)),
}
_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "%": operator.mod,
    # As in the importer, integers divide to an integer.
    "/": lambda one, other: one // other if isinstance(one, int) and isinstance(other, int) else one / other,
    "**": lambda one, other: one**other if isinstance(other, int) and 0 <= other <= 1024 else math.pow(one, other),
}
_INERT = (
    *(ast.QuantumGate, ast.QuantumMeasurementStatement, ast.QuantumReset, ast.QuantumBarrier, ast.DelayInstruction),
    *(ast.IODeclaration, ast.FloatType, ast.AngleType, ast.QuantumGateModifier, ast.QuantumMeasurement),
    *(ast.Identifier, ast.IndexedIdentifier, ast.UnaryExpression, ast.BinaryExpression),
    *(ast.IntegerLiteral, ast.FloatLiteral, ast.DurationLiteral),
)


class NotConstantError(ValueError):
    """The expression has an input, an alias or something else that only the importer can resolve."""


def literal(value: float) -> ast.Expression:
    return ast.IntegerLiteral(int(value)) if isinstance(value, int) else ast.FloatLiteral(value)


def listed(node: Any) -> list[ast.Expression] | None:
    """The members of a set, or of a range with both its ends, if they are constants."""
    try:
        if isinstance(node, ast.DiscreteSet):
            return [literal(evaluate(value)) for value in node.values]
        start, end, step = evaluate(node.start), evaluate(node.end), evaluate(node.step) if node.step else 1
    except (NotConstantError, AttributeError):
        return None
    values = range(start, end + (1 if step > 0 else -1), step)
    if len(values) > _MAX_MEMBERS:
        raise ValueError(f"this range has {len(values)} values, and the limit is {_MAX_MEMBERS}")
    return [literal(value) for value in values]


def reversed_slice(node: Any) -> ast.DiscreteSet | None:
    """The indices of a slice whose step is negative, or None for anything else."""
    if not isinstance(node, ast.RangeDefinition) or node.step is None or evaluate(node.step) > 0:
        return None
    indices = listed(node)
    if not indices or min(evaluate(node.start), evaluate(node.end)) < 0:
        raise ValueError("a slice that runs backwards needs both of its ends, counted from 0")
    return ast.DiscreteSet(indices)


def is_inert(node: Any) -> bool:
    """Whether this is a simple statement, or a part of one, that has nothing to work out whatever its numbers are."""
    match node:
        case list():
            return all(map(is_inert, node))
        case ast.BinaryExpression(lhs=ast.IntegerLiteral(), rhs=ast.IntegerLiteral()):
            return False
        case ast.BinaryExpression() if node.op.name in ("**", "%"):
            return False
        case ast.IODeclaration(io_identifier=ast.IOKeyword.output):
            return False
        case ast.QASMNode():
            return isinstance(node, _INERT) and all(map(is_inert, vars(node).values()))
    return True


def bits_read(node: Any, sizes: Sizes) -> list[Bit]:
    match node:
        case ast.IndexExpression(collection=ast.Identifier(name=name), index=[index]) if size := sizes.get(name):
            at = evaluate(index)
            if not -size <= at < size:
                raise ValueError(f"{name} has no bit {at}")
            return [(name, at % size)]
        case ast.Identifier(name=name) if name in sizes:
            return [(name, at) for at in range(size)] if (size := sizes[name]) else [(name, None)]
        case ast.UnaryExpression(expression=inner) | ast.Cast(argument=inner):
            return bits_read(inner, sizes)
        case ast.BinaryExpression():
            return list(dict.fromkeys(bits_read(node.lhs, sizes) + bits_read(node.rhs, sizes)))
    return []


def evaluate(node: Any, sizes: Sizes | None = None, bits: Mapping[Bit, int] | None = None) -> Any:
    return _evaluate(node, sizes or {}, bits or {})[0]


def _evaluate(node: Any, sizes: Sizes, bits: Mapping[Bit, int]) -> tuple[Any, int | None]:
    """The value, and its width in bits if it has one: `~` and `<<` keep to that."""
    match node:
        case ast.IntegerLiteral() | ast.FloatLiteral():
            return node.value, None
        case ast.BooleanLiteral():
            return int(node.value), 1
        case ast.BitstringLiteral():
            return node.value, node.width
        case ast.Identifier(name=name) if name in _CONSTANTS:
            return _CONSTANTS[name], None
        case ast.Identifier() | ast.IndexExpression() if read := bits_read(node, sizes):
            return sum(bits[bit] << place for place, bit in enumerate(read)), len(read)
        case ast.FunctionCall(arguments=[argument]) if node.name.name in _FUNCTIONS:
            return _FUNCTIONS[node.name.name](_evaluate(argument, sizes, bits)[0]), None
        case ast.Cast(type=ast.BoolType()):
            return int(bool(_evaluate(node.argument, sizes, bits)[0])), 1
        case ast.Cast(type=ast.UintType() | ast.IntType() as kind):
            value = int(_evaluate(node.argument, sizes, bits)[0])
            if kind.size is None:
                return value, None
            size = evaluate(kind.size)
            lowest = -(2 ** (size - 1)) if isinstance(kind, ast.IntType) else 0
            return (value - lowest) % 2**size + lowest, size if lowest == 0 else None
        case ast.UnaryExpression():
            value, width = _evaluate(node.expression, sizes, bits)
            if node.op.name == "!":
                return int(not value), 1
            return (_within(~value, width), width) if node.op.name == "~" else (-value, None)
        case ast.BinaryExpression():
            (one, width), (other, other_width) = _evaluate(node.lhs, sizes, bits), _evaluate(node.rhs, sizes, bits)
            if node.op.name in _ARITHMETIC:
                return _ARITHMETIC[node.op.name](one, other), None
            value = BINARY[node.op.name](one, other)
            if isinstance(value, bool):
                return int(value), 1
            if node.op.name in ("<<", ">>"):
                return _within(value, width), width
            return value, max(width or 0, other_width or 0) or None
    raise NotConstantError("this expression is not a constant")


def _within(value: int, width: int | None) -> int:
    return value if width is None else value & ((1 << width) - 1)
