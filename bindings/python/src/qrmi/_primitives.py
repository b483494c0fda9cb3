"""SamplerV2 and EstimatorV2."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2, PrimitiveResult, PubResult, SamplerPubResult
from qiskit.primitives.containers import EstimatorPubLike, SamplerPubLike
from qiskit.transpiler import Target

from ._backend import ResourceLike
from ._containers import EstimatorPub, SamplerPub
from ._errors import InvalidInputError
from ._job import Job
from ._primitive import Primitive, Seed
from ._pubs import check_registers, with_names
from ._session import Session
from .options import EstimatorOptions, SamplerOptions

# That of Qiskit's own primitives.
_USUAL_SHOTS = 1024


class SamplerV2(Primitive[SamplerOptions], BaseSamplerV2):
    """Samples circuits on a QPU. It takes the place of Qiskit's `StatevectorSampler`, and of IBM's `SamplerV2`.

    The QPU is the one given as `resource`, `mode`, `qpu` or `target`; by default that of the current session, the first
    of the current lease or job, or the only one there is. `options` are IBM's, and a dict can also have `run_options`,
    which are sent unchecked.

    >>> from qiskit import QuantumCircuit
    >>> bell = QuantumCircuit(2)
    >>> _ = bell.h(0), bell.cx(0, 1), bell.measure_all()
    >>> sorted(SamplerV2(seed=7).run([bell]).result()[0].data.meas.get_counts())
    ['00', '11']
    """

    _OPTIONS = SamplerOptions
    _DEFAULT = "default_shots"

    def __init__(
        self,
        resource: ResourceLike | Session | None = None,
        options: SamplerOptions | Mapping[str, Any] | None = None,
        *,
        mode: ResourceLike | Session | None = None,
        qpu: ResourceLike | None = None,
        target: Target | None = None,
        default_shots: int | None = None,
        seed: Seed = None,
    ) -> None:
        super().__init__((resource, qpu, target), mode, seed, options)
        if self._options._set("default_shots") is None and (default_shots is not None or not self._is_ibms):
            self._options.default_shots = self.default_shots if default_shots is None else default_shots

    @property
    def default_shots(self) -> int:
        """For a pub and a `run` that name none."""
        usual: Any = SamplerOptions.default_shots if self._is_ibms else _USUAL_SHOTS
        return int(self._options._set("default_shots") or self._run_options.get("default_shots") or usual)

    def run(
        self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None, key: str | None = None, dry_run: bool = False
    ) -> Job[PrimitiveResult[SamplerPubResult]]:
        """Returns once the service has stored the task.

        If a task of yours with this `key`, QPU and pubs has run or is running, the job is that one, and nothing is run.
        """
        _refuse(dry_run)
        given = [SamplerPub.coerce(with_names(pub, 1), shots) for pub in pubs]
        coerced = [SamplerPub.coerce(pub, self.default_shots) for pub in given]
        check_registers(coerced)
        return self._submit("sampler", coerced, [pub.shots is None for pub in given], key)


class EstimatorV2(Primitive[EstimatorOptions], BaseEstimatorV2):
    """Estimates expectation values on a QPU. It takes the place of Qiskit's `StatevectorEstimator`, and of IBM's.

    The arguments are those of `SamplerV2`, with `default_precision` for `default_shots`. Left out, that is 0 on a
    simulator, which gives exact values, and 1/64 at a vendor or where the primitive is made as IBM's is.

    >>> from qiskit import QuantumCircuit
    >>> bell = QuantumCircuit(2)
    >>> _ = bell.h(0), bell.cx(0, 1)
    >>> EstimatorV2().run([(bell, ["ZZ", "YY"])]).result()[0].data.evs.round(9)
    array([ 1., -1.])
    """

    _OPTIONS = EstimatorOptions
    _DEFAULT = "default_precision"

    def __init__(
        self,
        resource: ResourceLike | Session | None = None,
        options: EstimatorOptions | Mapping[str, Any] | None = None,
        *,
        mode: ResourceLike | Session | None = None,
        qpu: ResourceLike | None = None,
        target: Target | None = None,
        default_precision: float | None = None,
        seed: Seed = None,
    ) -> None:
        if isinstance(options, Mapping):
            options = dict(options)
            default_precision = options.pop("default_precision", default_precision)
        super().__init__((resource, qpu, target), mode, seed, options)
        # IBM's option cannot be 0.
        self._is_exact = default_precision == 0
        if default_precision is not None and not self._is_exact and self._options._set("default_precision") is None:
            self._options.default_precision = default_precision

    @property
    def default_precision(self) -> float:
        """For a pub and a `run` that name none."""
        if shots := self._options.default_shots:
            return 1 / math.sqrt(shots)
        if self._options._set("default_precision") is not None:
            return self._options.default_precision
        if self._is_exact:
            return 0.0
        # A pub that is sent with a precision would override these.
        if shots := self._run_options.get("default_shots"):
            return 1 / math.sqrt(shots)
        is_exact = not self._is_ibms and self._find().type == "simulator"
        return float(self._run_options.get("default_precision", 0 if is_exact else EstimatorOptions.default_precision))

    def run(
        self,
        pubs: Iterable[EstimatorPubLike],
        *,
        precision: float | None = None,
        key: str | None = None,
        dry_run: bool = False,
    ) -> Job[PrimitiveResult[PubResult]]:
        """Returns once the service has stored the task. `key` is as for `SamplerV2.run`."""
        _refuse(dry_run)
        given = [EstimatorPub.coerce(with_names(pub, 2), precision) for pub in pubs]
        coerced = [EstimatorPub.coerce(pub, self.default_precision) for pub in given]
        return self._submit("estimator", coerced, [pub.precision is None for pub in given], key)


def _refuse(dry_run: bool) -> None:
    if dry_run:
        raise InvalidInputError("QRMI has no dry_run. To rehearse, run on a simulator or on `qrun emulate`.")


Sampler = SamplerV2
Estimator = EstimatorV2
# The type of a resource is the admin's business, so each of these runs on any resource that takes circuits.
IBMDirectAccessSamplerV2 = IBMQiskitRuntimeServiceSamplerV2 = SamplerV2
IBMDirectAccessEstimatorV2 = IBMQiskitRuntimeServiceEstimatorV2 = EstimatorV2
