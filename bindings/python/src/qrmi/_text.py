"""The one reader of files that people save. It is the twin of src/core/text.ts, and docs/files.md has its rules."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from pathlib import Path

from ._code_page import DOUBT, from_code_page, guessed
from ._errors import QrmiError

#: In each of these the first group is prose, which nothing reads. Any other match only keeps a "#" from counting.
COMMENT_LINES = re.compile(r"^[ \t]*(#.*)", re.MULTILINE)
COMMENT_WORDS = re.compile(r"""\\.|"[^"\\\n]*(?:\\.[^"\\\n]*)*"?|'[^'\n]*'|(?<!\S)(#.*)""")

_MAX_BYTES = 500 << 20
_AS_TEXT = "Save it as plain text, in UTF-8."
_MARKED_UP = {
    rb"\{\\rtf": f"a rich-text (RTF) document. {_AS_TEXT}",
    rb"%PDF-\d": f"a PDF document. {_AS_TEXT}",
    rb"(?i)\s*<(!doctype html|html[\s>])": "a web page. Download the raw file, and not the page that shows it.",
    rb"version https://git-lfs\.": "a pointer of Git LFS. Fetch the file itself with `git lfs pull`.",
}
#: These two go by the first bytes, in hex.
_BINARY = {
    "504b(0304|0506)": "a zip archive, or a Word or Excel document. Unpack it, or save it as plain text.",
    "d0cf11e0": f"a Word or Excel document. {_AS_TEXT}",
    "1f8b|28b52ffd|fd377a585a|425a683.314159": "compressed. Unpack it first.",
    "68737173": "a squashfs image, and not text.",
    "3082....3082": "a certificate in DER form. Convert it with `openssl x509 -inform der`.",
}
_WIDE = {
    "fffe0000|(?!00)..000000": "UTF-32LE",
    "0000feff|000000(?!00)..": "UTF-32BE",
    "fffe|(?!00)..00": "UTF-16LE",
    "feff|00(?!00)..": "UTF-16BE",
}


class UnreadableError(ValueError):
    """Its message names the file, and quotes none of it."""


def read_text(
    path: str | os.PathLike[str], refusal: type[QrmiError], settle: Callable[[str], str] | None = None
) -> str:
    """As `decode_text`. The error keeps no cause, as a UnicodeError holds the file's bytes."""
    try:
        with open(as_stored(path), "rb") as file:
            # A pipe tells no size, and a device may have no end.
            data = b"".join(islice(iter(lambda: file.read(1 << 20), b""), (_MAX_BYTES >> 20) + 1))
        if len(data) <= _MAX_BYTES:
            return decode_text(data, os.fspath(path), settle)
        message = f"cannot read {path}: it has over {_MAX_BYTES >> 20} MiB, which is the limit."
    except OSError as error:
        message = f"cannot read {path}: {error.strerror}."
    except UnreadableError as error:
        message = str(error)
    raise refusal(message)


def decode_text(data: bytes, file: str, settle: Callable[[str], str] | None = None) -> str:
    """Lines end in "\\n". `settle` guesses at the doubts that cannot matter: by default, those in lines of comment."""
    text = _decode_with_doubts(data, file)
    text = settle(text) if settle else guessed_in(text, COMMENT_LINES)
    if doubt := None if text.isascii() else DOUBT.search(text):
        raise UnreadableError(
            f"{file}:{_line_of(doubt)}: this is not UTF-8 text. It may be Windows-1252, but a wrong guess here "
            "would change a name, a path or a key. Save the file as UTF-8."
        )
    return text


def guessed_in(text: str, prose: re.Pattern[str]) -> str:
    return prose.sub(lambda found: found[0] if found[1] is None else guessed(found[0]), text)


def as_stored(path: str | os.PathLike[str]) -> Path:
    """A Mac stores an accent apart from its letter, and a keyboard gives the two as one."""
    given = Path(path)
    if str(given).isascii() or os.path.exists(given) or given.parent == given:
        return given
    folder, name = as_stored(given.parent), _composed(given.name)
    with suppress(OSError):
        alike = [each for each in os.listdir(folder) if _composed(each) == name]
        if len(alike) == 1:
            return folder / alike[0]
    return folder / given.name


def _composed(name: str) -> str:
    """In any locale."""
    return unicodedata.normalize("NFC", os.fsencode(name).decode(errors="surrogateescape"))


def _decode_with_doubts(data: bytes, file: str) -> str:
    utf8 = None
    with suppress(UnicodeError):
        utf8 = data.decode()
    is_text, head = utf8 is not None and b"\0" not in data, data[:8].hex()
    kinds = [kind for form, kind in _MARKED_UP.items() if re.match(form, data[:64])]
    kinds += [kind for form, kind in _BINARY.items() if not is_text and re.match(form, head)]
    if kinds:
        raise UnreadableError(f"{file} is {kinds[0]}")
    wide = next((name for form, name in _WIDE.items() if not is_text and re.match(form, head)), None)
    text = _tidied(_from_wide(data, wide) if wide else from_code_page(data) if utf8 is None else utf8)
    if damage := None if is_text else re.search("\0", text):
        raise UnreadableError(
            f"{file}:{_line_of(damage)}: this is not {wide or 'UTF-8'} text. "
            "The file is binary, damaged, or joined from two encodings. Save it as UTF-8."
        )
    return text


def _from_wide(data: bytes, encoding: str) -> str:
    """It ends in a zero where it stops being text."""
    excess = len(data) % (2 if "16" in encoding else 4)
    # A tool that knows only bytes may have added a line's end or Ctrl-Z.
    whole = data[:-1] if excess == 1 and data[-1] in b"\n\x1a" else data
    try:
        return whole.decode(encoding)
    except UnicodeDecodeError as error:
        return whole[: error.start].decode(encoding) + "\0"


def _tidied(text: str) -> str:
    """`cat` leaves each file's mark at the start of a line, DOS ends a file in Ctrl-Z, and a conversion doubles CR."""
    lines = re.sub(r"\r\r?\n|\r", "\n", text) if "\r" in text else text
    has_marks = "\ufeff" in lines or "\x1a" in lines
    return re.sub(r"(?<![^\n])[\ufeff\x1a]+|\x1a$", "", lines) if has_marks else lines


def _line_of(found: re.Match[str]) -> int:
    return found.string.count("\n", 0, found.start()) + 1
