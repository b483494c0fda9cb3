"""Makes a payload ready for a device that this worker does not simulate: checked, converted to QPY, or transpiled."""

from __future__ import annotations

import io
import json
import math
import warnings
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qpy, transpile
from qiskit.circuit import Delay
from qiskit.exceptions import QiskitError

from qrmi._encoding import encode_array, pack, typed, unpack
from qrmi._fit import Fit, MisfitError
from qrmi._instructions import with_delays
from qrmi._target import build_target

from .attempt import Attempt
from .delays import SECONDS, is_delay, read_delay, with_delays_exposed
from .errors import BadInputError, about_pub, cause_of
from .observables import read_observables
from .pubs import check_observables_width, pub_parts
from .settings import read_input
from .source import Source, circuit_text, load
from .values import broadcast, read_values

_ADVICE = "Add --transpile, or transpile the circuit for this resource's target."


def answer(request: dict[str, Any], payload: bytes) -> tuple[dict[str, Any], bytes]:
    """The header and body of the reply."""
    with Attempt("the circuits could not be prepared") as attempt:
        body = prepare(request, payload)
    if attempt.failure:
        return {**attempt.failure, "log": ""}, b""
    return {"type": "prepared", "notices": attempt.notes}, body


def prepare(request: dict[str, Any], payload: bytes) -> bytes:
    """The new payload, or nothing for a check. Beside the pubs, all that it says stays as it is."""
    data, kind = read_input(payload), request["program"]
    fitter = _Fitter(request) if request["device"] else None
    pubs: list[list[Any]] = []
    for entry in data["pubs"]:
        with about_pub(len(pubs)):
            given = pub_parts(entry, kind)
            sources = load(given.get("circuit"))
            if request["action"] == "check":
                _check_version(given["circuit"], request)
        for source in sources:
            with about_pub(len(pubs)):
                pubs.append(_pub(source, given, kind, fitter))
    if not fitter or request["action"] == "check":
        return b""
    for pub in pubs:
        file = io.BytesIO()
        qpy.dump(pub[0], file, version=request["qpy_version"])
        pub[0] = typed("QuantumCircuit", pack(file.getvalue()))
    return json.dumps({"version": 2, "support_qiskit": True, **data, "pubs": pubs}).encode()


def _check_version(circuit: Any, request: dict[str, Any]) -> None:
    version, newest = 0 if isinstance(circuit, str) else unpack(circuit_text(circuit))[6], request["qpy_version"]
    if version > newest:
        raise BadInputError(
            f"its QPY has version {version}, and {request['name']} reads up to {newest}. Add --transpile."
        )


def _pub(source: Source, given: dict[str, Any], kind: str, fitter: _Fitter | None) -> list[Any]:
    names = [parameter.name for parameter in source.parameters]
    values = read_values(given.get("values"), names)
    observables, shape, width = read_observables(given.get("observables")) if kind == "estimator" else ([], (), None)
    check_observables_width(source, width)
    broadcast([shape, values.shape[:-1]], "its observables and values")
    if not fitter:
        return []

    circuit, places = fitter.fit(source, width or 0, ends_in_measurement=kind == "sampler")
    # QPY keeps names and so Qiskit's order of them, whatever order the text declared.
    columns = {name: column for column, name in enumerate(names)}
    values = values[..., [columns[parameter.name] for parameter in circuit.parameters]]
    fitter.device.check_angles(fitter.device.angles(circuit), values)
    if kind == "sampler":
        return [circuit, encode_array(values), given.get("shots")]
    moved = np.empty(len(observables), dtype=object)
    moved[:] = [{_moved(k, places, circuit.num_qubits): v for k, v in each.items()} for each in observables]
    return [circuit, moved.reshape(shape).tolist(), encode_array(values), given.get("precision")]


def _moved(label: str, places: list[int], width: int) -> str:
    letters = ["I"] * width
    for place, letter in zip(places, reversed(label), strict=False):
        letters[place] = letter
    return "".join(reversed(letters))


