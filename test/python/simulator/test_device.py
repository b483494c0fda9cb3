"""A simulator that stands in for a device has its noise and its limits."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import XGate
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from circuits import QASM3, Worker, assert_follows, bell, made_up_device
from qrmi._circuit import portable, qpy_of
from qrmi._encoding import pack, typed
from qrmi._target import build_target
from qrmi_simulator.engine import Engine

line = Worker(made_up_device([0, 1, 2]))


@pytest.fixture(scope="module")
def manila(shared):
    parts = ("configuration", "properties")
    return {part: json.loads((shared / "ibm" / f"backend-manila.{part}.json").read_text()) for part in parts}


def as_the_client_sends(circuit):
    resource = SimpleNamespace(type="simulator", needs_transpiling=True, qpy_version=17)
    return typed("QuantumCircuit", pack(qpy_of(portable(circuit, resource), resource)))


def reference_state(circuit):
    """Aer's own model of the same device, on all of its qubits."""
    circuit = circuit.copy()
    circuit.save_density_matrix()
    aer = AerSimulator(method="density_matrix", noise_model=NoiseModel.from_backend(FakeManilaV2()))
    return aer.run(circuit, shots=1).result().data()["density_matrix"]


@pytest.mark.parametrize("layout", [[0, 1, 2], [4, 3, 2]], ids=str)
def test_expectation_values_equal_those_of_aers_model_of_the_device(manila, layout):
    plain = random_circuit(3, 6, max_operands=2, seed=layout[0])
    circuit = transpile(plain, FakeManilaV2(), initial_layout=layout, scheduling_method="asap", seed_transpiler=1)
    observables = [SparsePauliOp(label).apply_layout(circuit.layout) for label in ("IIZ", "IXI", "YII", "ZZZ", "XYZ")]
    state = reference_state(circuit)
    actual = Worker(manila).evs(circuit, [each.paulis[0].to_label() for each in observables])
    np.testing.assert_allclose(actual, [state.expectation_value(each).real for each in observables], atol=1e-9)


@pytest.mark.parametrize("method", ["density_matrix", "statevector", "matrix_product_state"])
def test_samples_have_the_devices_gate_and_readout_errors(manila, method, monkeypatch):
    monkeypatch.setattr(Engine, "plan", lambda _, point, shots: (method, point.circuit()))
    circuit = QuantumCircuit(5, 2)
    circuit.sx(2)
    circuit.cx([2] * 11, [3] * 11)
    expected = reference_state(circuit).probabilities([2, 3])

    def confusion(qubit):
        value = {each["name"]: each["value"] for each in manila["properties"]["qubits"][qubit]}
        up, down = value["prob_meas1_prep0"], value["prob_meas0_prep1"]
        return np.array([[1 - up, down], [up, 1 - down]])

    expected = np.kron(confusion(3), confusion(2)) @ expected
    circuit.measure([2, 3], [0, 1])
    assert_follows(Worker(manila).counts(circuit, shots=8000), {f"{at:02b}": p for at, p in enumerate(expected)})


def test_a_delay_relaxes_a_qubit_whether_its_length_is_a_number_or_a_parameter():
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.delay(Parameter("t"), 0, "us")
    expected = 1 - 2 * np.exp([0, -0.5, -1])
    sent = as_the_client_sends(circuit)
    np.testing.assert_allclose(line.evs(sent, "Z", [0, 50, 100]), expected, atol=0.005)
    for length in ("25000dt", "100us", "0.1ms"):
        assert line.evs(QASM3 + f"x $0; delay[{length}] $0;", "Z") == pytest.approx(expected[2], abs=0.005)


@pytest.mark.parametrize(("length", "unit"), [(100, "us"), (0.1, "ms"), (Parameter("t"), "us")], ids=str)
def test_a_delay_whose_unit_qpy_has_lost_is_refused_where_it_matters(length, unit):
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.delay(length, 0, unit)
    values = [100] * circuit.num_parameters
    assert "QPY has lost the unit" in line.refusal("estimator", [[circuit, "Z", values]])
    assert Worker().evs(circuit, "Z", values) == -1
    sent = as_the_client_sends(circuit)
    assert line.evs(sent, "Z", values) == pytest.approx(1 - 2 / np.e, abs=0.005)


