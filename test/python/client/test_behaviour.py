"""One suite for every type of resource: only the config differs."""

import json

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime import RuntimeDecoder

import qrmi
from circuits import assert_follows, bell, made_up_device
from qrmi import EstimatorV2, SamplerV2
from site_fixtures import eventually

IBM = ["direct_access", "qiskit_runtime"]


@pytest.fixture
def emulator(request, start_site, tmp_path):
    """Starts a site whose one resource has that type. A simulator has no emulator."""
    if request.param == "simulator":
        (tmp_path / "device").write_text(
            json.dumps(made_up_device(range(12), ("rz", "sx", "x", "cz"))["configuration"])
        )
        start_site(f"name=emulated type=simulator configuration={tmp_path}/device")
        return None
    emulator = request.getfixturevalue(request.param)
    emulator.reset()
    start_site(emulator.config)
    return emulator


@pytest.mark.parametrize("emulator", ["simulator", *IBM], indirect=True)
def test_a_program_gets_the_right_results(emulator):
    target = qrmi.get_target()
    angles = ParameterVector("θ", 12)
    sweep = QuantumCircuit(QuantumRegister(12), ClassicalRegister(11, "x"), ClassicalRegister(1, "my_bit"))
    for qubit, angle in enumerate(angles):
        sweep.rx(angle, qubit)
    sweep.measure(range(12), range(12))
    values = {angle: [np.pi * (at == 2), np.pi * (at == 11)] for at, angle in reversed(list(enumerate(angles)))}
    ansatz = real_amplitudes(3, entanglement="full")
    point = np.linspace(0, 3, ansatz.num_parameters)
    observable = SparsePauliOp(["ZZI", "IXX"], [1, -0.5])
    pair, sweep, fitted = transpile([bell(), sweep, ansatz], target=target, seed_transpiler=1)

    with qrmi.acquire() as qpu, qpu.lock():
        job = SamplerV2(qpu, seed=7).run([pair, (sweep, values, 5)])
        estimate = EstimatorV2(qpu, seed=7).run(
            [(fitted, observable.apply_layout(fitted.layout), point)], precision=1e-3
        )
        first, second = job.result()
        evs = estimate.result()[0].data.evs
    assert_follows(first.data.meas.get_counts(), {"00": 0.5, "11": 0.5})
    assert [second.data.x.get_counts(at) for at in (0, 1)] == [{"00000000100": 5}, {"00000000000": 5}]
    assert [second.data.my_bit.get_counts(at) for at in (0, 1)] == [{"0": 5}, {"1": 5}]
    assert evs == pytest.approx(
        StatevectorEstimator().run([(ansatz, observable, point)]).result()[0].data.evs, abs=5e-3
    )
    assert (job.metrics()["simulated"], job.metrics()["vendor_id"] is None) == (True, emulator is None)

    with pytest.raises(qrmi.InvalidInputError, match="pub 1: emulated has no instruction 'h'"):
        SamplerV2().run([pair, bell()])
    assert emulator is None or [job["executions"] for job in emulator.state()["jobs"]] == [1, 1]


@pytest.mark.parametrize("emulator", IBM, indirect=True)
def test_ibm_gets_what_its_own_decoder_reads_and_its_errors_reach_the_program(emulator):
    circuit = transpile(real_amplitudes(2, reps=1), target=qrmi.get_target(), seed_transpiler=1)
    observable = SparsePauliOp("ZZ").apply_layout(circuit.layout)
    twirling = {"twirling": {"enable_gates": True}}
    estimator = EstimatorV2(options={"resilience_level": 2, "run_options": twirling})
    emulator.fault(on="task", do="fail", code=1234, reason="The fridge is warm", solution="Wait.")
    job = estimator.run([(circuit, observable, [1, 2, 3, 4])])
    with pytest.raises(qrmi.TaskFailedError, match="The fridge is warm") as raised:
        job.result()
    assert raised.value.vendor == {"code": "1234", "reason": "The fridge is warm", "advice": "Wait."}
    assert "fridge" in job.logs()

    sent = json.loads(json.dumps(emulator.state()["jobs"][0]["params"]), cls=RuntimeDecoder)
    [(theirs, observables, values, precision)] = sent["pubs"]
    assert (theirs, observables, values.tolist(), precision) == (
        circuit,
        dict(observable.to_list()),
        [1, 2, 3, 4],
        1 / 64,
    )
    assert (sent["resilience_level"], sent["options"]) == (2, twirling)
    with pytest.raises(qrmi.InvalidInputError, match="cannot give exact values"):
        estimator.run([(circuit, observable, [1, 2, 3, 4])], precision=0)


def test_a_user_brings_their_key_in_qiskits_variables(qiskit_runtime, start_site, monkeypatch):
    qiskit_runtime.reset()
    start_site(f"name=emulated type=qiskit-runtime url={qiskit_runtime.url} iam_url={qiskit_runtime.iam_url}")
    with pytest.raises(qrmi.AuthenticationFailedError, match="needs your own IBM Cloud account"):
        qrmi.get_target()
    monkeypatch.setenv("QISKIT_IBM_INSTANCE", qiskit_runtime.crn)
    monkeypatch.setenv("QISKIT_IBM_TOKEN", "wrong")
    with pytest.raises(qrmi.AuthenticationFailedError, match="refused your API key"):
        qrmi.get_target()

    monkeypatch.setenv("QISKIT_IBM_TOKEN", qiskit_runtime.key)
    circuit = transpile(bell(), target=qrmi.get_target())
    with qrmi.acquire():
        SamplerV2().run([circuit]).result()
        qiskit_runtime.post("expire-sessions")
        with pytest.warns(UserWarning, match="IBM had closed this lease's session"):
            SamplerV2().run([circuit]).result()
    eventually(lambda: [each["closed_by"] for each in qiskit_runtime.state()["sessions"]] == ["expiry", "close"])


def test_any_rzz_is_transpiled_into_range_without_ibms_package(start_site, tmp_path):
    device = made_up_device([0, 1], basis=("rz", "sx", "x", "cz", "rx", "rzz"))
    (tmp_path / "device").write_text(json.dumps(device["configuration"]))
    program = start_site(f"name=qpu type=simulator configuration={tmp_path}/device").python("""
import math, sys
sys.modules["qiskit_ibm_runtime"] = None
import qrmi
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator
target = qrmi.get_target(use_fractional_gates=True)
for angle in (-7, -math.pi, -2, -math.pi / 2, -0.3, 2.5, 3 * math.pi / 2, 4, 6.5, 10):
    circuit = QuantumCircuit(2)
    circuit.rzz(angle, 0, 1)
    fitted = transpile(circuit, target=target, optimization_level=0)
    [used] = [each.params[0] for each in fitted.data if each.name == "rzz"]
    print(0 <= used <= math.pi / 2 and Operator(fitted) == Operator(circuit))
""")
    assert program.stdout.read().split() == ["True"] * 10
