"""IBM's typed JSON, `{"__type__": T, "__value__": V}`, for arrays and circuits. The simulator's worker uses it too."""

from __future__ import annotations

import base64
import io
import re
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: Followed by a unit, this is the label of a delay in QPY, which has no other place for one.
DELAY_LABEL = "qrmi unit "

_NPY_1 = b"\x93NUMPY\x01\x00"
_USUAL_NPY = re.compile(
    _NPY_1 + rb"..\{'descr': '(\|u1|<f8)', 'fortran_order': False, 'shape': \(([\d, ]*)\), \} *\n", re.DOTALL
)


def typed(kind: str, value: Any) -> dict[str, Any]:
    return {"__type__": kind, "__value__": value}


def type_of(value: object) -> str | None:
    return value.get("__type__") if isinstance(value, dict) and "__value__" in value else None


def pack(data: bytes) -> str:
    # The quickest level: this is on the path of every task, and samples are close to random anyway.
    return base64.b64encode(zlib.compress(data, 1)).decode()


def unpack(text: str) -> bytes:
    return zlib.decompress(base64.b64decode(text))


def encode_array(array: NDArray[Any]) -> dict[str, Any]:
    """Written here, as `np.save` and `np.load` take longer over a small array than a small circuit takes to run."""
    header = f"{{'descr': '{array.dtype.str}', 'fortran_order': False, 'shape': {array.shape}, }}".encode()
    header += b" " * (-(len(header) + 11) % 64) + b"\n"
    return typed("ndarray", pack(_NPY_1 + len(header).to_bytes(2, "little") + header + array.tobytes()))


def decode_array(value: str | list[Any]) -> NDArray[Any]:
    if not isinstance(value, str):
        return np.array(value)
    file = unpack(value)
    if usual := _USUAL_NPY.match(file):
        shape = [int(length) for length in usual[2].replace(b",", b" ").split()]
        return np.frombuffer(file, usual[1].decode(), offset=usual.end()).reshape(shape).copy()
    array: NDArray[Any] = np.load(io.BytesIO(file), allow_pickle=False)
    return array