def test_noise_reaches_labelled_gates_and_gates_in_branches():
    noisy = Worker(made_up_device([0, 1], error=1, readout=(0, 0)))
    circuit = QuantumCircuit(1, 1)
    circuit.measure(0, 0)
    with circuit.if_test((0, 0)):
        circuit.append(XGate(label="mine"), [0])
    circuit.measure(0, 0)
    assert_follows(noisy.counts(circuit), {"0": 0.1, "1": 0.9})
    assert noisy.evs(circuit, "Z", precision=0.02) == pytest.approx(-0.8, abs=0.07)
    assert "control flow on a noisy device" in noisy.refusal("estimator", [[circuit, "Z", None, 0]])


def test_a_noisy_ghz_state_along_100_qubits_of_a_wide_device():
    path = np.random.default_rng(0).permutation(127).tolist()
    circuit = QuantumCircuit(127, 100)
    circuit.sx(path[0])
    circuit.cx(path[:99], path[1:100])
    circuit.measure(path[:100], range(100))
    counts = Worker(made_up_device(path, error=0.001, readout=(0.002, 0.002))).counts(circuit, shots=100)
    assert 20 < counts["0" * 100] < 55
    assert 20 < counts["1" * 100] < 55
    assert len(counts) > 8


def test_gates_that_the_text_has_to_define_count_as_the_devices_own():
    device = made_up_device([0, 1], basis=("rz", "sx", "ecr", "rzz"))
    circuit = QuantumCircuit(2)
    circuit.sx(0)
    circuit.ecr(0, 1)
    circuit.rzz(Parameter("a"), 0, 1)
    circuit.sx(1)
    labels = ["ZI", "IZ", "YX", "ZZ"]
    worker = Worker(device)
    np.testing.assert_allclose(worker.evs(qasm3.dumps(circuit), labels, [0.5]), worker.evs(circuit, labels, [0.5]))
    assert "rzz only with angles from 0 to π/2, not 2" in worker.refusal("estimator", [[circuit, labels, [2]]])
    assert "own 'ecr' is not the gate" in worker.refusal(
        "sampler", [[QASM3 + "gate ecr a, b { cx a, b; } ecr $0, $1;"]]
    )


@pytest.mark.parametrize(
    ("pub", "message"),
    [
        ([bell()], "pub 0: qpu has no instruction 'h', only cx, delay, if_else, measure, reset, rz, sx, x. Transpile"),
        ([QASM3 + "cx $0, $2;"], "pub 0: qpu cannot run 'cx' on qubits (0, 2)."),
        ([QASM3 + "cx $1, $0;"], "pub 0: qpu cannot run 'cx' on qubits (1, 0)."),
        ([QASM3 + "bit c; c = measure $1; if (c) cx $0, $2;"], "pub 0: qpu cannot run 'cx' on qubits (0, 2)."),
        ([QASM3 + "bit c; while (c) { c = measure $0; }"], "pub 0: qpu has no instruction 'while_loop'"),
        ([QASM3 + "for int i in [0:1] { x $0; }"], "pub 0: qpu has no instruction 'for_loop'"),
        ([QASM3 + "x $3;"], "pub 0: the circuit has 4 qubits, and qpu has 3."),
        ([QASM3 + "x $0;", None, 100_001], "pub 0 has 100001 shots, and qpu takes at most 100000."),
    ],
)
def test_what_the_device_would_refuse_is_refused(pub, message):
    assert line.refusal("sampler", [pub]).startswith(message)


def test_a_faulty_qubit_is_refused():
    worker = Worker(made_up_device([0, 1, 2], faulty=[2]))
    assert "cannot run 'x' on qubit 2" in worker.refusal("sampler", [[QASM3 + "x $2;"]])


def test_a_configuration_without_properties_restricts_but_adds_no_noise():
    device = {**made_up_device([0, 1]), "properties": None}
    target = build_target(**device, fractional_gates=False)
    assert_follows(Worker(device).counts(transpile(bell(), target=target)), {"00": 0.5, "11": 0.5})
    assert "no instruction 'h'" in Worker(device).refusal("sampler", [[bell()]])
