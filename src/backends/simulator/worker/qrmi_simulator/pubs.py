"""Reads and checks a payload's pubs, all before any is run."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from .device import Device
from .errors import BadInputError, about_pub
from .observables import Observable, read_observables
from .program import Program, Programs
from .settings import Settings, check_precision, check_shots
from .source import Source
from .values import broadcast, read_values

_FORMS = {"sampler": ("circuit", "values", "shots"), "estimator": ("circuit", "observables", "values", "precision")}


@dataclass(frozen=True)
class SamplerPub:
    program: Program
    #: The values of each point of the sweep, in row-major order.
    rows: list[list[float]]
    shape: tuple[int, ...]
    shots: int


@dataclass(frozen=True)
class EstimatorPub:
    program: Program
    rows: list[list[float]]
    sweep: tuple[int, ...]
    observables: list[Observable]
    observables_shape: tuple[int, ...]
    shape: tuple[int, ...]
    precision: float

    @property
    def shots(self) -> int:
        """The shots that this precision stands for on hardware."""
        return math.ceil(round(max(self.precision, 1e-9) ** -2, 6)) if self.precision else 0


Pub = SamplerPub | EstimatorPub


def read_pubs(settings: Settings, kind: str, programs: Programs, device: Device | None) -> Iterator[Pub]:
    """A pub whose QPY holds several circuits becomes one pub for each."""
    index = 0
    for entry in settings.pubs:
        with about_pub(index):
            given = pub_parts(entry, kind)
            found = programs.get(given.get("circuit"), ends_in_measurement=kind == "sampler")
        for program in found:
            with about_pub(index):
                yield (_sampler_pub if kind == "sampler" else _estimator_pub)(program, given, settings, device)
            index += 1


def pub_parts(entry: Any, kind: str) -> dict[str, Any]:
    """The parts that a pub gives, by their names."""
    parts, form = entry if isinstance(entry, list) else [entry], _FORMS[kind]
    if not 1 <= len(parts) <= len(form):
        raise BadInputError(f"has {len(parts)} parts. A pub is [{', '.join(form)}].")
    given = {name: part for name, part in zip(form, parts, strict=False) if part is not None}
    if kind == "estimator" and "observables" not in given:
        raise BadInputError("has no observables.")
    return given


def check_observables_width(source: Source, width: int | None) -> None:
    qubits = source.circuit.num_qubits
    if width is not None and width != qubits and not (source.open_width and width > qubits):
        raise BadInputError(f"has a circuit of {qubits} qubits but observables on {width}.")


def _sweep(program: Program, given: dict[str, Any]) -> tuple[list[list[float]], tuple[int, ...]]:
    array = read_values(given.get("values"), [parameter.name for parameter in program.source.parameters])
    return array.reshape(math.prod(array.shape[:-1]), array.shape[-1]).tolist(), array.shape[:-1]


def _sampler_pub(program: Program, given: dict[str, Any], settings: Settings, device: Device | None) -> Pub:
    shots = check_shots(given.get("shots", settings.shots))
    if device:
        device.check_shots(shots)
    return SamplerPub(program, *_sweep(program, given), shots)


def _estimator_pub(program: Program, given: dict[str, Any], settings: Settings, device: Device | None) -> Pub:
    observables, observables_shape, width = read_observables(given["observables"])
    check_observables_width(program.source, width)
    if device and width:
        device.check_width(width, "its observables are on")
    rows, sweep = _sweep(program, given)
    shape = broadcast([observables_shape, sweep], "its observables and values")
    precision = check_precision(given.get("precision", settings.precision))
    return EstimatorPub(program, rows, sweep, observables, observables_shape, shape, precision)
