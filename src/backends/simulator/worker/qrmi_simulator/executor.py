"""IBM's `executor` program, schema v2.0: its circuit items are read as Sampler pubs, and answered with tensors."""

from __future__ import annotations

import base64
import json
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from qiskit.primitives import BitArray

from qrmi._encoding import pack, typed

from .device import Device
from .errors import BadInputError, about_pub, cause_of, plural
from .program import Program, Programs
from .pubs import SamplerPub
from .results import PubData
from .settings import check_shots, read_json
from .values import read_values

_SCHEMA = "v2.0"
_PROGRAM_KEYS = ("shots", "circuits", "items", "meas_level", "semantic_role", "passthrough_data")
_OPTIONS = ("init_qubits", "rep_delay", "scheduler_timing", "stretch_values", "experimental")
_REALS = {"f64": "<f8", "f32": "<f4", "f16": "<f2"}


@dataclass(frozen=True)
class QuantumProgram:
    pubs: list[SamplerPub]
    #: What the client needs back unchanged in order to rebuild its own result.
    echo: dict[str, Any]


def read_program(payload: bytes, programs: Programs, device: Device | None) -> QuantumProgram:
    data = _object(read_json(payload), "an executor payload", ("schema_version", "quantum_program", "options"))
    if data.get("schema_version") != _SCHEMA:
        raise BadInputError(f'the simulator reads only the executor\'s schema_version "{_SCHEMA}".')
    _object(data.get("options") or {}, "options", _OPTIONS)
    program = _object(data.get("quantum_program"), "quantum_program", _PROGRAM_KEYS)
    if program.get("meas_level", "classified") != "classified":
        raise BadInputError('the simulator has only the meas_level "classified".')
    shots = check_shots(program.get("shots"))
    if device:
        device.check_shots(shots)

    items = program.get("items")
    if not isinstance(items, list) or not items or not all(isinstance(item, dict) for item in items):
        raise BadInputError("quantum_program needs a list of items.")
    if any(item.get("item_type") != "circuit" for item in items):
        raise BadInputError(
            "the simulator runs only circuit items, not the samplex items that twirling and qiskit_ibm_runtime's "
            "top-level EstimatorV2 send. Use the primitives in qiskit_ibm_runtime.server_side."
        )
    circuits = _circuits(program.get("circuits"), programs)
    if len(circuits) != len(items):
        raise BadInputError(f"the program has {plural(len(circuits), 'circuit')} but {plural(len(items), 'item')}.")
    pubs = []
    for index, (circuit, item) in enumerate(zip(circuits, items, strict=True)):
        with about_pub(index):
            pubs.append(_pub(circuit, item, shots))
    return QuantumProgram(pubs, {key: program.get(key) for key in ("passthrough_data", "semantic_role")})


def encode_program_result(program: QuantumProgram, results: Sequence[PubData], start: datetime) -> bytes:
    sizes = [math.prod(result.shape) for result in results]
    parts = [
        {"idx_item": at, "size": size, "permutation": list(range(len(result.shape))), "element_range": [0, size, 1]}
        for at, (result, size) in enumerate(zip(results, sizes, strict=True))
    ]
    chunk = {"start": start.isoformat(), "stop": datetime.now(start.tzinfo).isoformat(), "parts": parts}
    data = [{"results": {name: _bits(bits) for name, bits in each.fields.items()}, "metadata": {}} for each in results]
    document = {"schema_version": _SCHEMA, "data": data, "metadata": {"chunk_timing": [chunk]}, **program.echo}
    return json.dumps(document, separators=(",", ":")).encode()


def _object(value: Any, what: str, known: Sequence[str]) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise BadInputError(f"{what} must be an object.")
    if unknown := [key for key in value if key not in known]:
        raise BadInputError(f'unknown key "{unknown[0][:40]}" in {what}. It takes {", ".join(known)}.')
    return value


def _circuits(value: Any, programs: Programs) -> list[Program]:
    if isinstance(value, dict) and isinstance(value.get("b64_data"), str):
        sources = [typed("QuantumCircuit", value["b64_data"])]
    elif isinstance(value, dict) and isinstance(value.get("data"), list):
        sources = value["data"]
    else:
        raise BadInputError('quantum_program.circuits needs QPY in "b64_data", or OpenQASM 3 texts in "data".')
    return [program for source in sources for program in programs.get(source, ends_in_measurement=True)]


def _pub(program: Program, item: dict[str, Any], shots: int) -> SamplerPub:
    tensor = _object(item.get("circuit_arguments"), "circuit_arguments", ("data", "shape", "dtype"))
    if str(tensor.get("dtype")) not in _REALS:
        raise BadInputError(f"its circuit_arguments must have one of the dtypes {', '.join(_REALS)}.")
    try:
        raw = zlib.decompress(base64.b64decode(tensor["data"]))
        given = np.frombuffer(raw, _REALS[tensor["dtype"]]).reshape(tensor["shape"])
    except (KeyError, TypeError, ValueError, zlib.error) as error:
        raise BadInputError(f"its circuit_arguments cannot be read: {cause_of(error)}.") from error
    values = read_values(given, [parameter.name for parameter in program.source.parameters])
    shape = values.shape[:-1]
    return SamplerPub(program, values.reshape(math.prod(shape), values.shape[-1]).tolist(), shape, shots)


def _bits(bits: BitArray) -> dict[str, Any]:
    """Bit k of a register is at index k of the last axis, and the whole tensor is packed as one run of bits."""
    flags = np.unpackbits(bits.array[..., ::-1], axis=-1, count=bits.num_bits, bitorder="little")
    return {"data": pack(np.packbits(flags, bitorder="little").tobytes()), "shape": flags.shape, "dtype": "bool"}
