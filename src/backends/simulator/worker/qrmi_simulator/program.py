"""A circuit made ready for Aer: checked, lowered, cut down to the qubits in use, and cached."""

from __future__ import annotations

import hashlib
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit_aer.library import SaveProbabilities
from qiskit_aer.noise import NoiseModel

from .device import Device, needs_values
from .errors import BadInputError, cause_of
from .layout import chain_order
from .lowering import NeedsValuesError, lower
from .small import SmallCircuit, is_small
from .source import Source, circuit_text, load
from .steps import Classical, Step, assemble, is_static, qubits_in_use, renumber

# The cache is bounded by the length of the circuits' text, to which their size in memory is roughly proportional.
_CACHE_CHARACTERS = 8 * 2**20
_CACHE_ENTRIES = 128


@dataclass(frozen=True)
class Runnable:
    """Steps on qubits 0, 1, …, which stand for the user's qubits `layout[0]`, `layout[1]`, …."""

    steps: list[Step]
    layout: list[int]
    classical: Classical
    noise: NoiseModel | None = None

    @property
    def width(self) -> int:
        return max(len(self.layout), 1)

    @cached_property
    def is_static(self) -> bool:
        return is_static(self.steps)

    @cached_property
    def circuit(self) -> QuantumCircuit:
        return assemble(self.steps, self.width, self.classical)

    @cached_property
    def readout(self) -> dict[int, int]:
        """For a static circuit: the qubit that each written bit ends up with, by the bit's index."""
        places = {bit: place for place, bit in enumerate(self.classical.clbits)}
        return {places[step.clbits[0]]: step.qubits[0] for step in self.steps if step.name == "measure"}

    @cached_property
    def probability_circuit(self) -> QuantumCircuit:
        """For a static circuit: one that saves the distribution of `readout`'s qubits instead of measuring them."""
        save = Step("save", SaveProbabilities(len(self.readout)), tuple(self.readout.values()))
        return assemble([*(step for step in self.steps if step.name != "measure"), save], self.width, Classical([]))

    @cached_property
    def small(self) -> SmallCircuit | None:
        """For a static circuit: a quicker way to the same distribution, if there is one."""
        if not is_small(self.steps, self.width):
            return None
        return SmallCircuit(self.steps, self.width, list(self.readout.values()))


@dataclass(frozen=True)
class Point:
    """A runnable with the values of one point of a sweep."""

    runnable: Runnable
    values: dict[Parameter, float]

    def circuit(self) -> QuantumCircuit:
        """A copy, which the caller may change."""
        return _bind(self.runnable.circuit, self.values)

    def bind(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Not always a copy."""
        return _bind(circuit, self.values) if self.values else circuit


class Program:
    def __init__(self, source: Source, device: Device | None, ends_in_measurement: bool) -> None:
        """For an Estimator, `ends_in_measurement` is false: it wants the state before any final measurements."""
        self.source = source
        self._device = device
        self._measures = ends_in_measurement
        if device:
            device.check_width(source.circuit.num_qubits)
            for name in source.restated:
                device.check_offered(name)
        self._runnable: Runnable | None
        try:
            self._runnable = self._prepare(source.circuit)
        except NeedsValuesError:
            self._runnable = None

    def at(self, values: Sequence[float]) -> Point:
        bindings = dict(zip(self.source.parameters, values, strict=True))
        if self._runnable:
            return Point(self._runnable, bindings)
        try:
            return Point(self._prepare(_bind(self.source.circuit, bindings)), {})
        except NeedsValuesError:
            raise BadInputError("a loop's index is used where the simulator needs a number.") from None

    def _prepare(self, circuit: QuantumCircuit) -> Runnable:
        steps, classical = lower(circuit, self._device.admit if self._device else None)
        if self._device and needs_values(steps):
            raise NeedsValuesError
        if not self._measures:
            steps = _without_final_measurements(steps)
        layout = chain_order(steps, qubits_in_use(steps))
        steps = renumber(steps, layout)
        steps, noise = self._device.add_noise(steps, layout) if self._device else (steps, None)
        return Runnable(steps, layout, classical, noise)


def _bind(circuit: QuantumCircuit, values: dict[Parameter, float]) -> QuantumCircuit:
    try:
        return circuit.assign_parameters(values, strict=False, flat_input=True) if values else circuit.copy()
    except MemoryError:
        raise
    except Exception as error:
        raise BadInputError(f"its values cannot be bound: {cause_of(error)}.") from error


def _without_final_measurements(steps: list[Step]) -> list[Step]:
    kept: list[Step] = []
    needed: set[int] = set()
    for index in reversed(range(len(steps))):
        step = steps[index]
        if step.blocks:
            return steps[: index + 1] + kept[::-1]
        if step.name != "measure" or step.qubits[0] in needed:
            kept.append(step)
            needed.update(() if step.name == "delay" else step.qubits)
    return kept[::-1]


class Programs:
    """A variational loop sends one circuit again and again, and reading OpenQASM 3 can take many seconds."""

    def __init__(self, device: Device | None) -> None:
        self._device = device
        self._cache: OrderedDict[tuple[bytes, bool], tuple[list[Program], int]] = OrderedDict()

    def get(self, value: Any, ends_in_measurement: bool) -> list[Program]:
        text = circuit_text(value)
        key = (hashlib.sha256(text.encode(errors="replace")).digest(), ends_in_measurement)
        if key not in self._cache:
            programs = [Program(source, self._device, ends_in_measurement) for source in load(value)]
            # QPY arrives compressed.
            self._cache[key] = (programs, len(text) * (1 if isinstance(value, str) else 8))
            while len(self._cache) > 1 and self._is_full():
                self._cache.popitem(last=False)
        self._cache.move_to_end(key)
        return self._cache[key][0]

    def _is_full(self) -> bool:
        return len(self._cache) > _CACHE_ENTRIES or sum(size for _, size in self._cache.values()) > _CACHE_CHARACTERS
