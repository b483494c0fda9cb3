"""What has been read of OpenQASM 3, kept by the service for all workers of a pool. readings.ts is the other end.

A reading is a line of JSON and then the circuit's QPY, compressed. It lives only in the service's memory.
"""

from __future__ import annotations

import hashlib
import io
import json
import warnings
import zlib
from collections.abc import Callable
from typing import BinaryIO, TypeAlias, TypeVar

from qiskit import QuantumCircuit, qpy
from qiskit.circuit import Barrier, BreakLoopOp, Clbit, ContinueLoopOp, Delay, Gate, Measure, Parameter, Reset

from qrmi._instructions import irregular, labelled, with_delays

from .delays import hides_delay
from .frames import read_frame, write_frame

#: Those of a `Source`.
Fields: TypeAlias = tuple[QuantumCircuit, tuple[Parameter, ...], dict[str, list[Clbit]], bool, frozenset[str]]

_T = TypeVar("_T")

# A worker's Python may be upgraded while the service runs.
_FORMAT = f"1 {qpy.QPY_VERSION}\n".encode()
_KEPT_BY_QPY = (Measure, Reset, Barrier, Delay, BreakLoopOp, ContinueLoopOp)

#: The pipes from and to the service, if this process is its worker.
pipes: tuple[BinaryIO, BinaryIO] | None = None


def read_once(text: str, read: Callable[[str], Fields]) -> Fields:
    """What `read` gives, and warns of, here or in the worker that had this text before."""
    if pipes is None:
        return read(text)
    requests, replies = pipes
    key = hashlib.sha256(_FORMAT + text.encode(errors="surrogatepass")).hexdigest()
    write_frame(replies, {"type": "recall", "key": key})
    reading = read_frame(requests)[1]
    known = _unless_qpy_fails(lambda: thaw(reading)) if reading else None
    if known:
        fields, notes = known
    else:
        with warnings.catch_warnings(record=True) as caught:
            fields = read(text)
        notes = [str(each.message) for each in caught]
        if frozen := _unless_qpy_fails(lambda: freeze(fields, notes)):
            write_frame(replies, {"type": "keep", "key": key}, frozen)
    for note in notes:
        warnings.warn(note, stacklevel=1)
    return fields


def freeze(fields: Fields, notes: list[str]) -> bytes:
    """Nothing for a circuit that QPY is not known to keep whole."""
    circuit, parameters, registers, open_width, restated = fields
    if not _survives(circuit):
        return b""
    places = {bit: place for place, bit in enumerate(circuit.clbits)}
    columns = {name: [places[bit] for bit in bits] for name, bits in registers.items()}
    file = io.BytesIO()
    qpy.dump(with_delays(circuit, lambda each: labelled(each.operation)), file)
    rest = [[each.name for each in parameters], columns, open_width, sorted(restated), notes]
    return zlib.compress(json.dumps(rest).encode() + b"\n" + file.getvalue(), 1)


def thaw(reading: bytes) -> tuple[Fields, list[str]]:
    line, _, file = zlib.decompress(reading).partition(b"\n")
    names, columns, open_width, restated, notes = json.loads(line)
    [circuit] = qpy.load(io.BytesIO(file))
    registers = {name: [circuit.clbits[place] for place in places] for name, places in columns.items()}
    return (circuit, parameters_named(circuit, names), registers, open_width, frozenset(restated)), notes


def parameters_named(circuit: QuantumCircuit, names: list[str]) -> tuple[Parameter, ...]:
    """The circuit's own, and a new one for each that it does not use."""
    by_name = {parameter.name: parameter for parameter in circuit.parameters}
    return tuple(by_name[name] if name in by_name else Parameter(name) for name in names)


def _unless_qpy_fails(work: Callable[[], _T]) -> _T | None:
    """It has limits that text has not, such as on how deep blocks nest. Its Rust code's panic is no Exception."""
    try:
        return work()
    except (MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:
        return None


def _survives(circuit: QuantumCircuit) -> bool:
    for _, each in irregular(circuit):
        operation = each.operation
        if each.is_control_flow():
            inner = operation.blocks
        # Within a definition a delay gets no label, and so would lose its unit.
        elif type(operation) is Gate and operation.definition is not None and not hides_delay(each):
            inner = [operation.definition]
        elif isinstance(operation, _KEPT_BY_QPY):
            inner = []
        else:
            return False
        if not all(map(_survives, inner)):
            return False
    return True
