"""An Estimator pub's observables."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from .errors import BadInputError
from .steps import SCRATCH

#: Coefficients by label. The rightmost letter of a label is qubit 0.
Observable = dict[str, float]

# Qiskit's observables may hold projectors onto the eigenstates of a Pauli: half of I, plus or minus half of that.
_PROJECTORS = {"0": ("Z", 1), "1": ("Z", -1), "+": ("X", 1), "-": ("X", -1), "r": ("Y", 1), "l": ("Y", -1)}
_MAX_PROJECTORS = 16
# The value of each letter on a qubit that the circuit leaves in state 0.
_ON_IDLE = {"I": 1.0, "Z": 1.0, "X": 0.0, "Y": 0.0, "0": 1.0, "1": 0.0, "+": 0.5, "-": 0.5, "r": 0.5, "l": 0.5}


def read_observables(value: Any) -> tuple[list[Observable], tuple[int, ...], int | None]:
    """The observables in row-major order, their shape, and the number of qubits that they are on."""
    array = np.array(value, dtype=object)
    observables = [_observable(each) for each in array.flat]
    widths = sorted({len(label) for observable in observables for label in observable})
    if len(widths) > 1:
        raise BadInputError(f"has observables on both {widths[0]} and {widths[1]} qubits.")
    return observables, array.shape, widths[0] if widths else None


def _observable(value: Any) -> Observable:
    if isinstance(value, list):
        raise BadInputError("its observables are ragged: their lists differ in length.")
    terms = {value: 1.0} if isinstance(value, str) else value
    if not isinstance(terms, dict) or not terms:
        raise BadInputError(f'has the observable {repr(value)[:40]}. Give a label such as "ZZ", or {{"ZZ": 0.5}}.')
    for label, coefficient in terms.items():
        if not re.fullmatch(r"[IXYZ01+\-rl]+", label):
            raise BadInputError(f'"{label[:40]}" is not a Pauli label of I, X, Y and Z.')
        if type(coefficient) not in (int, float) or not math.isfinite(coefficient):
            raise BadInputError(f'the coefficient of "{label[:40]}" is not a real number.')
    return terms


def on_qubits(observable: Observable, layout: Sequence[int]) -> SparsePauliOp:
    """The Pauli sum whose qubit `i` is the observable's `layout[i]`, unless that is SCRATCH. The observable's other
    qubits are in state 0, where their value is known."""
    terms = []
    for label, coefficient in observable.items():
        letters = label[::-1]
        others = {qubit for qubit, letter in enumerate(letters) if letter not in "IZ"}.difference(layout)
        weight = coefficient * math.prod(_ON_IDLE[letters[qubit]] for qubit in others)
        terms += _paulis(
            "".join(letters[qubit] if qubit != SCRATCH else "I" for qubit in reversed(layout)) or "I", weight
        )
    return SparsePauliOp.from_list(terms)


def _paulis(label: str, weight: float) -> list[tuple[str, float]]:
    projectors = sum(map(label.count, _PROJECTORS))
    if projectors == 0:
        return [(label, weight)]
    if projectors > _MAX_PROJECTORS:
        raise BadInputError(
            f"an observable has a term with {projectors} projectors, and the limit is {_MAX_PROJECTORS}."
        )
    choices = [[("I", 1), _PROJECTORS[letter]] if letter in _PROJECTORS else [(letter, 1)] for letter in label]
    return [
        ("".join(letter for letter, _ in picked), weight * math.prod(sign for _, sign in picked) / 2**projectors)
        for picked in itertools.product(*choices)
    ]
