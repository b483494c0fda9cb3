"""Sampler V2."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from qiskit.primitives import BitArray

from .engine import Engine
from .layout import NARROW
from .program import Point
from .pubs import SamplerPub

# Aer keeps some hundred bytes for each shot of a run.
_MAX_SHOTS_AT_ONCE = 1_000_000
_MAX_CIRCUITS_AT_ONCE = 128

#: A row of bits for each outcome, with classical bit 0 first, and how often each came up.
_Counts = tuple[NDArray[np.uint8], NDArray[np.int64]]


def new_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**62))


def result_bytes(pub: SamplerPub, typed: bool) -> int:
    """About how long the pub's part of the result can be."""
    sizes = [len(bits) for bits in pub.program.source.registers.values()]
    per_shot = sum((size + 7) // 8 * 1.4 if typed else size / 4 + 7 for size in sizes)
    return int(math.prod(pub.shape) * pub.shots * per_shot)


def sample(pub: SamplerPub, engine: Engine, rng: np.random.Generator) -> dict[str, BitArray]:
    columns = pub.program.source.columns
    arrays = {name: np.zeros((len(pub.rows), pub.shots, (len(at) + 7) // 8), np.uint8) for name, at in columns.items()}
    for index, start, (outcomes, counts) in _all_counts(pub, engine, rng) if any(columns.values()) else ():
        # Shots are independent, so counts in a random order are as good as Aer's own list, and far quicker to get.
        order = np.repeat(np.arange(len(counts)), counts)
        rng.shuffle(order)
        for name, at in columns.items():
            packed = np.packbits(outcomes[:, at], axis=1, bitorder="little")[:, ::-1]
            arrays[name][index, start : start + len(order)] = packed[order]
    return {name: BitArray(a.reshape(pub.shape + a.shape[1:]), len(columns[name])) for name, a in arrays.items()}


def _all_counts(pub: SamplerPub, engine: Engine, rng: np.random.Generator) -> Iterator[tuple[int, int, _Counts]]:
    """Counts, each with the index of its point and the number of the first shot that it covers."""
    parts = [(start, min(pub.shots - start, _MAX_SHOTS_AT_ONCE)) for start in range(0, pub.shots, _MAX_SHOTS_AT_ONCE)]
    points = (pub.program.at(values) for values in pub.rows)
    index = 0
    for point in points:
        runnable = point.runnable
        if engine.is_quick(runnable) and runnable.readout:
            # Nothing but the measurement is random, so Aer gives the probabilities and the shots are drawn from those.
            others = itertools.islice(points, _MAX_CIRCUITS_AT_ONCE - 1 if runnable.width <= NARROW else 0)
            # Points that have values all share one runnable.
            batch = [point, *others] if point.values else [point]
            for probabilities in _probabilities(batch, engine):
                yield from ((index, start, _draw(point, probabilities, shots, rng)) for start, shots in parts)
                index += 1
        else:
            # A call each: Aer seeds a call's circuits 2113 apart and their shots 1 apart, so the seeds would overlap.
            method, circuit = engine.plan(point, pub.shots)
            for start, shots in parts:
                [saved] = engine.run([circuit], method, shots, new_seed(rng), runnable.noise)
                yield index, start, _read(saved.get("counts") or {"0x0": shots}, len(runnable.classical.clbits))
            index += 1


def _probabilities(points: list[Point], engine: Engine) -> list[NDArray[np.float64]]:
    runnable = points[0].runnable
    if runnable.small:
        return [runnable.small.probabilities() for _ in points]
    circuits = [each.bind(runnable.probability_circuit) for each in points]
    return [saved["probabilities"] for saved in engine.run(circuits, "statevector", 1, 0, None)]


def _draw(point: Point, probabilities: NDArray[np.float64], shots: int, rng: np.random.Generator) -> _Counts:
    counts = rng.multinomial(shots, probabilities / probabilities.sum())
    [states] = counts.nonzero()
    readout = point.runnable.readout
    outcomes = np.zeros((len(states), len(point.runnable.classical.clbits)), np.uint8)
    outcomes[:, list(readout)] = states[:, np.newaxis] >> np.arange(len(readout)) & 1
    return outcomes, counts[states]


def _read(counts: dict[str, int], width: int) -> _Counts:
    length = (width + 7) // 8
    packed = np.frombuffer(b"".join(int(key, 16).to_bytes(length, "little") for key in counts), np.uint8)
    outcomes = np.unpackbits(packed.reshape(len(counts), length), axis=1, bitorder="little")
    return outcomes, np.array(list(counts.values()))
