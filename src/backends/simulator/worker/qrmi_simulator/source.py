"""A circuit as it arrived: OpenQASM 2, OpenQASM 3 or QPY."""

from __future__ import annotations

import importlib.util
import io
import json
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from qiskit import QuantumCircuit, qasm2, qpy
from qiskit.circuit import Clbit, Parameter

from qrmi._encoding import type_of, unpack

from .errors import BadInputError, TaskError, cause_of
from .readings import Fields, read_once

_COMMENTS = re.compile(r"//[^\n]*|/\*.*?\*/", re.DOTALL)
# Such a gate is read back as not inverted. The one trace is the label that follows its class in the file.
_INVERTED_PREPARATION = re.compile(rb"StatePreparation[^\0]{1,200} Dg")


@dataclass(frozen=True)
class Source:
    circuit: QuantumCircuit
    #: In the order in which a list of values binds them.
    parameters: tuple[Parameter, ...]
    #: The bits that a Sampler reports under each name, lowest first.
    registers: dict[str, list[Clbit]]
    #: Text on physical qubits (`$5`) does not say how wide its device is, so observables may be wider than it.
    open_width: bool = False
    #: Control flow of the text's that `circuit` has in another form. A device must support it all the same.
    restated: frozenset[str] = frozenset()

    @cached_property
    def metadata(self) -> Any:
        """The circuit's, with null for any NaN, which a result could not carry."""
        return json.loads(json.dumps(self.circuit.metadata), parse_constant=lambda _: None)

    @cached_property
    def columns(self) -> dict[str, list[int]]:
        """`registers`, with each bit as its index in the circuit."""
        places = {bit: place for place, bit in enumerate(self.circuit.clbits)}
        return {name: [places[bit] for bit in bits] for name, bits in self.registers.items()}


def circuit_text(value: Any) -> str:
    """The OpenQASM, or the encoded QPY, at the head of a pub."""
    text = value["__value__"] if type_of(value) == "QuantumCircuit" else value
    if not isinstance(text, str):
        raise BadInputError("it must begin with a circuit, as OpenQASM text or a typed QuantumCircuit.")
    return text


def load(value: Any) -> list[Source]:
    """A QPY file may hold several circuits. Text holds one."""
    if not isinstance(value, str):
        return [_as_it_is(circuit) for circuit in _load_qpy(circuit_text(value))]
    code = _COMMENTS.sub(" ", value)
    if not code.strip():
        raise BadInputError("the circuit is empty.")
    if re.match(r'\s*(OPENQASM\s+2|include\s*"qelib1\.inc")', code):
        return [_as_it_is(_load_qasm2(value, code))]
    return [Source(*read_once(value, _load_qasm3))]


def _as_it_is(circuit: QuantumCircuit) -> Source:
    return Source(circuit, tuple(circuit.parameters), {register.name: list(register) for register in circuit.cregs})


def _load_qpy(text: str) -> list[QuantumCircuit]:
    try:
        circuits = qpy.load(io.BytesIO(file := unpack(text)))
    except MemoryError:
        raise
    # Qiskit's Rust code reports some damage as a panic, which is no Exception.
    except BaseException as error:
        raise BadInputError(f"its QPY cannot be read: {cause_of(error)}. Was the circuit transpiled?") from error
    if _INVERTED_PREPARATION.search(file):
        raise BadInputError("QPY has lost the inverse of a StatePreparation. Transpile the circuit before saving it.")
    if not circuits:
        raise BadInputError("its QPY holds no circuit.")
    return list(circuits)


def _load_qasm3(text: str) -> Fields:
    if importlib.util.find_spec("qiskit_qasm3_import") is None:
        raise TaskError("to read OpenQASM 3, the simulator's Python needs the package qiskit-qasm3-import.")
    from .qasm3 import load_qasm3

    return load_qasm3(text)


def _load_qasm2(text: str, code: str) -> QuantumCircuit:
    # Qiskit writes gates such as `sx` and `rzz` without defining them. Where the text does define one, its word counts.
    own = set(re.findall(r"\b(?:gate|qreg|creg)\s+(\w+)", code))
    implied = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in own]
    try:
        # With no include path, `include` cannot read the service's files.
        return qasm2.loads(
            text, include_path=(), custom_instructions=implied, custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL
        )
    except qasm2.QASM2ParseError as error:
        place = re.match(r"<input>:(\d+),\d+: (.*)", cause_of(error))
        line, cause = (int(place[1]), place[2]) if place else (None, cause_of(error))
        raise BadInputError(f"broken OpenQASM 2: {cause}.", line) from error
