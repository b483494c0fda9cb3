"""Prints docs/python-api.md, from the package's signatures and docstrings."""

from __future__ import annotations

import dataclasses
import enum
import inspect
from collections.abc import Iterator
from typing import Any

import qrmi

HEAD = """# Python reference

Every name that `qrmi` exports. [Python](python.md) is the guide, and has [the exceptions](python.md#errors).
`help(qrmi.SamplerV2)` adds types and examples. `scripts/python_reference.py` writes this page.
"""
Row = tuple[str, str]


def summary(thing: Any, name: str) -> str:
    """The first paragraph of its docstring."""
    text = inspect.getdoc(thing)
    # A dataclass that has none gets its signature.
    if not text or text.startswith(f"{name}("):
        raise SystemExit(f"{name} has no docstring")
    return " ".join(text.split("\n\n")[0].split()).replace("|", "\\|")


def call(name: str, function: Any) -> str:
    given = [each for each in inspect.signature(function).parameters.values() if each.name not in ("self", "cls")]
    shown = [each.replace(annotation=each.empty) for each in given if not each.name.startswith("_")]
    return f"`{name}{inspect.Signature(shown)}`"


def table(rows: list[Row]) -> str:
    """Aligned, as Biome would format it."""
    left, right = (max(map(len, column)) for column in zip(("name", "is"), *rows, strict=True))
    lines = [("name", "is"), ("-" * left, "-" * right), *rows]
    return "\n".join(f"| {name:{left}} | {text:{right}} |" for name, text in lines)


def members(kind: type, inherited_from: list[type]) -> Iterator[Row]:
    own = [base for base in kind.__mro__ if base.__module__.startswith("qrmi")]
    own = [base for base in own if not any(issubclass(shown, base) for shown in inherited_from)]
    for name in dict.fromkeys(name for base in own for name in vars(base) if not name.startswith("_")):
        member = getattr(kind, name)
        if isinstance(member, property):
            yield f"`{name}`", summary(member, name)
        elif callable(member):
            yield call(name, member), summary(member, name)


def section(kind: type, names: list[str], classes: list[type]) -> Iterator[str]:
    bases = [each for each in classes if each is not kind and issubclass(kind, each)]
    lines = [summary(kind, kind.__name__)]
    if issubclass(kind, enum.Enum):
        lines.append(f"One of {listing([each.name for each in kind])}.")
    elif dataclasses.is_dataclass(kind):
        lines.append(f"It has {listing([each.name for each in dataclasses.fields(kind) if each.name[0] != '_'])}.")
    lines += [f"It has the members of [{base.__name__}](#{base.__name__.lower()}) too." for base in bases]
    if others := [name for name in names if name != kind.__name__]:
        lines.append(f"Also called {listing(others)}.")
    yield f"## {kind.__name__}"
    yield "\n".join(lines)
    rows = list(members(kind, bases))
    is_made_by_users = kind not in (qrmi.Job, qrmi.RuntimeJobV2, qrmi.Lease, qrmi.Backend, qrmi.Payload)
    if is_made_by_users and not dataclasses.is_dataclass(kind) and not issubclass(kind, enum.Enum):
        rows.insert(0, (call(kind.__name__, kind), "Makes one."))
    if rows:
        yield table(rows)


def listing(names: list[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def page() -> str:
    names: dict[Any, list[str]] = {}
    for name in qrmi.__all__:
        names.setdefault(getattr(qrmi, name), []).append(name)
    classes = [each for each in names if inspect.isclass(each) and not issubclass(each, Exception)]
    errors = [each for each in names if inspect.isclass(each) and each not in classes]
    functions = [each for each in names if inspect.isfunction(each)]
    parts = [HEAD.strip(), "## Functions"]
    rows = [(call(each.__name__, each), summary(each, each.__name__)) for each in functions]
    parts.append(table([*rows, ("`logger`", "The logger `qrmi`.")]))
    # Those of upstream's API come last.
    for kind in sorted(classes, key=lambda each: ("_upstream" in each.__module__, each.__name__)):
        parts += section(kind, names[kind], classes)
    rows = [(listing(names[each]), summary(each, each.__name__)) for each in errors]
    return "\n\n".join([*parts, "## Exceptions", table(rows)]) + "\n"


if __name__ == "__main__":
    print(page(), end="")
