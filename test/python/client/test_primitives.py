"""SamplerV2 and EstimatorV2 take the place of Qiskit's reference primitives."""

import copy
import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Parameter, ParameterVector
from qiskit.circuit.library import efficient_su2
from qiskit.circuit.random import random_circuit
from qiskit.primitives import BaseEstimatorV2, BasePrimitiveJob, BaseSamplerV2, StatevectorEstimator, StatevectorSampler
from qiskit.providers import BackendV2, JobStatus
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp
from qiskit.transpiler import Target, generate_preset_pass_manager

import qrmi
from circuits import assert_follows, bell, endless, made_up_device
from qrmi import EstimatorV2, SamplerV2
from site_fixtures import eventually

A, B = Parameter("a"), Parameter("b")


def rotations(measured=True):
    circuit = QuantumCircuit(2, metadata={"tuple": (1, 2), "object": Pauli("X")})
    circuit.rx(B, 0)
    circuit.rx(A, 1)
    return circuit.measure_all(inplace=False) if measured else circuit


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def test_they_are_qiskit_primitives_under_every_name():
    for name in (name for name in qrmi.__all__ if name.endswith("SamplerV2")):
        job = getattr(qrmi, name)().run([bell()])
        assert isinstance(getattr(qrmi, name)(), BaseSamplerV2)
        assert isinstance(job, BasePrimitiveJob)
        assert_follows(job.result()[0].data.meas.get_counts(), {"00": 0.5, "11": 0.5})
    for name in (name for name in qrmi.__all__ if name.endswith("EstimatorV2")):
        assert isinstance(getattr(qrmi, name)(), BaseEstimatorV2)
        assert getattr(qrmi, name)().run([(bell(), "XX")]).result()[0].data.evs == pytest.approx(1)
    assert all(hasattr(qrmi, name) for name in qrmi.__all__)


def test_the_sampler_returns_what_qiskits_does():
    flip = QuantumCircuit(QuantumRegister(2), ClassicalRegister(1, "x"), ClassicalRegister(9, "my reg"))
    flip.x(1)
    flip.measure([0, 1], [0, 9])
    pubs = [
        flip,
        (flip, None, 3),
        (flip, [[], []]),
        (rotations(), [np.pi, 0]),
        (rotations(), {B: np.pi, A: 0}),
        (rotations(), {("b", "a"): [[[np.pi, 0], [0, 0], [np.pi, np.pi]]]}),
        (rotations(), np.zeros((0, 2))),
    ]
    ours, theirs = (
        kind(default_shots=np.int64(7)).run(iter(pubs)).result() for kind in (SamplerV2, StatevectorSampler)
    )
    assert len(ours) == len(theirs) == len(pubs)
    for our, their in zip(ours, theirs, strict=True):
        assert (type(our), our.metadata, our.data.shape) == (type(their), their.metadata, their.data.shape)
        assert list(our.data.items()) == list(their.data.items())
    assert len(SamplerV2().run([]).result()) == 0
    assert SamplerV2().run([flip], shots=5).result()[0].data.x.num_shots == 5


def test_the_estimator_returns_what_qiskits_does():
    ansatz = efficient_su2(3, reps=2)
    values = np.random.default_rng(0).uniform(-3, 3, (4, ansatz.num_parameters))
    hamiltonian = SparsePauliOp(["ZZI", "IXY", "III"], [0.5, -1.25, 3])
    pubs = [
        (ansatz, hamiltonian, values[0]),
        (ansatz, [[hamiltonian], [Pauli("XIZ")], [{"YYY": 2}], [SparseObservable("ZIZ")]], values),
        (rotations(measured=False), ["ZI", "IY"], {B: 0.3, A: 1.1}),
    ]
    ours, theirs = (kind().run(pubs).result() for kind in (EstimatorV2, StatevectorEstimator))
    for our, their in zip(ours, theirs, strict=True):
        assert (type(our), type(our.data.evs), our.data.shape) == (type(their), type(their.data.evs), their.data.shape)
        assert their.metadata.items() <= our.metadata.items()
        np.testing.assert_allclose(our.data.evs, their.data.evs, atol=1e-12)
        np.testing.assert_array_equal(our.data.stds, their.data.stds)
    assert EstimatorV2().default_precision == StatevectorEstimator().default_precision


