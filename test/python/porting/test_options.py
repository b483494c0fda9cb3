"""Our options beside qiskit-ibm-runtime's two families of classes: the top-level ones, and the server side's."""

import copy
import dataclasses
import functools
import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_ibm_runtime import options as server_side
from qiskit_ibm_runtime import options_models as top_level

import qrmi
from qrmi import EstimatorOptions, EstimatorV2, SamplerOptions, SamplerV2
from qrmi._wishes import wishes_of

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

KINDS = ["SamplerOptions", "EstimatorOptions"]
WORDS = "auto XY4 xy4 edges asap all active-accum kerneled pea linear fallback DEBUG debug local_c1 pauli true 7 junk"
VALUES = [None, True, False, 0, 1, 2, 3, -1, 0.5, 2.0, np.int64(2), np.float64(0.5), *WORDS.split(), object()]
VALUES += [[], ["a"], ["linear", "exponential"], [1], [1, 3, 5], (1.0, 2.5), [0.5, 2], [-1, 2], {}, {"a": 1}]

# What QRMI cannot honour, and so refuses unless it is left as it is.
FIXED = ("twirling.group", "environment.private", "environment.image", "resilience.layer_noise_model")
FIXED += tuple(f"simulator.{name}" for name in ("noise_model", "coupling_map", "basis_gates", "layer_noise_model"))
FIXED += ("simulator.angle_decimals", "simulator.warn_absent")


def is_senseless(path, value):
    """IBM's classes take these, and its service could only refuse them."""
    name = path.rpartition(".")[2]
    if name == "job_tags":
        return not all(isinstance(each, str) for each in value)
    if name in ("default_shots", "max_execution_time"):
        return value in (0, -1)
    others = {"noise_factors": ([], [1]), "extrapolated_noise_factors": ([-1, 2],), "resilience_level": ("7",)}
    return value in others.get(name, (-1,) if name in ("rep_delay", "seed_simulator", "seed_estimator") else ())


def leaves(dumped, prefix=""):
    for name, value in dumped.items():
        if isinstance(value, dict) and name != "experimental":
            yield from leaves(value, f"{prefix}{name}.")
        elif not name.startswith("_"):
            yield prefix + name, value


def with_set(options, path, value):
    """None if it is refused."""
    *sections, name = path.split(".")
    try:
        setattr(functools.reduce(getattr, sections, options), name, copy.copy(value))
    except (ValueError, AttributeError):
        return None
    return options


def ibms(module, kind):
    options = getattr(module, kind)()
    # IBM's older class wants this before the options that it governs.
    return with_set(options, "resilience.measure_mitigation", True) or options


@pytest.mark.parametrize("kind", KINDS)
def test_we_have_all_of_ibms_names_and_defaults_and_no_others(kind):
    ours = dict(leaves(getattr(qrmi, kind)().model_dump()))
    newer = dict(leaves(getattr(top_level, kind)().model_dump()))
    assert ours.keys() == newer.keys() | dict(leaves(dataclasses.asdict(getattr(server_side, kind)()))).keys()
    assert {path: ours[path] for path in newer} == newer


@pytest.mark.parametrize("kind", KINDS)
def test_we_take_what_either_family_takes_and_refuse_what_both_refuse(kind):
    differences = []
    for path, default in leaves(getattr(qrmi, kind)().model_dump()):
        for value in VALUES:
            ours = with_set(getattr(qrmi, kind)(), path, value) is not None
            theirs = any(with_set(ibms(module, kind), path, value) for module in (top_level, server_side))
            if path in FIXED:
                theirs = bool(np.all(value == default)) and not isinstance(value, list)
            elif theirs and value is not None and is_senseless(path, value):
                theirs = False
            # Unlike the older class, we let None undo this.
            if ours != theirs and (path, value) != ("seed_estimator", None):
                differences.append((path, value, ours))
    assert differences == []


@pytest.mark.parametrize("kind", KINDS)
def test_each_option_is_sent_as_ibms_client_sends_it(kind):
    compared = set()
    for path, _ in leaves(getattr(qrmi, kind)().model_dump()):
        for value in VALUES:
            ours, theirs = with_set(ibms(qrmi, kind), path, value), with_set(ibms(server_side, kind), path, value)
            # A None or an empty dict says no more than its absence.
            if not ours or not theirs or path in FIXED or (value is None and "max_" not in path):
                continue
            sent = theirs._get_program_inputs(dataclasses.asdict(theirs))
            beside = theirs._get_runtime_options(dataclasses.asdict(theirs))
            options, request = wishes_of(ours, {}, [])
            assert options.pop("resilience_level", None) == sent.get("resilience_level")
            expected = {name: list(each) if isinstance(each, tuple) else each for name, each in leaves(sent["options"])}
            assert dict(leaves(options)) == expected
            assert request.get("max_seconds") == beside["max_execution_time"]
            assert request.get("tags", []) == (beside["job_tags"] or [])
            assert request.get("log_level", "warning") == beside["log_level"].lower()
            compared.add(path)
    left = {path for path, _ in leaves(getattr(qrmi, kind)().model_dump())} - compared - set(FIXED)
    assert left == {"execution.scheduler_timing", "execution.stretch_values", "environment.max_execution_time"}


