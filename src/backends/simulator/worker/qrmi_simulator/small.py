"""A small static circuit, run by `AerStatevector`, whose call takes half as long as `AerSimulator.run`'s."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit.library import UnitaryGate
from qiskit_aer.quantum_info import AerStatevector

from .layout import NARROW
from .steps import Classical, Step, assemble

# Beyond this, making the gates' matrices would cost a circuit that runs once more than the call saves.
_MAX_STEPS = 48
# `AerStatevector` would take any other gate apart, which is slow and rounds differently.
_ITS_OWN = frozenset(("id", "h", "x", "y", "z", "cx", "cy", "cz", "u", "unitary"))
# These have no matrix, or one whose last digit is not Aer's. That could change what a seed gives.
_UNFIT = frozenset(("ecr", "initialize", "noise"))


def is_small(steps: Sequence[Step], width: int) -> bool:
    if width > NARROW or len(steps) > _MAX_STEPS:
        return False
    return not any(step.name in _UNFIT or step.operation.is_parameterized() for step in steps)


class SmallCircuit:
    def __init__(self, steps: Sequence[Step], width: int, measured: Sequence[int]) -> None:
        gates = [_as_its_own(step) for step in steps if step.name != "measure"]
        self._circuit = assemble(gates, width, Classical([]))
        states = np.arange(2**width)
        self._outcome_of_state = sum((states >> qubit & 1) << place for place, qubit in enumerate(measured))

    def probabilities(self) -> NDArray[np.float64]:
        """Of the outcomes of `measured`. Each is rounded and summed as in Aer's `save_probabilities`."""
        state = AerStatevector(self._circuit).data
        summed = np.bincount(self._outcome_of_state, state.real * state.real + state.imag * state.imag)
        return summed.astype(np.float64, copy=False)


def _as_its_own(step: Step) -> Step:
    if step.name in _ITS_OWN:
        return step
    return step._replace(name="unitary", operation=UnitaryGate(step.operation.to_matrix(), check_input=False))
