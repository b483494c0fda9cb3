"""The Estimator."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from qiskit.primitives import BaseEstimatorV2
from qiskit.primitives.containers import EstimatorPubLike

from .._containers import EstimatorPub
from .._pubs import with_names
from .._upstream.resource import QuantumResource
from ._start import require_resource, start
from .runtime_job_v2 import RuntimeJobV2


@dataclass
class Options:
    #: That of 4096 shots.
    default_precision: float = 0.015625
    #: The vendor's own options.
    run_options: dict[str, Any] = field(default_factory=dict)


class QRMIBaseEstimatorV2(BaseEstimatorV2):
    """Estimates expectation values on a `QuantumResource`. `options` has the fields of `Options`."""

    def __init__(self, qrmi: QuantumResource, *, options: Mapping[str, Any] | None = None) -> None:
        self._qrmi = require_resource(qrmi)
        self._options = Options(**(options or {}))

    def run(self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None) -> RuntimeJobV2:
        usual = self._options.default_precision if precision is None else precision
        coerced = [EstimatorPub.coerce(with_names(pub, 2), usual) for pub in pubs]
        return start(self._qrmi, "estimator", coerced, self._options.run_options)
