"""What upstream's Sampler and Estimator do alike."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from .._containers import EstimatorPub, SamplerPub
from .._device import require_circuits
from .._pubs import encode_pubs, payload_of
from .._upstream.payload import Payload
from .._upstream.resource import QuantumResource
from .runtime_job_v2 import RuntimeJobV2


def require_resource(qrmi: object) -> QuantumResource:
    if isinstance(qrmi, QuantumResource):
        return qrmi
    raise TypeError(f"expected a QuantumResource, not {type(qrmi)}. qrmi.SamplerV2 and qrmi.EstimatorV2 take others.")


def start(
    qrmi: QuantumResource, program: str, pubs: Sequence[SamplerPub | EstimatorPub], run_options: Mapping[str, Any]
) -> RuntimeJobV2:
    require_circuits(qrmi._resource)
    payload = payload_of(encode_pubs(qrmi._service, qrmi._resource, pubs), run_options)
    job = RuntimeJobV2(qrmi, qrmi.task_start(Payload.QiskitPrimitive(payload.decode(), program)))
    job._circuit_metadata = [pub.circuit.metadata for pub in pubs]
    return job