def test_a_vector_of_12_parameters_gives_the_counts_of_the_circuit_bound_here():
    circuit = QuantumCircuit(12)
    for qubit, angle in enumerate(vector := ParameterVector("θ", 12)):
        circuit.rx(angle, qubit)
    circuit.measure_all()
    values = [np.pi * (index in (2, 10)) for index in range(12)]
    backwards = dict(reversed(list(zip(vector, values, strict=True))))
    pubs = [circuit.assign_parameters(values), (circuit, values), (circuit, backwards)]
    assert [pub.data.meas.get_counts() for pub in SamplerV2().run(pubs, shots=4).result()] == [{"010000000100": 4}] * 3


def with_register(name):
    return QuantumCircuit(QuantumRegister(1), ClassicalRegister(1, name))


@pytest.mark.parametrize(
    ("kind", "pubs", "arguments"),
    [
        ("sampler", bell(), {}),
        ("sampler", ["OPENQASM 3;"], {}),
        ("sampler", [rotations()], {}),
        ("sampler", [(rotations(), [1, 2, 3])], {}),
        ("sampler", [(bell(), None, 0)], {}),
        ("sampler", [(bell(), None, 1, 1)], {}),
        ("sampler", [bell()], {"shots": -1}),
        ("sampler", [bell()], {"shots": 1.5}),
        ("sampler", [with_register("shape")], {}),
        ("estimator", (rotations(False), "ZZ"), {}),
        ("estimator", [(rotations(False), "ZZZ", [1, 2])], {}),
        ("estimator", [(rotations(False), ["ZZ"] * 3, [[1, 2]] * 2)], {}),
        ("estimator", [(rotations(False), SparsePauliOp("ZZ", 1j), [1, 2])], {}),
        ("estimator", [(rotations(False), "ZZ", [1, 2])], {"precision": -1}),
    ],
)
def test_bad_pubs_raise_what_qiskit_raises_and_are_not_sent(kind, pubs, arguments):
    ours, theirs = (SamplerV2, StatevectorSampler) if kind == "sampler" else (EstimatorV2, StatevectorEstimator)
    with pytest.raises((TypeError, ValueError)) as expected:
        theirs().run(pubs, **arguments).result()
    with pytest.raises(expected.type) as actual:
        ours().run(pubs, **arguments)
    assert actual.type is expected.type


def test_a_value_for_a_parameter_that_the_circuit_lacks_is_named():
    with pytest.raises(ValueError, match="'c'"):
        SamplerV2().run([(rotations(), {"a": 1, "c": 2})])


def test_a_circuit_without_registers_warns_and_has_an_empty_result():
    with pytest.warns(UserWarning, match="no output classical registers"):
        assert len(SamplerV2().run([QuantumCircuit(1)]).result()[0].data) == 0


def test_an_integer_seed_repeats_and_a_generator_moves_on():
    def bits(sampler):
        return sampler.run([bell()]).result()[0].data.meas

    assert bits(SamplerV2(seed=0)) == bits(SamplerV2(seed=0)) != bits(SamplerV2(seed=1))
    moving = SamplerV2(seed=np.random.default_rng(3))
    assert bits(SamplerV2(seed=np.random.default_rng(3))) == bits(moving) != bits(moving)
    evs = [EstimatorV2(default_precision=0.1, seed=s).run([(bell(), "ZZ")]).result()[0].data.evs for s in (4, 4, 5)]
    assert evs[0] == evs[1] != evs[2]


def test_options_reach_the_resource_and_a_mistyped_one_is_refused():
    job = SamplerV2(options={"default_shots": 3, "run_options": {"twirling": {"enable_gates": True}}}).run([bell()])
    assert job.result()[0].data.meas.num_shots == 3
    assert "does not act on twirling" in job.logs()
    with pytest.raises(TypeError, match="unknown option 'default_shot'"):
        SamplerV2(options={"default_shot": 3})


def test_a_job_reports_on_its_task():
    job = SamplerV2().run([bell()], shots=10)
    assert job.result() is job.result()
    assert (job.status(), job.done(), job.running(), job.in_final_state()) == (JobStatus.DONE, True, False, True)
    assert job.usage() > 0
    assert job.metrics()["usage"]["shots"] == 10
    assert job.logs().splitlines()[-1].endswith("completed")
    assert job.cancel() is False
    assert pickle.loads(pickle.dumps(job)).result()[0].data.meas == job.result()[0].data.meas


