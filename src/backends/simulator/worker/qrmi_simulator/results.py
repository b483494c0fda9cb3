"""Writes results as IBM's services do, in the typed form or the plain one."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.primitives import BitArray

from qrmi._encoding import encode_array, typed


@dataclass(frozen=True)
class PubData:
    #: A BitArray for each register, or the arrays `evs` and `stds`.
    fields: Mapping[str, Any]
    shape: tuple[int, ...]
    metadata: dict[str, Any]


def encode_result(pubs: list[PubData], kind: str, as_typed: bool) -> bytes:
    metadata = {"version": 2, "simulated": True}
    if as_typed:
        pub_type = "SamplerPubResult" if kind == "sampler" else "PubResult"
        results = [typed(pub_type, {"data": _data_bin(pub), "metadata": pub.metadata}) for pub in pubs]
        document = typed("PrimitiveResult", {"pub_results": results, "metadata": metadata})
    else:
        results = [{"data": {k: _plain(v) for k, v in pub.fields.items()}, "metadata": pub.metadata} for pub in pubs]
        document = {"results": results, "metadata": metadata}
    return json.dumps(document, separators=(",", ":"), allow_nan=False).encode()


def _data_bin(pub: PubData) -> dict[str, Any]:
    fields = {name: _typed(field) for name, field in pub.fields.items()}
    return typed("DataBin", {"field_names": list(fields), "shape": pub.shape, "fields": fields})


def _typed(field: Any) -> dict[str, Any]:
    if isinstance(field, BitArray):
        return typed("BitArray", {"array": encode_array(field.array), "num_bits": field.num_bits})
    return encode_array(field)


def _plain(field: Any) -> Any:
    if not isinstance(field, BitArray):
        return field.tolist()
    shape = field.array.shape[:-1]
    rows = field.array.reshape(int(np.prod(shape)), field.array.shape[-1])
    outcomes, which = np.unique(rows, axis=0, return_inverse=True)
    names = np.array([hex(int.from_bytes(row.tobytes(), "big")) for row in outcomes], dtype=object)
    return {"samples": names[which.reshape(shape)].tolist(), "num_bits": field.num_bits}
