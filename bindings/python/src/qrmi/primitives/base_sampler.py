"""The Sampler."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from qiskit.primitives import BaseSamplerV2
from qiskit.primitives.containers import SamplerPubLike

from .._containers import SamplerPub
from .._pubs import check_registers, with_names
from .._upstream.resource import QuantumResource
from ._start import require_resource, start
from .runtime_job_v2 import RuntimeJobV2


@dataclass
class Options:
    default_shots: int = 1024
    #: The vendor's own options.
    run_options: dict[str, Any] = field(default_factory=dict)


class QRMIBaseSamplerV2(BaseSamplerV2):
    """Samples circuits on a `QuantumResource`. `options` has the fields of `Options`.

    >>> from qiskit import QuantumCircuit
    >>> from qrmi import ResourceType
    >>> flip = QuantumCircuit(1)
    >>> _ = flip.x(0), flip.measure_all()
    >>> sampler = QRMIBaseSamplerV2(QuantumResource("local", ResourceType.Simulator), options={"default_shots": 5})
    >>> sampler.run([flip]).result()[0].data.meas.get_counts()
    {'1': 5}
    """

    def __init__(self, qrmi: QuantumResource, *, options: Mapping[str, Any] | None = None) -> None:
        self._qrmi = require_resource(qrmi)
        self._options = Options(**(options or {}))

    def run(self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None) -> RuntimeJobV2:
        usual = self._options.default_shots if shots is None else shots
        coerced = [SamplerPub.coerce(with_names(pub, 1), usual) for pub in pubs]
        check_registers(coerced)
        return start(self._qrmi, "sampler", coerced, self._options.run_options)
