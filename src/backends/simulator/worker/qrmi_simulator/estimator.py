"""Estimator V2."""

from __future__ import annotations

import dataclasses
import math
from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.quantum_info import Kraus, SparsePauliOp
from qiskit_aer.library import SaveExpectationValue

from .deferred import NotExactError, defer_measurements
from .engine import Engine
from .errors import BadInputError, TooLargeError
from .lowering import lower
from .observables import Observable, on_qubits
from .program import Point, Runnable
from .pubs import EstimatorPub
from .sampler import new_seed
from .steps import SCRATCH, Classical, Step, qubits_in_use, renumber

# Where a precision is given, an exact value is worth finding only if its state is no larger than this many qubits'.
_CHEAP_QUBITS = 20
_MAX_TRAJECTORIES = 1_000_000
# A measurement whose outcome nobody reads.
_DEPHASING = Kraus([np.diag([1.0, 0.0]), np.diag([0.0, 1.0])]).to_instruction()


def estimate(pub: EstimatorPub, engine: Engine, rng: np.random.Generator) -> dict[str, NDArray[np.float64]]:
    """Exact values plus Gaussian noise of the size asked for, as Qiskit's own estimators give. A circuit whose exact
    values are out of reach is averaged over 1/precision² runs instead."""
    rows = np.broadcast_to(np.arange(len(pub.rows)).reshape(pub.sweep), pub.shape).ravel()
    wanted = np.broadcast_to(np.arange(len(pub.observables)).reshape(pub.observables_shape), pub.shape).ravel()
    places: dict[int, list[int]] = defaultdict(list)
    for place, row in enumerate(rows.tolist()):
        places[row].append(place)

    evs, stds = np.zeros(len(rows)), np.full(len(rows), pub.precision)
    for row, at in places.items():
        point = pub.program.at(pub.rows[row])
        observables = [pub.observables[index] for index in wanted[at]]
        try:
            evs[at] = _exact(point, observables, engine, cheap_only=pub.precision > 0)
            evs[at] += rng.normal(0, pub.precision, len(at))
        except NotExactError as error:
            if pub.precision == 0:
                raise BadInputError(f"precision 0 is not possible for {error}. Give a precision above 0.") from None
            evs[at], stds[at] = _averaged(point, observables, engine, pub.shots, new_seed(rng))
    return {"evs": evs.reshape(pub.shape), "stds": stds.reshape(pub.shape)}


def _exact(point: Point, observables: list[Observable], engine: Engine, cheap_only: bool) -> list[float]:
    runnable = point.runnable
    if runnable.noise is None and runnable.is_static:
        method, circuit = engine.plan(point, 1)
        return _save(circuit, runnable.layout, observables, engine, method, 1, 0, None)

    mixable = not any(step.blocks or step.name == "initialize" for step in runnable.steps)
    affordable = engine.fits(2 * runnable.width) and not (cheap_only and 2 * runnable.width > _CHEAP_QUBITS)
    if mixable and affordable and (runnable.noise or 2 * runnable.width <= _CHEAP_QUBITS):
        steps = [Step("noise", _DEPHASING, each.qubits) if each.name == "measure" else each for each in runnable.steps]
        circuit = Point(dataclasses.replace(runnable, steps=steps), point.values).circuit()
        return _save(circuit, runnable.layout, observables, engine, "density_matrix", 1, 0, runnable.noise)
    if runnable.noise:
        if mixable and not cheap_only:
            what = f"for precision 0 with noise, the density matrix of its {runnable.width} qubits in use"
            raise engine.too_large(what, 2 * runnable.width)
        raise NotExactError("control flow on a noisy device")

    steps, ends = defer_measurements(lower(point.circuit())[0], runnable.width)
    wires = qubits_in_use(steps)
    if cheap_only and len(wires) > _CHEAP_QUBITS:
        raise NotExactError
    # A wire that no qubit ends on holds a measured value, and no observable acts on it.
    user_qubit = dict(zip(ends, runnable.layout, strict=False))
    layout = [user_qubit.get(wire, SCRATCH) for wire in wires]
    pure = Runnable(renumber(steps, wires), layout, Classical([]))
    try:
        return _exact(Point(pure, {}), observables, engine, cheap_only)
    except TooLargeError as error:
        raise TooLargeError(f"for precision 0 each measurement takes a qubit, and {error} Give a precision.") from error


def _averaged(
    point: Point, observables: list[Observable], engine: Engine, shots: int, seed: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    if shots > _MAX_TRAJECTORIES:
        raise BadInputError(f"this circuit has to be run shot by shot, and its precision would take {shots} shots.")
    shots = max(shots, 16)
    method, circuit = engine.plan(point, 1)
    runs = np.array(
        _save(circuit, point.runnable.layout, observables, engine, method, shots, seed, point.runnable.noise)
    )
    return runs.mean(axis=1), runs.std(axis=1, ddof=min(runs.shape[1] - 1, 1)) / math.sqrt(runs.shape[1])


def _save(
    circuit: QuantumCircuit,
    layout: list[int],
    observables: list[Observable],
    engine: Engine,
    method: str,
    shots: int,
    seed: int,
    noise: Any,
) -> list[Any]:
    """Each observable's value at the end of the circuit: a number for one shot, or a list of them for several."""
    for index, observable in enumerate(observables):
        operator: SparsePauliOp = on_qubits(observable, layout)
        circuit.append(SaveExpectationValue(operator, str(index), pershot=shots > 1), circuit.qubits, copy=False)
    [saved] = engine.run([circuit], method, shots, seed, noise)
    return [saved[str(index)] for index in range(len(observables))]