def test_a_timeout_leaves_the_task_running_until_it_is_cancelled():
    job = SamplerV2().run([endless()])
    eventually(job.running)
    with pytest.raises(TimeoutError, match=job.job_id()):
        job.result(timeout=0.05)
    assert job.status() == JobStatus.RUNNING
    assert job.cancel() is True
    assert job.status() == JobStatus.CANCELLED
    with pytest.raises(qrmi.TaskCancelledError):
        job.result()


def test_a_failed_task_raises_its_reason():
    job = SamplerV2().run([random_circuit(40, 30, max_operands=2, measure=True, seed=1)])
    with pytest.raises(qrmi.TaskFailedError, match="TiB of memory") as caught:
        job.result()
    assert (caught.value.code, job.status(), job.errored()) == ("out_of_memory", JobStatus.ERROR, True)
    assert pickle.loads(pickle.dumps(caught.value)).code == "out_of_memory"


def test_a_passed_limit_is_raised_by_name_before_there_is_a_task():
    with pytest.raises(qrmi.LimitExceededError, match="the limit is max_shots=100000000") as caught:
        SamplerV2().run([bell()], shots=10**12)
    assert pickle.loads(pickle.dumps(caught.value)).limit == "max_shots"


def test_an_unknown_qpu_is_named_with_the_likely_one():
    with pytest.raises(qrmi.ResourceNotFoundError, match=r'unknown QPU "locl"\. Did you mean local\?'):
        SamplerV2(qpu="locl")


def test_the_ideal_target_leaves_a_circuit_as_narrow_as_it_is():
    target = qrmi.get_target()
    circuit = generate_preset_pass_manager(optimization_level=2, target=target).run(bell())
    assert circuit.num_qubits == 2
    assert sorted(SamplerV2(target=target).run([circuit]).result()[0].data.meas.get_counts()) == ["00", "11"]


def test_every_way_of_naming_a_qpu_reaches_it(start_site, tmp_path):
    for part, document in made_up_device([0, 1, 2], readout=(0.2, 0.2)).items():
        (tmp_path / part).write_text(json.dumps(document))
    files = f"configuration={tmp_path}/configuration properties={tmp_path}/properties"
    start_site(f"name=ideal type=simulator\nname=noisy type=simulator {files}")
    backend, target = qrmi.get_backend("noisy"), qrmi.get_target(index=1)
    assert isinstance(backend, BackendV2)
    assert [(each.name, each.qubits, each.simulated) for each in qrmi.resources()][1:] == [("noisy", 3, True)]

    circuit = transpile(bell(), backend)
    samplers = [SamplerV2(each) for each in ("noisy", backend, qrmi.resources()[1], copy.deepcopy(target))]
    samplers += [SamplerV2(qpu="noisy"), SamplerV2(target=pickle.loads(pickle.dumps(target)))]
    for job in [sampler.run([circuit]) for sampler in samplers]:
        assert len(job.result()[0].data.meas.get_counts()) == 4
        assert (job.metrics()["resource"], job.metrics()["calibrated_at"]) == ("noisy", "2026-01-01T00:00:00Z")

    with pytest.raises(qrmi.InvalidInputError, match="pub 0: noisy has no instruction 'h'"):
        SamplerV2(backend).run([bell()])
    with pytest.raises(qrmi.ResourceNotFoundError, match=r"no QPU was named.*ideal, noisy"):
        SamplerV2().run([bell()])
    with pytest.raises(qrmi.ResourceNotFoundError, match="no QPU with index 2"):
        qrmi.get_target(index=2)
    with pytest.raises(ValueError, match="different QPUs: ideal and noisy"):
        SamplerV2("ideal", target=target)
    with pytest.raises(ValueError, match="did not come from qrmi"):
        SamplerV2(target=Target())


def test_importing_loads_only_what_is_used():
    show = "; import sys; print(*{name.split('.')[0] for name in sys.modules})"
    assert {"qiskit", "numpy", "zmq"}.isdisjoint(python("import qrmi" + show).stdout.split())
    assert "qiskit" not in python("import qrmi; qrmi.acquire().release(); qrmi.resources()" + show).stdout.split()
    loaded = python("from qrmi import *" + show).stdout.split()
    assert "qiskit" in loaded
    assert {"qiskit_aer", "qiskit_ibm_runtime"}.isdisjoint(loaded)
