"""Reads the bulk of a large result, its arrays and its lists of samples, from the JSON's bytes straight into NumPy.

Only the usual spellings are taken. Whatever is left in the text goes the plain way, which also finds the mistakes.
"""

from __future__ import annotations

import binascii
import functools
import re
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._hex import read_samples

#: Each step's input and output stay in the processor's cache.
_STEP = 1 << 18
#: Below this, NumPy's calls cost more than they save.
_LEAST = 2048

#: In valid JSON neither can match within a string.
_OPENING = re.compile(
    rb'\{\s*"__type__"\s*:\s*"ndarray"\s*,\s*"__value__"\s*:\s*(?P<array>")|[{,]\s*"samples"\s*:\s*(?P<samples>\[)'
)
_USUAL_NPY = re.compile(
    rb"\x93NUMPY\x01\x00(..)\{'descr': '(\|u1|<f8)', 'fortran_order': False, 'shape': \(([\d, ]*)\), \} *\n", re.DOTALL
)
#: With a number after it, this stands for an array in the text that is left.
_MARK = "\0bulk "


class Bulk:
    """`rest` is the JSON with a mark in place of each array that has been read.

    Raises `ValueError` or `zlib.error` for an array that turns out unusual only after its beginning.
    """

    def __init__(self, parts: Iterator[memoryview]) -> None:
        #: By their marks. Samples are rows of bytes, as wide as the widest needs.
        self.arrays: dict[str, NDArray[Any]] = {}
        self._steps = (bytes(part[at : at + _STEP]) for part in parts for at in range(0, len(part), _STEP))
        #: What has been taken from the steps, and how far that has been read.
        self._text, self._at = b"", 0
        self._kept: list[bytes] = []
        while opening := self._next_opening():
            if opening["array"]:
                self._read_array()
            else:
                self._read_list()
        self.rest = b"".join(self._kept)

    def _has(self, length: int) -> bool:
        """Whether so many bytes are left. They are then in `_text`."""
        while len(self._text) - self._at < length and (step := next(self._steps, None)):
            self._text, self._at = self._text[self._at :] + step, 0
        return len(self._text) - self._at >= length

    def _keep(self, end: int) -> None:
        self._kept.append(self._text[self._at : end])
        self._at = end

    def _mark(self, array: NDArray[Any]) -> None:
        self._kept.append(rb'"\u0000bulk %d"' % len(self.arrays))
        self.arrays[f"{_MARK}{len(self.arrays)}"] = array

    def _next_opening(self) -> re.Match[bytes] | None:
        """Stops at its last byte."""
        while self._has(2 * _LEAST):
            if opening := _OPENING.search(self._text, self._at):
                self._keep(opening.end() - 1)
                return opening
            self._keep(len(self._text) - _LEAST)
        self._keep(len(self._text))
        return None

    def _steps_to(self, byte: bytes) -> Iterator[bytes]:
        """Stops at that byte. Each step but the last has a multiple of 4 bytes, for base64."""
        while self._has(4) and (end := self._text.find(byte, self._at)) < 0:
            start, self._at = self._at, len(self._text) - (len(self._text) - self._at) % 4
            yield self._text[start : self._at]
        end = self._text.index(byte, self._at)
        start, self._at = self._at, end
        yield self._text[start:end]

    def _read_list(self) -> None:
        # Between the list and the end of its register there is at most `num_bits`.
        text = b"".join(self._steps_to(b"}"))
        end = text.rfind(b"]") + 1
        if end >= _LEAST and (rows := read_samples(memoryview(text)[:end])) is not None:
            self._mark(rows)
            text = text[end:]
        self._kept.append(text)

    def _read_array(self) -> None:
        self._has(_LEAST + 1)
        head = self._text[self._at + 1 : self._at + 1 + _LEAST]
        described = None if b'"' in head or b"\\" in head else _allocate(head)
        if described is None:
            return
        array, header_bytes = described
        unfilled = array.reshape(-1).view(np.uint8).data
        decode, inflater = _base64_decoder(), zlib.decompressobj()
        self._at += 1
        for step in self._steps_to(b'"'):
            file = memoryview(inflater.decompress(decode(step)))
            data, header_bytes = file[header_bytes:], max(header_bytes - len(file), 0)
            unfilled[: len(data)] = data
            unfilled = unfilled[len(data) :]
        # The end of the stream is where its checksum has been compared.
        if unfilled or not inflater.eof:
            raise ValueError("an array is cut short")
        self._at += 1
        self._mark(array)


def _allocate(head: bytes) -> tuple[NDArray[Any], int] | None:
    """The array that the beginning of an encoded .npy file describes, and the length of its header."""
    header = _USUAL_NPY.match(zlib.decompressobj().decompress(binascii.a2b_base64(head), _LEAST))
    if not header or header.end() != 10 + int.from_bytes(header[1], "little"):
        return None
    shape = [int(length) for length in header[3].replace(b",", b" ").split()]
    try:
        return np.empty(shape, header[2].decode()), header.end()
    except MemoryError:
        return None


@functools.cache
def _base64_decoder() -> Callable[[bytes], bytes]:
    """Python's own takes longer than all the rest together. A container that is lent this package may have no other."""
    try:
        from pybase64 import b64decode
    except ImportError:
        return binascii.a2b_base64
    return lambda text: b64decode(text, validate=True)
