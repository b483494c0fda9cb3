"""Reads the JSON files that upstream's users write."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Mapping
from typing import Any

from .._code_page import DOUBT, guessed
from .._errors import QrmiError
from .._text import guessed_in, read_text

_STRING = r'"[^"\\\n]*(?:\\.[^"\\\n]*)*"?'
#: Keys whose values are for people to read.
_DESCRIBING = re.compile(r'"(_?comments?|description|notes?|title|author|metadata|(job_)?tags)"', re.IGNORECASE)
_QASM_COMMENTS = re.compile(r'"[^"\n]*"|(//[^\n]*|/\*.*?(?:\*/|\Z))', re.DOTALL)
_PASTED = {
    "[\u201c\u201d\u201e\u2018\u2019]": " Replace the curly quotes with plain ones.",
    "[\u2007\u202f]": " Replace the no-break space with a plain one.",
    "[\u2010-\u2015\u2212]": " Replace the typographic dash with a plain -.",
    "[\u00ad\u200b\u200e\u200f\u2028\u2029\u2060\ufeff]": " Remove the invisible character: type that part again.",
    "```": " Remove the lines of backticks.",
}


def read_json(path: str | os.PathLike[str], refusal: type[QrmiError], **options: Any) -> Any:
    """No error quotes the text, which may hold keys, or keeps a cause that does."""
    text = read_text(path, refusal, _settled)
    try:
        return json.loads(text, **options)
    except json.JSONDecodeError as error:
        advice = next((each for form, each in _PASTED.items() if re.match(form, text[error.pos : error.pos + 3])), "")
        cause = f"{error.msg}.{advice}" if text.strip() else "the file is empty."
        message = f"{path}:{error.lineno}:{error.colno}: this is not JSON: {cause}"
    except RecursionError:
        message = f"{path} is nested too deeply."
    except ValueError as error:
        message = f"{path}: {error}"
    raise refusal(message)


def with_lower_keys(fields: Mapping[str, Any]) -> dict[str, Any]:
    """For an object whose keys are all the format's own. It raises a ValueError for two that differ only by case."""
    lower: dict[str, Any] = {}
    for key, value in fields.items():
        if key.lower() in lower:
            raise ValueError(f'"{key}" is given twice, in two letter cases. Remove one.')
        lower[key.lower()] = value
    return lower


def _settled(text: str) -> str:
    """A description, or a comment in a circuit, may be in any code page. It is the twin of `settledJson`."""
    if text.isascii():
        return text
    is_described = [False]

    def settle(token: re.Match[str]) -> str:
        whole, written, colon = token[0], token[1], token[2]
        if whole == "{":
            is_described.append(is_described[-1])
        elif whole == "}" and len(is_described) > 1:
            is_described.pop()
        if written is None:
            return whole.replace("\u00a0", " ")
        if colon:
            is_inside = len(is_described) > 1 and is_described[-2]
            is_described[-1] = is_inside or bool(_DESCRIBING.fullmatch(written))
            return (guessed(written) if is_inside else written) + colon.replace("\u00a0", " ")
        return guessed(written) if is_described[-1] else _with_comments_guessed(written)

    return re.sub(f"({_STRING})(\\s*:)?|[{{}}\u00a0]", settle, text)


def _with_comments_guessed(written: str) -> str:
    if "OPENQASM" not in written or not DOUBT.search(written):
        return written
    try:
        return json.dumps(guessed_in(json.loads(written), _QASM_COMMENTS), ensure_ascii=False)
    except ValueError:
        return written
