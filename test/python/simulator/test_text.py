"""OpenQASM 2 and 3, and the messages for payloads that are wrong."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit import Gate, ParameterVector
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector

from circuits import QASM3, Worker, assert_follows, bell, encode
from qrmi._encoding import encode_array, pack, typed

worker = Worker()
QASM2 = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'
TWO = QASM3 + "input float a;\ninput float b;\nqubit[2] q;\nbit[2] c;\nrx(a) q[0];\nrx(b) q[1];\nc = measure q;\n"


@pytest.mark.parametrize("export", [qasm2.dumps, qasm3.dumps], ids=["qasm2", "qasm3"])
@pytest.mark.parametrize("seed", range(6))
def test_what_qiskit_exports_runs_as_the_circuit_does(export, seed):
    circuit = random_circuit(4, 5, max_operands=3, seed=seed)
    expected = Statevector(circuit).probabilities_dict()
    assert_follows(worker.counts(export(circuit.measure_all(inplace=False))), expected)


def test_a_vector_of_12_parameters_binds_in_the_order_declared():
    circuit = QuantumCircuit(12)
    for qubit, angle in enumerate(ParameterVector("θ", 12)):
        circuit.rx(angle, qubit)
    circuit.measure_all()
    bits = worker.run("sampler", [[qasm3.dumps(circuit), (np.eye(12) * np.pi).tolist(), 1]])[0].data.meas
    assert [bits[row].get_int_counts() for row in range(12)] == [{1 << row: 1} for row in range(12)]


@pytest.mark.parametrize(
    "values", [[np.pi, 0], {"b": 0, "a": np.pi}, {"b": [0], "a": [np.pi]}, encode_array(np.array([np.pi, 0]))], ids=str
)
def test_values_come_as_a_list_a_map_or_an_array(values):
    assert worker.counts(TWO, values, shots=9) == {"01": 9}


def test_named_values_sweep_and_broadcast():
    bits = worker.run("sampler", [[TWO, {"b": np.pi, "a": [0, np.pi]}, 3]])[0].data.c
    assert [bits[0].get_counts(), bits[1].get_counts()] == [{"10": 3}, {"11": 3}]


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("gate g(theta, phi) a { rx(theta) a; rz(phi) a; } g(pi, 0) q[0];", "001"),
        ("gate g(unused, t) a { rx(t) a; } g(0, pi) q[1];", "010"),
        ("gate ecr a, b { x b; } ecr q[0], q[2];", "100"),
        ("const int n = 2; const float half = pi / 2; rx(half * n) q[n];", "100"),
        ("const int a = 1; gate g a { x a; } g q[a];", "010"),
        ("rx(2 * arccos(0)) q[0]; rx(sqrt(pi ** 2)) q[1];", "011"),
        ("x q[0]; ctrl @ x q[0], q[1]; negctrl @ x q[0], q[2]; pow(2) @ inv @ sx q[0];", "010"),
        ("x q[0]; c[0] = measure q[0]; if (c[0] == 1) x q[1]; if (c[0] == 0) x q[2];", "011"),
        ("x q[1]; c = measure q; if (c != 2) x q[0]; else x q[2];", "110"),
        ('x q[1]; c = measure q; if (c == "010") x q[0]; if (c == 9) x q[2];', "011"),
        ("x q[1]; c = measure q; switch (c) { case 1 { x q[0]; } case 2, 3 { x q[2]; } }", "110"),
        ("while (!(c[0] && c[1])) { h q[0]; h q[1]; c = measure q; }", "011"),
        ("for int i in [1:3] { rx(i * pi / 6) q[2]; }", "100"),
        ("x q[0]; for uint i in [0:1] { cx q[i], q[i + 1]; }", "111"),
        ("x q[2]; for int i in [2:-1:2] { cx q[i], q[i - 1]; } for int i in {1} { rx(i / 2 * pi) q[0]; }", "110"),
        ("x q[2:-1:1];", "110"),
        ("x q[0]; c = measure q[2:-1:0]; if (c == 4) x q[1];", "011"),
        ("for int i in [3:-1:1] { rx(i * pi / 6) q[0]; if (c[2]) break; }", "001"),
        ("let pair = q[1:2]; x pair; delay[10ns] q; barrier q; reset q[1];", "100"),
    ],
)
def test_openqasm_3_as_people_write_it(body, expected):
    assert worker.counts(f"{QASM3}qubit[3] q;\nbit[3] c;\n{body}\nc = measure q;", shots=20) == {expected: 20}


def test_results_have_the_names_that_the_text_declares():
    text = (
        QASM3 + "qubit q; output bit[2] Out; bit single; bit[1] _my_reg; x q; Out[1] = measure q; single = measure q;"
    )
    data = worker.run("sampler", [[text, None, 3]])[0].data
    assert {name: bits.get_counts() for name, bits in data.items()} == {
        "Out": {"10": 3},
        "single": {"1": 3},
        "_my_reg": {"0": 3},
    }


def test_openqasm_2_with_a_condition_and_its_own_version_of_a_known_gate():
    text = QASM2 + "gate swap a,b { x b; }\nqreg q[3]; creg c[3];\nswap q[0],q[1]; measure q -> c; if (c==2) sx q[2];"
    assert_follows(worker.counts(text + " measure q -> c;"), {"010": 0.5, "110": 0.5})


def test_physical_qubits_take_observables_as_wide_as_the_device():
    np.testing.assert_allclose(worker.evs(QASM3 + "x $1;", ["IIIZI", "ZIIIZ", "XIIZI"]), [-1, 1, 0])


def test_a_circuit_that_comes_again_is_not_read_again(monkeypatch):
    fresh = Worker()
    assert fresh.counts(TWO, [0, np.pi], shots=5) == {"10": 5}
    monkeypatch.setattr("openqasm3.parse", None)
    assert fresh.counts(TWO, [np.pi, 0], shots=5) == {"01": 5}


@pytest.mark.parametrize(
    ("extra", "shots"),
    [({}, 4096), ({"options": {"default_shots": 7}}, 7), ({"shots": 5, "options": {"default_shots": 7}}, 5)],
)
def test_shots_default_as_at_ibm(extra, shots):
    assert [pub.data.meas.num_shots for pub in worker.run("sampler", [[bell()], [bell(), None, 3]], **extra)] == [
        shots,
        3,
    ]


@pytest.mark.parametrize(
    ("extra", "precision"),
    [
        ({}, 1 / 64),
        ({"options": {"default_precision": 0.5}}, 0.5),
        ({"options": {"default_shots": 16}}, 0.25),
        ({"precision": 0}, 0),
    ],
)
def test_precision_defaults_as_at_ibm(extra, precision):
    assert worker.run("estimator", [[bell(), "ZZ"]], **extra)[0].metadata["target_precision"] == precision


def test_options_for_hardware_are_noted_in_the_log():
    header, _ = worker.answer(
        "estimator", [[bell(), "ZZ"]], resilience_level=2, options={"twirling": {"enable_gates": True}}
    )
    assert (header["type"], header["log"]) == ("done", "The simulator does not act on twirling, resilience_level.\n")


def test_an_integer_division_is_noted_in_the_log():
    header, _ = worker.answer("estimator", [[QASM3 + "qubit q; rx(1/2*pi) q;", "Z"]])
    assert header["log"] == "In OpenQASM 3, 1/2 is 0: integers divide to an integer.\n"


def opaque():
    circuit = QuantumCircuit(1)
    circuit.append(Gate("mystery", 1, []), [0])
    return circuit


@pytest.mark.parametrize(
    ("pub", "message"),
    [
        ([QASM3 + "qubit q;\nh q\nx q;"], "pub 1, line 5: broken OpenQASM 3: unexpected 'x'"),
        ([QASM3 + "qubit q;\nrx(1"], "pub 1, line 4: broken OpenQASM 3: the text ends too early"),
        ([QASM3 + "qubit q;\n`"], "pub 1, line 4: broken OpenQASM 3: unexpected '`'"),
        ([QASM3 + "qubit\u00a0q;"], "pub 1, line 3: broken OpenQASM 3: unexpected character U+00A0."),
        ([QASM3 + "qubit q;\nfoo q;"], "pub 1, line 4: in OpenQASM 3: gate 'foo' is not defined."),
        ([QASM3 + "qubit[2] q;\n\nh q[5];"], "pub 1, line 5: in OpenQASM 3: index out of range."),
        ([QASM3 + "def f() {}"], "pub 1, line 3: in OpenQASM 3: Qiskit cannot import a SubroutineDefinition."),
        ([QASM2 + "qreg q[1];\nfoo q;"], "pub 1, line 4: broken OpenQASM 2: 'foo' is not defined"),
        ([f'OPENQASM 2.0;\ninclude "{__file__}";'], "pub 1, line 2: broken OpenQASM 2: unable to find"),
        (["// nothing"], "pub 1: the circuit is empty."),
        ([42], "pub 1: it must begin with a circuit"),
        ([typed("QuantumCircuit", pack(b"QISKIT\x11 and so on"))], "pub 1: its QPY cannot be read"),
        ([encode(opaque())], "pub 1: 'mystery' cannot be simulated: it has no definition"),
        ([TWO, [1, 2, 3]], "pub 1 has 2 parameters but 3 values."),
        ([TWO], "pub 1 has 2 parameters but 0 values."),
        ([TWO, {"a": 1}], 'pub 1 has no value for its parameter "b".'),
        ([TWO, {"a": 1, "b": 1, "c": 1}], 'pub 1 has a value for "c", which is not one of its parameters.'),
        ([TWO, [[1, 2], [1]]], "pub 1: its values cannot be read: their lists differ in length."),
        ([TWO, [1, "2"]], "pub 1 has a value that is not a finite number."),
        ([TWO, encode_array(np.array([1, np.nan]))], "pub 1 has a value that is not a finite number."),
        ([TWO, [1, 2], 0], "pub 1: shots must be a whole number above 0, not 0."),
        ([TWO, [1, 2], 1, 1], "pub 1 has 4 parts."),
    ],
)
def test_a_bad_sampler_pub_is_named_before_anything_runs(pub, message, monkeypatch):
    monkeypatch.setattr("qrmi_simulator.engine.Engine.run", None)
    assert worker.refusal("sampler", [[bell()], pub]).startswith(message)


@pytest.mark.parametrize(
    ("pub", "message"),
    [
        ([bell()], "pub 0 has no observables."),
        ([bell(), "ZZZ"], "pub 0 has a circuit of 2 qubits but observables on 3."),
        ([bell(), ["ZZ", "Z"]], "pub 0 has observables on both 1 and 2 qubits."),
        ([bell(), "ZQ"], 'pub 0: "ZQ" is not a Pauli label'),
        ([bell(), {"ZZ": "1"}], 'pub 0: the coefficient of "ZZ" is not a real number.'),
        ([TWO, ["ZZ"] * 3, [[1, 2]] * 2], "pub 0: its observables and values have the shapes (3,) and (2,)"),
        ([bell(), "ZZ", None, -1], "pub 0: precision must be a number of 0 or more"),
    ],
)
def test_a_bad_estimator_pub_is_named(pub, message):
    assert worker.refusal("estimator", [pub]).startswith(message)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"shot": 5}, 'unknown key "shot" in a sampler payload. Did you mean shots?'),
        ({"options": {"simulator": {"noise_model": {}}}}, 'unknown key "noise_model" in options.simulator.'),
        ({"options": {"execution": {"meas_type": "kerneled"}}}, "the simulator has only the meas_type"),
        ({"options": {"simulator": {"seed_simulator": -1}}}, "the seed must be"),
        ({"version": 1}, '"version" must be 2.'),
    ],
)
def test_a_setting_that_would_change_the_result_is_never_ignored(extra, message):
    assert worker.refusal("sampler", [[bell()]], **extra).startswith(message)
