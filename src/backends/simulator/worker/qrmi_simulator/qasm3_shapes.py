"""Spares OpenQASM's reference parser, which takes milliseconds over each statement, all that it has seen before.

Thousands of gates come in a few shapes, such as `rz(#) q[#];`. The parser reads each shape, and its tree is filled in
with each statement's numbers. Nothing here knows the grammar: a cut in a wrong place leaves a piece that the parser
refuses.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from openqasm3 import ast

Parse = Callable[[str], ast.Program]
_Fill = Callable[[Sequence[str]], Any]

# In such a line, a `;` may be no end of a statement and a `//` no start of a comment.
_OPAQUE = re.compile(r'"|/\*|\*/|pragma|@\S')
_COMMENT = re.compile(r"//[^\r\n]*")
_AFTER_SEMICOLON = re.compile(r"(?<=;)(?=.*\S)")
_GOES_ON = re.compile(r"\s*(else\b|/|$)")
# The digits in a name, or a decimal number. A type's size stays in the shape, as the parser judges it.
_NUMBER = re.compile(r"([0-9](?<![0-9].)(?<!float\[.)(?<!angle\[.)[0-9]*(?:\.[0-9]+)?(?:[eE][-+][0-9]+)?)")
_FIRST_MARK = 7_000_000
_MARK = re.compile(r"7[0-9]{6}")


class Statement(NamedTuple):
    #: Its tree may share nodes with others.
    node: Any
    #: The number of lines before the one that the tree's spans call the first.
    offset: int = 0
    #: Statements of one shape differ only in their numbers and in the digits of their names.
    shape: object = None


class RefusedPieceError(Exception):
    def __init__(self, rest: str) -> None:
        #: The text with blank lines for what has been read, but for the last piece of that.
        self.rest = rest


def parse_by_shape(text: str, parse: Parse) -> list[Statement]:
    """The statements that `parse` would find in the whole text."""
    pieces, shapes = list(_cut(text)), _Shapes(parse)
    known: dict[str, tuple[list[Any], object]] = {}
    statements: list[Statement] = []
    offset = 0
    for index, piece in enumerate(pieces):
        if piece not in known:
            try:
                known[piece] = shapes.read(piece) if index else (parse(piece).statements, None)
            except MemoryError:
                raise
            except Exception as error:
                start = max(index - 1, 0)
                blank = "\n" * sum(each.count("\n") for each in pieces[:start])
                raise RefusedPieceError(blank + "".join(pieces[start:])) from error
        nodes, shape = known[piece] if index else known.pop(piece)
        for node in nodes:
            statements.append(Statement(node, offset, shape))
        offset += piece.count("\n")
    return statements


def _cut(text: str) -> Iterator[str]:
    """Pieces that seem to be whole statements. Together they are the text, less some comments."""
    piece: list[str] = []
    depth, is_whole = 0, False
    for part in _parts(text):
        if is_whole and not _GOES_ON.match(part):
            yield "".join(piece)
            piece = []
        piece.append(part)
        if code := part.rstrip():
            if "{" in code or "}" in code or "*" in code:
                depth += code.count("{") + code.count("/*") - code.count("}") - code.count("*/")
            is_whole = depth == 0 and (code[-1] in ";}" or (is_whole and code.lstrip()[0] == "/"))
    yield "".join(piece)


def _parts(text: str) -> Iterator[str]:
    for line in re.findall(r"[^\n]*\n|[^\n]+", text):
        if (line.count(";") < 2 and "//" not in line) or _OPAQUE.search(line):
            yield line
        else:
            yield from _AFTER_SEMICOLON.split(_COMMENT.sub("", line))


class _Shapes:
    def __init__(self, parse: Parse) -> None:
        self._parse = parse
        self._seen: set[tuple[Any, ...]] = set()
        self._fills: dict[tuple[Any, ...], _Fill | None] = {}

    def read(self, piece: str) -> tuple[list[Any], object]:
        """The piece's statements, and the shape of a lone one."""
        parts = _NUMBER.split(piece)
        numbers = parts[1::2]
        parts[1::2] = map(str.isdigit, numbers)
        shape = tuple(parts)
        if shape in self._seen and shape not in self._fills:
            self._fills[shape] = self._learn(shape)
        if fill := self._fills.get(shape):
            nodes = fill(numbers)
            return nodes, fill if len(nodes) == 1 else None
        program = self._parse(piece)
        if program.version is not None:
            raise ValueError("only the first statement can give the version")
        self._seen.add(shape)
        return program.statements, None

    def _learn(self, shape: tuple[Any, ...]) -> _Fill | None:
        """Has the shape parsed with a mark for each number. None unless the tree shows each mark once and whole."""
        marks = [f"{_FIRST_MARK + at}{'' if is_whole else '.5'}" for at, is_whole in enumerate(shape[1::2])]
        parts = list(shape)
        parts[1::2] = marks
        found: list[int] = []
        try:
            statements = self._parse("".join(parts)).statements
            fill = _filler(statements, marks, found)
        except MemoryError:
            raise
        except Exception:
            return None
        return (fill or (lambda _: statements)) if sorted(found) == list(range(len(marks))) else None


def _filler(node: Any, marks: list[str], found: list[int]) -> _Fill | None:
    """What makes a copy of `node` with numbers for its marks, or None if it has none. Adds those to `found`."""
    if isinstance(node, list):
        members = [(each, _filler(each, marks, found)) for each in node]
        if not any(fill for _, fill in members):
            return None
        return lambda numbers: [fill(numbers) if fill else each for each, fill in members]
    if not isinstance(node, ast.QASMNode) or isinstance(node, ast.ClassicalType):
        return None
    if isinstance(node, ast.Identifier):
        fills = {"name": _name_filler(node.name, marks, found)}
    elif isinstance(node, ast.IntegerLiteral | ast.FloatLiteral | ast.DurationLiteral):
        fills = {"value": _value_filler(node.value, marks, found)}
    else:
        fills = {name: _filler(value, marks, found) for name, value in vars(node).items()}
    changes = [(name, fill) for name, fill in fills.items() if fill]
    kind, fields = type(node), vars(node)

    def filled(numbers: Sequence[str]) -> Any:
        copy = object.__new__(kind)
        copy.__dict__ = own = fields.copy()
        for name, fill in changes:
            own[name] = fill(numbers)
        return copy

    return filled if changes else None


def _name_filler(name: str, marks: list[str], found: list[int]) -> _Fill | None:
    places = [marks.index(mark) for mark in _MARK.findall(name)]
    found += places
    pattern = _MARK.sub("{{{}}}", name).format(*places)
    return (lambda numbers: pattern.format(*numbers)) if places else None


def _value_filler(value: float, marks: list[str], found: list[int]) -> _Fill:
    """Raises for a value that is no mark, such as one in hexadecimal or with underscores."""
    place, kind = int(value) - _FIRST_MARK, type(value)
    if place < 0 or kind(marks[place]) != value:
        raise ValueError("it is no mark")
    found.append(place)
    return lambda numbers: kind(numbers[place])
