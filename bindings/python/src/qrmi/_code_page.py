"""Text that is not UTF-8. It is the twin of src/core/code-page.ts, which gives the reasons."""

from __future__ import annotations

import re

#: A byte that has not been read is kept as Python's "surrogateescape" keeps it.
DOUBT = re.compile("[\udc80-\udcff]")

_PLAIN_LETTERS = "ÁÂÄÇÉËÍÎÓÔÖÚÜßáâäçéëíîóôöúü".encode("cp1252")
_PLAIN_SIGNS = b"\x80\x85\x91\x92\x93\x94\x95\x96\x97\x99\xa0" + "§©«®°±µ·»".encode("cp1252")

_SECRET = re.compile(
    r"""(?:passw(?:or)?d|secret|token|key)["']?(?:[ \t]*[=:][ \t]*|[ \t]+)(?:"[^"]*|'[^']*|[^ \t]*)""",
    re.IGNORECASE | re.ASCII,
)


def guessed(text: str) -> str:
    """Takes each doubt for Windows-1252."""
    return DOUBT.sub(lambda doubt: bytes([ord(doubt[0]) - 0xDC00]).decode("cp1252", "replace"), text)


def from_code_page(data: bytes) -> str:
    return re.sub(r"[^\r\n]+", lambda line: _read_line(line[0]), data.decode("latin1"))


def _read_line(line: str) -> str:
    if _is_utf8(line):
        return line.encode("latin1").decode()
    if line.startswith("\xef\xbb\xbf"):
        return _read_line(re.sub("^(\xef\xbb\xbf)+", "", line))
    return re.sub("[A-Za-z\x80-\xff]+", _read_word, _SECRET.sub(_doubted, line))


def _read_word(found: re.Match[str]) -> str:
    word = found[0]
    runs = re.findall("[\x80-\xff]+", word)
    plain = _PLAIN_SIGNS + (_PLAIN_LETTERS if re.search("[A-Za-z]", word) else b"")
    is_plain = (
        all(byte in plain for byte in "".join(runs).encode("latin1"))
        and not re.search("[A-Za-z][\x80-\x9f]+[A-Za-z]", word)
        and not any(map(_is_utf8, runs))
    )
    return guessed(_doubted(found)) if is_plain else _doubted(found)


def _doubted(found: re.Match[str]) -> str:
    return found[0].encode("latin1").decode("ascii", "surrogateescape")


def _is_utf8(latin1: str) -> bool:
    return not DOUBT.search(latin1.encode("latin1").decode("utf-8", "surrogateescape"))
