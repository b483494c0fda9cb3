"""Sections of options that check each value as it is set."""

from __future__ import annotations

import copy
import difflib
import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import MISSING, Field, asdict, dataclass, field, fields
from typing import Any, TypeVar

import numpy as np

from ._errors import InvalidInputError


class OptionError(InvalidInputError, TypeError):
    """An option does not exist, or cannot have that value."""


@dataclass(frozen=True)
class Rule:
    """`read` gives a value in its plain form, or raises TypeError or ValueError."""

    form: str
    read: Callable[[Any], Any]

    def __or__(self, other: Rule) -> Rule:
        def read(value: Any) -> Any:
            with suppress(TypeError, ValueError):
                return self.read(value)
            return other.read(value)

        return Rule(f"{self.form} or {other.form}", read)


def _require(condition: object, value: Any) -> Any:
    if not condition:
        raise ValueError
    return value


# As IBM's classes do, these take a number or a truth value that comes as text, such as from a command line.
_TRUTHS: dict[object, bool] = {
    **dict.fromkeys((1, "1", "true", "t", "yes", "y", "on"), True),
    **dict.fromkeys((0, "0", "false", "f", "no", "n", "off"), False),
}


def _truth(value: Any) -> bool:
    key = value.lower() if isinstance(value, str) else value
    return _TRUTHS[_require(key in _TRUTHS, key)]


def _real(value: Any) -> float:
    return float(_require(isinstance(value, numbers.Real | str) and math.isfinite(float(value)), value))


def whole(least: int, most: int | None = None) -> Rule:
    def read(value: Any) -> int:
        exact = int(value) if isinstance(value, numbers.Integral) else _real(value)
        return int(_require(exact == int(exact) and least <= exact <= (exact if most is None else most), exact))

    return Rule(
        f"a whole number of {least} or more" if most is None else f"a whole number from {least} to {most}", read
    )


def at_least(least: float) -> Rule:
    return Rule(f"a number of {least} or more", lambda value: _require(_real(value) >= least, _real(value)))


def one_of(*choices: str | None) -> Rule:
    def read(value: Any) -> Any:
        return _require(isinstance(value, str | None) and value in choices, value)

    return Rule(" or ".join(map(repr, choices)), read)


def list_of(item: Rule, least: int = 0, most: int | None = None) -> Rule:
    def read(value: Any) -> list[Any]:
        items = [item.read(each) for each in _require(isinstance(value, list | tuple | range | np.ndarray), value)]
        return list(_require(least <= len(items) and (most is None or len(items) <= most), items))

    size = f" of at least {least} items" if least else f" of at most {most} items" if most else ""
    return Rule(f"a list{size} (each {item.form})", read)


def text(longest: int) -> Rule:
    def read(value: Any) -> Any:
        return _require(isinstance(value, str) and 0 < len(value) <= longest and value.isprintable(), value)

    return Rule(f"text of 1 to {longest} characters", read)


def fixed(default: Any, reason: str) -> Any:
    """An option of IBM's that QRMI cannot honour."""

    def read(value: Any) -> Any:
        return _require(not isinstance(value, np.ndarray) and value == default, default)

    return option(default, Rule(f"left as {default!r}, since {reason}", read), means_unset=default)


FLAG = Rule("True or False", _truth)
POSITIVE = Rule("a number above 0", lambda value: _require(_real(value) > 0, _real(value)))
MAPPING = Rule("a dict", lambda value: copy.deepcopy(dict(_require(isinstance(value, Mapping), value))))
NONE = one_of(None)
AUTO = one_of("auto")


def option(default: Any, rule: Rule, *, means_unset: Any = MISSING) -> Any:
    """`means_unset` is a value that leaves the choice to the vendor, and is not sent."""
    if isinstance(default, list | dict):
        return field(default_factory=type(default), metadata={"rule": rule, "unset": type(default)()})
    return field(default=default, metadata={"rule": rule, "unset": means_unset})


def section(kind: type[Section]) -> Any:
    return field(default_factory=kind, metadata={"section": kind})


_Kind = TypeVar("_Kind", bound="Section")


def declared(kind: type[_Kind]) -> type[_Kind]:
    """A dataclass with the methods of `Section`. Compiling its own would take each class a millisecond at import."""
    return dataclass(init=False, repr=False, eq=False)(kind)


@dataclass(init=False, repr=False, eq=False)
class Section:
    """An option that has not been set shows IBM's default, and is not sent."""

    def __init__(self, **values: Any) -> None:
        for each in fields(self):
            if each.default_factory is not MISSING:
                vars(self)[each.name] = each.default_factory()
        self._take(values)

    def __setattr__(self, name: str, value: Any) -> None:
        vars(self)[name] = self._checked(name, value)

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        return all(getattr(self, each.name) == getattr(other, each.name) for each in fields(self))

    def __repr__(self) -> str:
        shown = ", ".join(f"{each.name}={getattr(self, each.name)!r}" for each in fields(self))
        return f"{type(self).__qualname__}({shown})"

    def update(self, **values: Any) -> None:
        """Sets all of these or none. A dict for a section changes only the options that it names."""
        copy.deepcopy(self)._take(values)
        self._take(values)

    def model_dump(self) -> dict[str, Any]:
        """All options, as nested dicts."""
        return asdict(self)

    def _checked(self, name: str, value: Any) -> Any:
        about = self._field(name).metadata
        if kind := about.get("section"):
            if not isinstance(value, kind | Mapping):
                raise OptionError(f"{name} must be a dict or qrmi.options.{kind.__name__}, not {type(value)}.")
            return kind(**value) if isinstance(value, Mapping) else value
        try:
            return about["rule"].read(value)
        except (TypeError, ValueError, OverflowError):
            rule = f"{type(self).__name__}.{name} must be {about['rule'].form}"
            raise OptionError(f"{rule}. It cannot be {value!r:.80}.") from None

    def _take(self, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            if "section" in self._field(name).metadata and isinstance(value, Mapping):
                getattr(self, name)._take(value)
            else:
                setattr(self, name, value)

    def _set(self, name: str) -> Any:
        """The option's value, or None if it has not been set."""
        return vars(self).get(name)

    def _given(self) -> dict[str, Any]:
        """The options that have been set, as nested dicts."""
        given: dict[str, Any] = {}
        for name, value in vars(self).items():
            if isinstance(value, Section):
                if inner := value._given():
                    given[name] = inner
            elif value != self._field(name).metadata["unset"]:
                # A list may have been changed in place.
                given[name] = self._checked(name, value)
        return given

    def _field(self, name: str) -> Field[Any]:
        if found := self.__dataclass_fields__.get(name):
            return found
        paths = list(self._paths())
        names = [path.rpartition(".")[2] for path in paths]
        close = ["default_shots"] if name == "shots" else difflib.get_close_matches(str(name).lower(), names, 1, 0.7)
        meant = [path for path, last in zip(paths, names, strict=True) if last in close]
        advice = f"Did you mean {' or '.join(meant)}?" if meant else f"It has {', '.join(self.__dataclass_fields__)}."
        raise OptionError(f"unknown option {name!r} of {type(self).__name__}. {advice}")

    def _paths(self) -> Iterator[str]:
        for each in fields(self):
            yield each.name
            if isinstance(inner := getattr(self, each.name), Section):
                yield from (f"{each.name}.{path}" for path in inner._paths())