def test_the_newer_familys_own_options_are_sent_too():
    options = SamplerOptions(execution={"scheduler_timing": True}, environment={"max_execution_time": 9})
    assert wishes_of(options, {}, []) == ({"execution": {"scheduler_timing": True}}, {"max_seconds": 9})


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"shots": 5}, "unknown option 'shots' of EstimatorOptions. Did you mean default_shots?"),
        ({"twirling": {"enable_gate": True}}, "Did you mean enable_gates?"),
        ({"zne_mitigation": True}, "Did you mean resilience.zne_mitigation?"),
        ({"optimization_level": 1}, "It has max_execution_time, environment"),
        ({"resilience_level": 3}, "resilience_level must be a whole number from 0 to 2. It cannot be 3."),
        ({"default_precision": float("nan")}, "must be a number above 0"),
        ({"twirling": True}, "twirling must be a dict or qrmi.options.TwirlingOptions"),
        ({"environment": {"private": True}}, "since IBM gives a private result only once"),
        ({"environment": {"job_tags": list("abcdefg")}}, "at most 6"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(values, message):
    options = EstimatorOptions()
    with pytest.raises(qrmi.InvalidInputError) as caught:
        options.update(default_shots=10, **values)
    assert message in str(caught.value)
    assert options == EstimatorOptions()


def test_options_compare_and_print_as_dataclasses_do():
    options = SamplerOptions(twirling={"enable_gates": True})
    assert options == SamplerOptions(twirling={"enable_gates": "yes"}, default_shots=4096)
    assert options != SamplerOptions()
    assert options.execution != EstimatorOptions().execution
    names = [each.name for each in dataclasses.fields(options)]
    plain = dataclasses.make_dataclass("SamplerOptions", names)(*(getattr(options, name) for name in names))
    assert repr(options) == repr(plain)
    assert "twirling=TwirlingOptions(enable_gates=True, enable_measure=None, " in repr(options)


def test_options_that_clash_are_refused_before_anything_is_sent():
    branching = QuantumCircuit(1, 1)
    with branching.if_test((0, 1)):
        branching.x(0)
    with pytest.raises(ValueError, match="no dynamical decoupling for circuits with control flow"):
        SamplerV2(options={"dynamical_decoupling": {"enable": True}}).run([branching])
    for resilience, message in [
        ({"pec_mitigation": True, "zne_mitigation": True}, "cannot both be on"),
        ({"zne": {"extrapolator": "polynomial_degree_3"}}, "needs 4 resilience.zne.noise_factors, and has 3"),
    ]:
        with pytest.raises(ValueError, match=message):
            EstimatorV2(options={"resilience": resilience}).run([(QuantumCircuit(1), "Z")])
    with pytest.raises(ValueError, match="no dry_run"):
        SamplerV2().run([branching], dry_run=True)


def test_a_primitive_has_its_own_copy_and_sees_changes_in_place():
    given = SamplerOptions(default_shots=9, twirling=qrmi.options.TwirlingOptions(enable_gates=True))
    sampler = pickle.loads(pickle.dumps(SamplerV2(options=given)))
    given.default_shots = 1
    sampler.options.update(twirling={"strategy": "all"})
    sampler.options.environment.job_tags.append("a")
    assert wishes_of(sampler.options, {}, []) == (
        {"default_shots": 9, "twirling": {"enable_gates": True, "strategy": "all"}},
        {"tags": ["a"]},
    )
    sampler.options.environment.job_tags.append(5)
    with pytest.raises(ValueError, match="job_tags must be"):
        wishes_of(sampler.options, {}, [])
    with pytest.raises(TypeError, match=r"options must be a dict or qrmi\.SamplerOptions"):
        SamplerV2(options=top_level.SamplerOptions())


def test_the_defaults_are_qiskits_unless_the_primitive_is_made_as_ibms():
    assert (SamplerV2().options.default_shots, EstimatorV2().default_precision) == (1024, 0)
    assert (SamplerV2(mode="local").default_shots, EstimatorV2(mode="local").default_precision) == (4096, 1 / 64)
    estimator = EstimatorV2(default_precision=0)
    estimator.options.default_precision = 0.5
    assert estimator.default_precision == 0.5
    estimator.options.default_shots = 100
    assert estimator.default_precision == 0.1
