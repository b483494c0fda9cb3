"""A real device's limits and noise, from its configuration and calibration."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qiskit.circuit import Barrier, ControlFlowOp, Gate, ParameterExpression
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator
from qiskit.transpiler import Target
from qiskit_aer.noise import NoiseModel, QuantumError, ReadoutError, thermal_relaxation_error
from qiskit_aer.noise.device import basic_device_gate_errors

from qrmi._target import RZZ_RANGE, build_target, calibrations

from .errors import BadInputError
from .steps import Step, walk

_ADVICE = "Transpile the circuit for this resource's target."
_SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}


class Device:
    def __init__(self, name: str, configuration: dict[str, Any], properties: dict[str, Any] | None) -> None:
        self.name = name
        self.target = build_target(configuration, properties, fractional_gates=True)
        self.is_noisy = properties is not None
        self._max_shots: int | None = configuration.get("max_shots")
        self._qubits = [calibrations(entries) for entries in properties["qubits"]] if properties else []
        self._standard = get_standard_gate_name_mapping()
        self._gate_errors: dict[tuple[str, tuple[int, ...]], QuantumError | None] = {}

    def check_width(self, width: int, what: str = "the circuit has") -> None:
        if width > self.target.num_qubits:
            raise BadInputError(f"{what} {width} qubits, and {self.name} has {self.target.num_qubits}.")

    def check_shots(self, shots: int) -> None:
        if self._max_shots and shots > self._max_shots:
            raise BadInputError(f"has {shots} shots, and {self.name} takes at most {self._max_shots}.")

    def check_offered(self, name: str) -> None:
        if name not in self.target:
            offered = ", ".join(sorted(self.target.operation_names))
            raise BadInputError(f"{self.name} has no instruction '{name}', only {offered}. {_ADVICE}")

    def admit(self, operation: Any, qubits: tuple[int, ...]) -> Any:
        """The device's own form of an operation. Raises if it has none on those qubits."""
        name = operation.name
        if isinstance(operation, Barrier):
            return operation
        self.check_offered(name)
        if isinstance(operation, ControlFlowOp):
            return operation
        if not self.target.instruction_supported(name, qubits):
            where = f"qubit {qubits[0]}" if len(qubits) == 1 else f"qubits {qubits}"
            raise BadInputError(f"{self.name} cannot run '{name}' on {where}. {_ADVICE}")
        if name == "rzz" and not _in_range(operation.params[0]):
            raise BadInputError(f"{self.name} runs rzz only with angles from 0 to π/2, not {operation.params[0]}.")
        return self._standard_gate(operation) if isinstance(operation, Gate) and name in self._standard else operation

    def _standard_gate(self, gate: Gate) -> Gate:
        """OpenQASM has to define gates such as `ecr`. Such a definition stands for the device's gate if it is equal."""
        model = self._standard[gate.name]
        if len(gate.params) == len(model.params):
            # Made anew, for Aer would look up the noise of a labelled gate by its label.
            standard: Gate = model.base_class(*gate.params)
            if gate.base_class is model.base_class or _are_equal(gate, standard):
                return standard
        raise BadInputError(f"the circuit's own '{gate.name}' is not the gate that {self.name} has by that name.")

    def add_noise(self, steps: Sequence[Step], layout: Sequence[int]) -> tuple[list[Step], NoiseModel | None]:
        """For steps whose qubit `i` is the device's `layout[i]`: them with noise for their delays, and a model of the
        rest. That covers only what they use, so a wide device costs nothing for its idle qubits."""
        steps = self._relax(steps, layout)
        if not self.is_noisy:
            return steps, None
        model = NoiseModel()
        for name, qubits in dict.fromkeys((step.name, step.qubits) for step in walk(steps)):
            physical = tuple(layout[qubit] for qubit in qubits)
            if name == "measure":
                model.add_readout_error(self._readout_error(physical[0]), qubits, warnings=False)
            elif error := self._gate_error(name, physical):
                model.add_quantum_error(error, name, qubits, warnings=False)
        return steps, model

    def _readout_error(self, qubit: int) -> ReadoutError:
        values = self._qubits[qubit]
        average = values.get("readout_error", 0.0)
        up, down = values.get("prob_meas1_prep0", average), values.get("prob_meas0_prep1", average)
        return ReadoutError([[1 - up, up], [down, 1 - down]])

    def _gate_error(self, name: str, qubits: tuple[int, ...]) -> QuantumError | None:
        """Aer's own model, depolarisation and relaxation that add up to the calibrated error, for this one gate."""
        if (name, qubits) not in self._gate_errors:
            errors = []
            if name in self.target and (calibration := self.target[name].get(qubits)):
                alone = Target(num_qubits=self.target.num_qubits, qubit_properties=self.target.qubit_properties)
                alone.add_instruction(self.target.operation_from_name(name), {qubits: calibration})
                errors = basic_device_gate_errors(target=alone)
            self._gate_errors[name, qubits] = errors[0][2] if errors else None
        return self._gate_errors[name, qubits]

    def _relax(self, steps: Sequence[Step], layout: Sequence[int]) -> list[Step]:
        relaxed = []
        for step in steps:
            if step.name != "delay":
                relaxed.append(step._replace(blocks=tuple(self._relax(block, layout) for block in step.blocks)))
            elif self.is_noisy and "T1" in (values := self._qubits[layout[step.qubits[0]]]):
                t1, t2 = values["T1"], min(values.get("T2", 2 * values["T1"]), 2 * values["T1"])
                error = thermal_relaxation_error(t1, t2, self._seconds(step.operation))
                relaxed.append(Step("noise", error.to_instruction(), step.qubits))
        return relaxed

    def _seconds(self, delay: Any) -> float:
        scale = self.target.dt if delay.unit == "dt" else _SECONDS.get(delay.unit)
        if scale is None:
            raise BadInputError(f"a delay in the unit '{delay.unit}' cannot be timed on {self.name}.")
        return float(delay.params[0]) * float(scale)


def needs_values(steps: Sequence[Step]) -> bool:
    """Whether a device can judge or time these steps only once their parameters are bound."""
    return any(step.name in ("delay", "rzz") and step.operation.is_parameterized() for step in walk(steps))


def _in_range(angle: Any) -> bool:
    return _is_symbolic(angle) or RZZ_RANGE[0] <= float(angle) <= RZZ_RANGE[1] + 1e-10


def _is_symbolic(value: Any) -> bool:
    return isinstance(value, ParameterExpression) and bool(value.parameters)


def _are_equal(own: Gate, standard: Gate) -> bool:
    """Up to a phase, and with arbitrary numbers for any parameters."""
    if own.definition is None:
        return True
    circuits = [own.definition, standard.definition or standard]
    symbols = sorted({symbol for value in own.params if _is_symbolic(value) for symbol in value.parameters}, key=str)
    values = {symbol: 0.37 + 0.11 * index for index, symbol in enumerate(symbols)}
    try:
        one, other = (Operator(each.assign_parameters(values, strict=False) if values else each) for each in circuits)
    except QiskitError:
        return False
    return bool(one.equiv(other))
