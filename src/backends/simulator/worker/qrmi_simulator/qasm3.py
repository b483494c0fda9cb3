"""Reads OpenQASM 3 with Qiskit's importer, keeping what that loses: lines, declared order and names."""

from __future__ import annotations

import contextlib
import io
import re
from collections.abc import Iterator
from typing import Any

import openqasm3
from openqasm3 import ast
from qiskit import QuantumCircuit
from qiskit.circuit import Clbit
from qiskit_qasm3_import import convert

from .errors import BadInputError, cause_of
from .qasm3_flat import load_flat
from .qasm3_rewrite import Rewriter
from .qasm3_shapes import RefusedPieceError, Statement, parse_by_shape
from .readings import Fields, parameters_named


def load_qasm3(text: str) -> Fields:
    return load_flat(text, load_by_shape) or load_by_shape(text)


def load_by_shape(text: str) -> Fields:
    try:
        return _convert(parse_by_shape(text, _parse))
    except RefusedPieceError as refusal:
        # A mistake is found sooner without all that precedes it. If there is none, a cut was in a wrong place.
        _parse(refusal.rest)
    except BadInputError as error:
        # Only the line of the statement at fault is known, and the importer may name another's.
        if "efinition on line" not in str(error):
            raise
    return load_whole(text)


def load_whole(text: str) -> Fields:
    """The plain way, in which every statement is put to the parser."""
    return _convert([Statement(node) for node in _parse(text).statements])


def _convert(statements: list[Statement]) -> Fields:
    rewriter = Rewriter([each.node for each in statements])
    current: Statement | None = None

    def rewritten() -> Iterator[ast.Statement]:
        nonlocal current
        yield from rewriter.prelude()
        for current in statements:
            yield from rewriter.outermost(current.node, current.shape)

    try:
        circuit = convert(ast.Program(rewritten()))  # type: ignore[arg-type]
    except MemoryError:
        raise
    except Exception as error:
        place = re.match(r"(\d+),\d+: (.*)", cause_of(error))
        cause = place[2] if place else cause_of(error)
        cause = re.sub(r"node of type (\w+) is not supported", r"Qiskit cannot import a \1", cause)
        line = current.offset + (int(place[1]) if place else current.node.span.start_line) if current else None
        raise BadInputError(f"in OpenQASM 3: {cause}.", line) from error

    # Qiskit sorts parameters by name, and the exporter's `_θ_10_` sorts before `_θ_2_`.
    inputs = [
        each.identifier.name
        for each, _, _ in statements
        if isinstance(each, ast.IODeclaration) and each.io_identifier is ast.IOKeyword.input
    ]
    parameters = parameters_named(circuit, inputs)
    return circuit, parameters, _registers(circuit, rewriter), circuit.layout is not None, frozenset(rewriter.restated)


def _parse(text: str) -> ast.Program:
    try:
        # ANTLR prints each mistake as well as raising it.
        with contextlib.redirect_stderr(io.StringIO()):
            return openqasm3.parse(text)
    except (openqasm3.parser.QASM3ParsingError, RecursionError) as error:
        reason: Any = error.__cause__.args[0] if error.__cause__ and error.__cause__.args else None
        if token := getattr(reason, "offendingToken", None):
            found = "the text ends too early" if token.text == "<EOF>" else f"unexpected '{token.text[:40]}'"
            start = getattr(reason, "startToken", None) or token
            begun = f" in the statement that begins on line {start.line}" if start.line != token.line else ""
            raise BadInputError(f"broken OpenQASM 3: {found}{begun}.", token.line) from error
        place = re.match(r"L(\d+):C\d+: (.*)", str(error))
        line, cause = (int(place[1]), place[2]) if place else (None, cause_of(error))
        # An invisible character, such as the no-break space of text copied from a web page, needs its number.
        cause = re.sub(r"token recognition error at: '(.*)'", _unexpected, cause)
        raise BadInputError(f"broken OpenQASM 3: {cause}.", line) from error


def _unexpected(match: re.Match[str]) -> str:
    text = match[1]
    return f"unexpected '{text}'" if text.isprintable() else f"unexpected character U+{ord(text[0]):04X}"


def _registers(circuit: QuantumCircuit, rewriter: Rewriter) -> dict[str, list[Clbit]]:
    """The importer renames `Meas` to `esc_Meas`, and gives `bit c;` no name. It makes bits in the order declared."""
    bits = iter(circuit.clbits)
    declared = {name: [next(bits) for _ in range(size or 1)] for name, size in rewriter.bits.items()}
    known = list(declared.values())
    aliases = {
        each.name: list(each) for each in circuit.cregs if each.name in rewriter.aliases or list(each) not in known
    }
    # The exporter calls bits that are in no register `_bit0` and so on, and Qiskit's primitives do not report those.
    return {name: each for name, each in declared.items() if not re.fullmatch(r"_bit\d+", name)} | aliases