class _Fitter:
    def __init__(self, request: dict[str, Any]) -> None:
        self._documents = request["device"]
        self._transpiles = request["action"] == "transpile"
        self._seed = request["seed"]
        self.device = Fit(request["name"], build_target(**self._documents, fractional_gates=True), _ADVICE)

    def fit(self, source: Source, width: int, ends_in_measurement: bool) -> tuple[QuantumCircuit, list[int]]:
        """A circuit as wide as the device, and the qubit on which each of the source's ends. `width` is the least."""
        self.device.check_width(source.circuit.num_qubits)
        self.device.check_width(width, "its observables are on")
        circuit = self._in_dt(with_delays_exposed(source.circuit) if self._transpiles else source.circuit)
        if not ends_in_measurement:
            # An Estimator wants the state before them, and a transpiler would drop the phases that they hide.
            circuit = circuit.remove_final_measurements(inplace=False)
        registers = source.registers if ends_in_measurement else None
        everywhere = list(range(self.device.target.num_qubits))
        # A circuit with a layout is on physical qubits, which its author chose.
        is_placed = source.circuit.layout is not None
        if is_placed or not self._transpiles:
            try:
                return self.device.circuit(_rebuilt(circuit, len(everywhere), registers)), everywhere
            except MisfitError:
                if not self._transpiles:
                    raise
        circuit = _rebuilt(circuit, max(circuit.num_qubits, width), registers)
        try:
            # With rzz, values that are bound later could put its angle out of range. Old devices have only u2 and u3.
            target = build_target(**self._documents, fractional_gates="sx" not in self.device.target)
            layout = everywhere[: circuit.num_qubits] if is_placed else None
            circuit = transpile(circuit, target=target, initial_layout=layout, seed_transpiler=self._seed % 2**63)
        except QiskitError as error:
            raise BadInputError(f"it cannot be transpiled for {self.device.name}: {cause_of(error)}.") from error
        places = circuit.layout.final_index_layout() if circuit.layout else everywhere
        return self.device.circuit(_rebuilt(circuit, len(everywhere), None)), places

    def _in_dt(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """QPY has no other unit for a delay."""
        return with_delays(circuit, lambda each: self._delay_in_dt(read_delay(each)) if is_delay(each) else None)

    def _delay_in_dt(self, delay: Delay) -> Delay:
        length, dt = delay.params[0], self.device.target.dt
        if delay.unit == "expr" or (delay.unit == "dt" and delay.is_parameterized()):
            return Delay(length) if delay.unit == "expr" else Delay(length, "dt")
        if delay.unit != "dt" and (not dt or delay.is_parameterized()):
            raise BadInputError(f"a delay in {delay.unit} cannot be timed on {self.device.name}. Give it in dt.")
        steps = float(length) if delay.unit == "dt" else float(length) * SECONDS[delay.unit] / dt
        # The transpiler refuses a delay that would leave the next pulse off the device's grid.
        timing = self.device.target.timing_constraints()
        grid = math.lcm(timing.pulse_alignment, timing.acquire_alignment) if self._transpiles else 1
        rounded = round(steps / grid) * grid
        if not math.isclose(steps, rounded, rel_tol=1e-9):
            warnings.warn(f"a delay of {length} {delay.unit} is rounded to {rounded} dt.", stacklevel=1)
        return Delay(rounded, "dt")


def _rebuilt(circuit: QuantumCircuit, width: int, registers: dict[str, list[Any]] | None) -> QuantumCircuit:
    """On `width` qubits and with no layout. The importer's names for registers give way to those of the text."""
    named = {each.name: list(each) for each in circuit.cregs} if registers is None else registers
    cregs = [ClassicalRegister(name=name, bits=bits) for name, bits in named.items()]
    qubits = QuantumRegister(width, next(name for name in ("q", "q_", "q__") if name not in named))
    copy = QuantumCircuit(qubits, list(circuit.clbits), *cregs, metadata=circuit.metadata)
    copy.compose(circuit, qubits[: circuit.num_qubits], circuit.clbits, inplace=True, copy=False)
    return copy
