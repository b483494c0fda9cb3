"""The options of SamplerV2 and EstimatorV2, with the names that qiskit-ibm-runtime gives them.

>>> options = SamplerOptions(default_shots=2000)
>>> options.twirling.enable_gates = True
>>> options.update(dynamical_decoupling={"enable": True})
>>> options.twirling.enable_gate = True
Traceback (most recent call last):
qrmi._option_rules.OptionError: unknown option 'enable_gate' of TwirlingOptions. Did you mean enable_gates?
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ._option_rules import (
    AUTO,
    FLAG,
    MAPPING,
    NONE,
    POSITIVE,
    Section,
    at_least,
    declared,
    fixed,
    list_of,
    one_of,
    option,
    section,
    text,
    whole,
)

_EXECUTOR_ONLY = "only qiskit-ibm-runtime's own processing has it"
_SITE_DEVICE = "a simulator's device and noise come from its config"
_EXTRAPOLATOR = one_of(
    "linear", "exponential", "double_exponential", *(f"polynomial_degree_{n}" for n in range(1, 8)), "fallback"
)


@declared
class DynamicalDecouplingOptions(Section):
    enable: bool = option(False, FLAG)
    sequence_type: str = option("XX", one_of("XX", "XpXm", "XY4"))
    extra_slack_distribution: str = option("middle", one_of("middle", "edges"))
    scheduling_method: str = option("alap", one_of("alap", "asap"))
    skip_reset_qubits: bool = option(False, FLAG)


@declared
class TwirlingOptions(Section):
    enable_gates: bool | None = option(None, FLAG | NONE, means_unset=None)
    enable_measure: bool | None = option(None, FLAG | NONE, means_unset=None)
    group: str = fixed("pauli", _EXECUTOR_ONLY)
    num_randomizations: int | str = option("auto", whole(1) | AUTO)
    shots_per_randomization: int | str = option("auto", whole(1) | AUTO)
    strategy: str = option("active-accum", one_of("active", "active-accum", "active-circuit", "all"))


@declared
class ExecutionOptions(Section):
    init_qubits: bool = option(True, FLAG)
    rep_delay: float | None = option(None, at_least(0) | NONE, means_unset=None)
    scheduler_timing: bool = option(False, FLAG, means_unset=False)
    stretch_values: bool = option(False, FLAG, means_unset=False)


@declared
class SamplerExecutionOptions(ExecutionOptions):
    meas_type: str = option("classified", one_of("classified", "kerneled", "avg_kerneled"))


@declared
class EnvironmentOptions(Section):
    log_level: str = option("WARNING", one_of("DEBUG", "INFO", "WARNING", "ERROR", "CRITICAL"))
    # IBM takes eight, and the service needs two to find the job again.
    job_tags: list[str] = option([], list_of(text(86), most=6) | NONE)
    private: bool = fixed(False, "IBM gives a private result only once, so a lost reply would lose it")
    max_execution_time: int | None = option(None, whole(1) | NONE, means_unset=None)
    image: str | None = fixed(None, "the service runs IBM's default image")


@declared
class SimulatorOptions(Section):
    seed_simulator: int | None = option(None, whole(0) | NONE, means_unset=None)
    noise_model: None = fixed(None, _SITE_DEVICE)
    coupling_map: None = fixed(None, _SITE_DEVICE)
    basis_gates: None = fixed(None, _SITE_DEVICE)
    layer_noise_model: None = fixed(None, _SITE_DEVICE)
    angle_decimals: int = fixed(5, _EXECUTOR_ONLY)
    warn_absent: bool = fixed(True, _EXECUTOR_ONLY)


@declared
class MeasureNoiseLearningOptions(Section):
    num_randomizations: int | str = option("auto", whole(1) | AUTO, means_unset="auto")
    shots_per_randomization: str = option("auto", AUTO)


@declared
class LayerNoiseLearningOptions(Section):
    max_layers_to_learn: int | None = option(4, whole(0) | NONE)
    shots_per_randomization: int = option(128, whole(1))
    num_randomizations: int = option(32, whole(1))
    layer_pair_depths: Sequence[int] = option((0, 1, 2, 4, 16, 32), list_of(whole(0)))


@declared
class ZneOptions(Section):
    amplifier: str = option("gate_folding", one_of("gate_folding", "gate_folding_front", "gate_folding_back", "pea"))
    noise_factors: Sequence[float] | str = option("auto", list_of(at_least(1), least=2) | AUTO, means_unset="auto")
    extrapolator: Sequence[str] | str = option(("exponential", "linear"), _EXTRAPOLATOR | list_of(_EXTRAPOLATOR))
    extrapolated_noise_factors: Sequence[float] | str = option("auto", list_of(at_least(0)) | AUTO, means_unset="auto")


@declared
class PecOptions(Section):
    max_overhead: float | None = option(100, POSITIVE | NONE)
    noise_gain: float | str = option("auto", at_least(0) | AUTO)


@declared
class ResilienceOptions(Section):
    measure_mitigation: bool | None = option(None, FLAG | NONE, means_unset=None)
    measure_noise_learning: MeasureNoiseLearningOptions = section(MeasureNoiseLearningOptions)
    zne_mitigation: bool | None = option(None, FLAG | NONE, means_unset=None)
    zne: ZneOptions = section(ZneOptions)
    pec_mitigation: bool = option(False, FLAG)
    pec: PecOptions = section(PecOptions)
    layer_noise_learning: LayerNoiseLearningOptions = section(LayerNoiseLearningOptions)
    layer_noise_model: None = fixed(None, "QRMI cannot send a learnt noise model")


@declared
class OptionsV2(Section):
    """What both primitives have."""

    #: The limit on each task's QPU seconds.
    max_execution_time: int | None = option(None, whole(1) | NONE, means_unset=None)
    environment: EnvironmentOptions = section(EnvironmentOptions)
    simulator: SimulatorOptions = section(SimulatorOptions)
    dynamical_decoupling: DynamicalDecouplingOptions = section(DynamicalDecouplingOptions)
    twirling: TwirlingOptions = section(TwirlingOptions)
    #: Sent unchecked.
    experimental: dict[str, Any] = option({}, MAPPING)


@declared
class SamplerOptions(OptionsV2):
    """IBM's options for the Sampler. Only those that you set are sent."""

    default_shots: int | None = option(4096, whole(1) | NONE, means_unset=None)
    execution: SamplerExecutionOptions = section(SamplerExecutionOptions)


@declared
class EstimatorOptions(OptionsV2):
    """IBM's options for the Estimator. Only those that you set are sent."""

    default_precision: float = option(0.015625, POSITIVE)
    #: It wins over `default_precision`.
    default_shots: int | None = option(None, whole(1) | NONE, means_unset=None)
    resilience_level: int = option(1, whole(0, 2))
    seed_estimator: int | None = option(None, whole(0) | NONE, means_unset=None)
    execution: ExecutionOptions = section(ExecutionOptions)
    resilience: ResilienceOptions = section(ResilienceOptions)


# The names in qiskit_ibm_runtime.options.
ExecutionOptionsV2 = ExecutionOptions
SamplerExecutionOptionsV2 = SamplerExecutionOptions
ResilienceOptionsV2 = ResilienceOptions
