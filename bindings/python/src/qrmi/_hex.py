"""Reads the JSON of a list of samples, such as `["0x3", "0x1f"]`, without making an object of each."""

from __future__ import annotations

import binascii
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

_STEP = 1 << 18
_NOT_STRUCTURE = b"0123456789abcdefABCDEFx \t\r\n"
_QUOTE, _ZERO, _X = b'"0x'


def read_samples(text: memoryview) -> NDArray[np.uint8] | None:
    """A row of bytes for each, nested as the lists are. None unless they are samples in lists of even lengths."""
    blocks, structure = [], []
    start = 0
    while step := bytes(text[start : start + _STEP]):
        quotes = np.flatnonzero(np.frombuffer(step, np.uint8) == _QUOTE)
        if len(quotes) % 2:
            step, quotes = step[: quotes[-1]], quotes[:-1]
        block = _read_rows(step, quotes[::2], quotes[1::2]) if step else None
        if block is None:
            return None
        blocks.append(block)
        structure.append(step.translate(None, _NOT_STRUCTURE))
        start += len(step)

    shape = _shape_of(b"".join(structure))
    if shape is None:
        return None
    width = max(block.shape[1] for block in blocks)
    return np.concatenate([widened(block, width) for block in blocks]).reshape(*shape, width)


def widened(rows: NDArray[np.uint8], width: int) -> NDArray[np.uint8]:
    """With as many leading zeros as make each row `width` bytes long."""
    extra = rows.shape[-1] - width
    if extra < 0:
        return np.pad(rows, [(0, 0)] * (rows.ndim - 1) + [(-extra, 0)])
    if rows[..., :extra].any():
        raise ValueError("a sample has more bits than its register")
    return np.ascontiguousarray(rows[..., extra:])


def _read_rows(text: bytes, openings: NDArray[Any], closings: NDArray[Any]) -> NDArray[np.uint8] | None:
    if len(openings) == 0:
        return np.empty((0, 0), np.uint8)
    chars = np.frombuffer(text, np.uint8)
    lengths = closings - openings - len('"0x')
    if lengths.min() < 1 or (chars[openings + 1] != _ZERO).any() or (chars[openings + 2] != _X).any():
        return None
    digits = (int(lengths.max()) + 1) // 2 * 2
    # Element i is the `digits` characters before place i, so one look-up aligns all samples on the right.
    windows: NDArray[Any] = np.ndarray(len(text), f"V{digits}", bytes(digits) + text, strides=(1,))
    rows = windows[closings].view(np.uint8).reshape(-1, digits)
    short = np.flatnonzero(lengths < digits)
    is_digit = np.arange(digits, 0, -1) <= lengths[short, np.newaxis]
    rows[short] = np.where(is_digit, rows[short], _ZERO)
    try:
        return np.frombuffer(binascii.a2b_hex(rows.data), np.uint8).reshape(-1, digits // 2)
    except ValueError:
        return None


def _shape_of(structure: bytes) -> list[int] | None:
    """From brackets, commas and empty strings. The first list of each depth gives a length that all must have."""
    depth = structure.find(b'"')
    shape: list[int] = []
    expected = b'""'
    for level in range(1, depth + 1):
        size = structure.find(b"]" * level) + level - (depth - level)
        shape.insert(0, (size - 1) // (len(expected) + 1))
        expected = b"[" + (expected + b",") * (shape[0] - 1) + expected + b"]"
    return shape if expected == structure and math.prod(shape) > 0 else None
