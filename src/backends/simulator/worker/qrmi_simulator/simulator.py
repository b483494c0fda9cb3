"""One task, from its payload to its reply."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from datetime import datetime, timezone
from typing import Any

import numpy as np

from .attempt import Attempt
from .device import Device
from .engine import Engine
from .errors import TooLargeError, about_pub
from .estimator import estimate
from .executor import encode_program_result, read_program
from .program import Programs
from .pubs import Pub, SamplerPub, read_pubs
from .results import PubData, encode_result
from .sampler import result_bytes, sample
from .settings import read_settings


class Simulator:
    def __init__(self, name: str, memory_mb: int, max_result_bytes: int, device: dict[str, Any] | None) -> None:
        self._device = Device(name, device["configuration"], device["properties"]) if device else None
        self._engine = Engine(memory_mb)
        self._programs = Programs(self._device)
        self._unseeded = np.random.default_rng()
        self._max_result_bytes = min(max_result_bytes, memory_mb * 2**20)

    def answer(self, kind: str, payload: bytes) -> tuple[dict[str, Any], bytes]:
        """The header and body of the reply."""
        began = time.perf_counter()
        result, shots = b"", 0
        with Attempt("the simulator failed") as attempt:
            result, shots = self.run(kind, payload)
        header = attempt.failure or {"type": "done", "shots": shots, "seconds": round(time.perf_counter() - began, 6)}
        log = "".join(f"{note}\n" for note in attempt.notes) + attempt.trace
        return {**header, "log": log[-100_000:]}, result

    def run(self, kind: str, payload: bytes) -> tuple[bytes, int]:
        """The encoded result, and the shots that it stands for."""
        if kind == "executor":
            start = datetime.now(timezone.utc)
            program = read_program(payload, self._programs, self._device)
            results = self._run_pubs(program.pubs, seed=None, typed=True)
            return encode_program_result(program, results, start), _shots(program.pubs)
        settings = read_settings(payload, kind)
        pubs = list(read_pubs(settings, kind, self._programs, self._device))
        return encode_result(self._run_pubs(pubs, settings.seed, settings.typed), kind, settings.typed), _shots(pubs)

    def _run_pubs(self, pubs: Sequence[Pub], seed: int | None, typed: bool) -> list[PubData]:
        size = sum(result_bytes(p, typed) if isinstance(p, SamplerPub) else 48 * math.prod(p.shape) for p in pubs)
        if size > self._max_result_bytes:
            raise TooLargeError(
                f"the result could take {size // 2**20} MiB of memory, and the limit is "
                f"{self._max_result_bytes // 2**20} MiB. Split the shots or the sweep over several tasks."
            )
        results = []
        for index, pub in enumerate(pubs):
            # With a seed each pub has its own stream, so that one pub's size does not move another's samples.
            rng = self._unseeded if seed is None else np.random.default_rng([index, seed])
            with about_pub(index):
                results.append(self._run_pub(pub, rng))
        return results

    def _run_pub(self, pub: Pub, rng: np.random.Generator) -> PubData:
        metadata = {"shots": pub.shots, "circuit_metadata": pub.program.source.metadata}
        if isinstance(pub, SamplerPub):
            return PubData(sample(pub, self._engine, rng), pub.shape, metadata)
        return PubData(estimate(pub, self._engine, rng), pub.shape, {"target_precision": pub.precision, **metadata})


def _shots(pubs: Sequence[Pub]) -> int:
    return sum(pub.shots * len(pub.rows) for pub in pubs)
