"""Reads a primitive's result, in IBM's typed or plain form, into Qiskit's containers."""

from __future__ import annotations

import contextlib
import json
import os
import zlib
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, PubResult, SamplerPubResult

from ._bulk import Bulk
from ._encoding import decode_array, type_of
from ._errors import InvalidInputError
from ._hex import widened

# A shorter result is read sooner in one piece.
_BULKY_BYTES = 1 << 14
_MISTAKES = (ValueError, KeyError, TypeError, EOFError, OverflowError, zlib.error)

_Take = Callable[[object], Any]


def load_result(path: str | os.PathLike[str]) -> PrimitiveResult:
    """Reads the `result.json` that `qrun` wrote. `path` is that file or its folder."""
    if os.fspath(path).startswith("s3:/"):
        raise InvalidInputError(f"{path} is in S3, and load_result reads files. Fetch it with `qrun result ID out/`.")
    file = Path(path, "result.json") if os.path.isdir(path) else Path(path)
    return decode_result(file.read_bytes(), str(file))


def decode_result(text: bytes | memoryview, origin: str) -> PrimitiveResult:
    if len(text) > _BULKY_BYTES:
        with contextlib.suppress(*_MISTAKES):
            if (result := decode_bulk(Bulk(iter([memoryview(text)])))) is not None:
                return result
    try:
        return _decode(bytes(text), lambda _: None)
    except _MISTAKES as error:
        raise InvalidInputError(f"{origin} is not a Sampler or Estimator result: {error}") from None


def decode_bulk(bulk: Bulk) -> PrimitiveResult | None:
    """None if the result has to be read from its text, which also tells what is wrong with it."""
    left = dict(bulk.arrays)
    try:
        result = _decode(bulk.rest, lambda value: left.pop(value, None) if isinstance(value, str) else None)
    except _MISTAKES:
        return None
    # What is left only looked like a register's samples, and belongs to a circuit's metadata.
    return None if left else result


def _decode(text: bytes, take: _Take) -> PrimitiveResult:
    def revive(value: dict[str, Any]) -> Any:
        reviver = _REVIVERS.get(type_of(value))
        if not reviver:
            return value
        array = take(value["__value__"])
        return reviver(value["__value__"]) if array is None else array

    result = json.loads(text, object_hook=revive)
    if isinstance(result, PrimitiveResult):
        return result
    if isinstance(result, dict) and "schema_version" in result:
        raise ValueError("it is an executor's, which only qiskit-ibm-runtime can decode")
    if not isinstance(result, dict) or "results" not in result:
        raise ValueError("it has no pubs")
    return PrimitiveResult([_plain_pub(pub, take) for pub in result["results"]], result.get("metadata"))


def _pub(data: DataBin, metadata: dict[str, Any] | None) -> PubResult:
    is_sampler = all(isinstance(field, BitArray) for field in data.values())
    return (SamplerPubResult if is_sampler else PubResult)(data, metadata)


# Other types, such as IBM's execution spans, stay as their JSON: their classes are in qiskit-ibm-runtime.
_REVIVERS: dict[str | None, Callable[[Any], Any]] = {
    "ndarray": decode_array,
    "BitArray": lambda value: BitArray(np.asarray(value["array"], dtype=np.uint8), value["num_bits"]),
    "DataBin": lambda value: DataBin(**value["fields"], shape=tuple(value.get("shape") or ())),
    "PubResult": lambda value: _pub(value["data"], value.get("metadata")),
    "SamplerPubResult": lambda value: SamplerPubResult(value["data"], value.get("metadata")),
    "EstimatorPubResult": lambda value: PubResult(value["data"], value.get("metadata")),
    "PrimitiveResult": lambda value: PrimitiveResult(value["pub_results"], value.get("metadata")),
    "datetime": lambda value: datetime.fromisoformat(value.replace("Z", "+00:00")),
    "complex": lambda value: complex(*value),
    "set": set,
}


def _plain_pub(pub: dict[str, Any], take: _Take) -> PubResult:
    fields = {
        name: _plain_bits(field, take) if isinstance(field, dict) else np.array(field, dtype=float)
        for name, field in pub["data"].items()
    }
    first = fields.get("evs", next(iter(fields.values()), None))
    return _pub(DataBin(**fields, shape=() if first is None else first.shape), pub.get("metadata"))


def _plain_bits(field: dict[str, Any], take: _Take) -> BitArray:
    width = (field["num_bits"] + 7) // 8
    if (rows := take(field["samples"])) is not None:
        return BitArray(widened(rows, width), field["num_bits"])
    samples = np.array(field["samples"], dtype=object)
    packed = bytearray().join(int(sample, 16).to_bytes(width, "big") for sample in samples.flat)
    return BitArray(np.frombuffer(packed, dtype=np.uint8).reshape(*samples.shape, width), field["num_bits"])
