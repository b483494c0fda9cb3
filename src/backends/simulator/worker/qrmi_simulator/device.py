"""A real device's limits and noise, from its configuration and calibration."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qiskit.transpiler import Target
from qiskit_aer.noise import NoiseModel, QuantumError, ReadoutError, thermal_relaxation_error
from qiskit_aer.noise.device import basic_device_gate_errors

from qrmi._fit import Fit
from qrmi._target import build_target, calibrations

from .delays import SECONDS
from .errors import BadInputError
from .steps import Step, walk


class Device(Fit):
    def __init__(self, name: str, configuration: dict[str, Any], properties: dict[str, Any] | None) -> None:
        super().__init__(name, build_target(configuration, properties, fractional_gates=True))
        self.is_noisy = properties is not None
        self._max_shots: int | None = configuration.get("max_shots")
        self._qubits = [calibrations(entries) for entries in properties["qubits"]] if properties else []
        self._gate_errors: dict[tuple[str, tuple[int, ...]], QuantumError | None] = {}

    def check_shots(self, shots: int) -> None:
        if self._max_shots and shots > self._max_shots:
            raise BadInputError(f"has {shots} shots, and {self.name} takes at most {self._max_shots}.")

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
        scale = self.target.dt if delay.unit == "dt" else SECONDS.get(delay.unit)
        if scale is None:
            raise BadInputError(f"a delay in the unit '{delay.unit}' cannot be timed on {self.name}.")
        return float(delay.params[0]) * float(scale)


def needs_values(steps: Sequence[Step]) -> bool:
    """Whether a device can judge or time these steps only once their parameters are bound."""
    return any(step.name in ("delay", "rzz") and step.operation.is_parameterized() for step in walk(steps))
