"""Sampler V2."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray

from .engine import Engine
from .layout import NARROW
from .program import Point
from .pubs import SamplerPub

# Aer keeps some hundred bytes for each shot of a run.
_MAX_SHOTS_AT_ONCE = 1_000_000
_MAX_CIRCUITS_AT_ONCE = 128


def new_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**62))


def result_bytes(pub: SamplerPub, typed: bool) -> int:
    """About how long the pub's part of the result can be."""
    sizes = [len(bits) for bits in pub.program.source.registers.values()]
    per_shot = sum((size + 7) // 8 * 1.4 if typed else size / 4 + 7 for size in sizes)
    return int(math.prod(pub.shape) * pub.shots * per_shot)


def sample(pub: SamplerPub, engine: Engine, rng: np.random.Generator) -> dict[str, BitArray]:
    source = pub.program.source
    places = {bit: place for place, bit in enumerate(source.circuit.clbits)}
    columns = {name: [places[bit] for bit in bits] for name, bits in source.registers.items()}
    arrays = {name: np.zeros((len(pub.rows), pub.shots, (len(at) + 7) // 8), np.uint8) for name, at in columns.items()}

    for index, start, counts in _counts(pub, engine, rng) if any(columns.values()) else ():
        outcomes = _bit_matrix([int(key, 16) for key in counts], len(places))
        # Shots are independent, so counts in a random order are as good as Aer's own list, and far quicker to get.
        order = rng.permutation(np.repeat(np.arange(len(counts)), list(counts.values())))
        for name, at in columns.items():
            packed = np.packbits(outcomes[:, at], axis=1, bitorder="little")[:, ::-1]
            arrays[name][index, start : start + len(order)] = packed[order]
    return {
        name: BitArray(array.reshape(pub.shape + array.shape[1:]), len(columns[name])) for name, array in arrays.items()
    }


def _counts(pub: SamplerPub, engine: Engine, rng: np.random.Generator) -> Iterator[tuple[int, int, dict[str, int]]]:
    """The counts of each point, with its index and the number of the first shot that they cover."""
    for first, point, method, circuits in _batches(pub, engine):
        for start in range(0, pub.shots, _MAX_SHOTS_AT_ONCE):
            shots = min(pub.shots - start, _MAX_SHOTS_AT_ONCE)
            saved: list[Any] = engine.run(circuits, method, shots, new_seed(rng), point.runnable.noise)
            for offset, data in enumerate(saved):
                yield first + offset, start, data.get("counts") or {"0x0": shots}


def _batches(pub: SamplerPub, engine: Engine) -> Iterator[tuple[int, Point, str, list[QuantumCircuit]]]:
    """Points that can share a call to Aer. Where it simulates shot by shot they cannot: it seeds shots with successive
    numbers and circuits only 2113 apart, so that two points would share their randomness."""
    size = min(_MAX_CIRCUITS_AT_ONCE, _MAX_SHOTS_AT_ONCE // pub.shots)
    batch: tuple[int, Point, str, list[QuantumCircuit]] | None = None
    for index, values in enumerate(pub.rows):
        point = pub.program.at(values)
        method, circuit = engine.plan(point, pub.shots)
        runnable = point.runnable
        shares = runnable.is_static and runnable.noise is None and runnable.width <= NARROW
        if batch and shares and batch[1].runnable is runnable and len(batch[3]) < size:
            batch[3].append(circuit)
            continue
        if batch:
            yield batch
        batch = (index, point, method, [circuit])
    if batch:
        yield batch


def _bit_matrix(outcomes: list[int], width: int) -> NDArray[np.uint8]:
    """A row for each outcome, with classical bit 0 first."""
    length = (width + 7) // 8
    # The bits beyond the circuit's own are hidden ones of ours.
    mask = (1 << width) - 1
    packed = np.frombuffer(b"".join((outcome & mask).to_bytes(length, "little") for outcome in outcomes), np.uint8)
    return np.unpackbits(packed.reshape(len(outcomes), length), axis=1, bitorder="little")
