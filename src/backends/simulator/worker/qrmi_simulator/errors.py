"""Why a task fails, in words for its owner."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from qrmi._fit import MisfitError


class TaskError(Exception):
    """`message` follows the name of the pub: after a colon, or directly if it begins with "has"."""

    code = "task_failed"

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


class BadInputError(TaskError):
    code = "invalid_input"


class TooLargeError(TaskError):
    code = "out_of_memory"


@contextmanager
def about_pub(index: int) -> Iterator[None]:
    """Puts the pub, and the line of its text, on any error within."""
    try:
        yield
    except TaskError as error:
        place = f"pub {index}" + (f", line {error.line}" if error.line else "")
        raise type(error)(f"{place}{' ' if str(error).startswith('has ') else ': '}{error}") from error
    except MisfitError as error:
        raise BadInputError(f"pub {index}: {error}") from error
    except MemoryError as error:
        raise TooLargeError(f"pub {index}: the simulator ran out of memory.") from error


def cause_of(error: BaseException) -> str:
    """One line, without the quotes that Qiskit puts around its messages."""
    text = " ".join(str(getattr(error, "message", None) or error).split())
    return text[:300].rstrip(".") or type(error).__name__


def plural(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
