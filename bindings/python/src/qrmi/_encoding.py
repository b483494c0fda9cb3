"""IBM's typed JSON, `{"__type__": T, "__value__": V}`, for arrays and circuits. The simulator's worker uses it too."""

from __future__ import annotations

import base64
import io
import zlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

#: Followed by a unit, this is the label of a delay in QPY, which has no other place for one.
DELAY_LABEL = "qrmi unit "


def typed(kind: str, value: Any) -> dict[str, Any]:
    return {"__type__": kind, "__value__": value}


def type_of(value: object) -> str | None:
    return value.get("__type__") if isinstance(value, dict) and "__value__" in value else None


def pack(data: bytes) -> str:
    # The quickest level: this is on the path of every task, and samples are close to random anyway.
    return base64.b64encode(zlib.compress(data, 1)).decode()


def unpack(text: str) -> io.BytesIO:
    return io.BytesIO(zlib.decompress(base64.b64decode(text)))


def encode_array(array: ArrayLike) -> dict[str, Any]:
    file = io.BytesIO()
    np.save(file, np.asarray(array, order="C"), allow_pickle=False)
    return typed("ndarray", pack(file.getvalue()))


def decode_array(value: str | list[Any]) -> NDArray[Any]:
    array: NDArray[Any] = np.load(unpack(value), allow_pickle=False) if isinstance(value, str) else np.array(value)
    return array
