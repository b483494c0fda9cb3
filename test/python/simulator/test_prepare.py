"""Circuits that are checked, converted and transpiled for a vendor give the results that they meant."""

import io
import json
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import QuantumCircuit, qpy
from qiskit.circuit import AnnotatedOperation, InverseModifier, Parameter
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import StatevectorEstimator

from circuits import QASM3, Worker, encode, made_up_device
from qrmi._circuit import portable
from qrmi._encoding import pack, typed, unpack
from qrmi_simulator.prepare import answer

DEVICE = made_up_device([0, 2, 1, 3, 4], basis=("rz", "sx", "x", "ecr", "rzz"), error=0, readout=(0, 0))
DEVICE["configuration"]["timing_constraints"] = {"acquire_alignment": 16, "pulse_alignment": 1}
ECR = "gate ecr a, b { s a; sx b; cx a, b; x a; }\n"


def ask(action, *pubs, program="sampler", **extra):
    request = {"program": program, "action": action, "seed": 1, "name": "qpu", "qpy_version": 17, "device": DEVICE}
    header, body = answer(request, json.dumps({"pubs": pubs, **extra}).encode())
    return header, json.loads(body or "null")


def run(payload, program="sampler"):
    return Worker({**DEVICE, "properties": None}).run(program, payload["pubs"])


def circuit_of(payload):
    return qpy.load(io.BytesIO(unpack(payload["pubs"][0][0]["__value__"])))[0]


def test_text_becomes_qpy_with_its_own_register_names_values_and_options():
    text = f"{QASM3}{ECR}input float w;\ninput float a;\nbit[2] Out;\nbit q;\n"
    text += "sx $0; rz(w + pi) $0; sx $0; rz(a) $2; ecr $0, $2; ecr $0, $2; Out[1] = measure $0; q = measure $2;"
    _, payload = ask("convert", [text, [np.pi, 0], 8], options={"twirling": {"enable_gates": True}})
    assert (circuit_of(payload).num_qubits, payload["options"]) == (5, {"twirling": {"enable_gates": True}})
    assert unpack(payload["pubs"][0][0]["__value__"])[6] == 17
    assert {name: bits.get_counts() for name, bits in run(payload)[0].data.items()} == {"Out": {"10": 8}, "q": {"0": 8}}


def test_a_transpiled_branch_takes_the_same_turn():
    text = f"{QASM3}qubit[5] q;\nbit[2] c;\nx q[0];\nc[0] = measure q[0];\nif (c[0]) {{ h q[4]; z q[4]; h q[4]; }}\n"
    _, payload = ask("transpile", [text + "cx q[4], q[1];\nc[1] = measure q[1];", None, 8])
    assert run(payload)[0].data.c.get_counts() == {"11": 8}


def test_observables_and_values_follow_a_routed_circuit():
    circuit = real_amplitudes(4, entanglement="full", reps=2)
    values = np.random.default_rng(1).uniform(-3, 3, (2, 1, circuit.num_parameters))
    observables = ["ZIII", {"IXIZ": 0.5, "IIZI": -2}, "YYII"]
    _, payload = ask("transpile", [encode(circuit), observables, values.tolist(), 0], program="estimator")
    expected = StatevectorEstimator().run([(circuit, observables, values)]).result()[0].data.evs
    np.testing.assert_allclose(run(payload, "estimator")[0].data.evs, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("action", "length", "steps", "is_rounded"),
    [
        ("convert", "1us", 250, False),
        ("convert", "10ns", 2, True),
        ("transpile", "1us", 256, True),
        ("transpile", "100dt", 96, True),
    ],
)
def test_a_delay_is_sent_in_dt_and_any_rounding_is_told(action, length, steps, is_rounded):
    header, payload = ask(action, [f"{QASM3}bit c;\nx $0;\ndelay[{length}] $0;\nc = measure $0;"])
    assert [each.params[0] for each in circuit_of(payload).data if each.name == "delay"] == [steps]
    assert [f"rounded to {steps} dt" in notice for notice in header["notices"]] == [True] * is_rounded


def newest_qpy():
    file = io.BytesIO()
    qpy.dump(QuantumCircuit(1, 1), file)
    return typed("QuantumCircuit", pack(file.getvalue()))


def rzz():
    circuit = QuantumCircuit(5, 1)
    circuit.rzz(2 * Parameter("a"), 0, 2)
    return encode(circuit)


@pytest.mark.parametrize(
    ("pub", "message"),
    [
        ([f"{QASM3}{ECR}ecr $2, $0;"], "qpu cannot run 'ecr' on qubits (2, 0). Add --transpile"),
        ([f"{QASM3}gate ecr a, b {{ cx a, b; }}\necr $0, $2;"], "the circuit's own 'ecr' is not the gate that qpu has"),
        ([f"{QASM3}bit c;\nc = measure $0;\nif (c) {{ h $1; }}"], "qpu has no instruction 'h'"),
        ([f"{QASM3}x $5;"], "the circuit has 6 qubits, and qpu has 5."),
        ([rzz(), [[0.5], [1.0]]], "qpu runs rzz only with angles from 0 to π/2, not 2.0."),
        ([newest_qpy()], f"its QPY has version {qpy.QPY_VERSION}, and qpu reads up to 17."),
    ],
)
def test_a_check_names_what_does_not_fit(pub, message):
    assert ask("check", [f"{QASM3}x $0;"]) == ({"type": "prepared", "notices": []}, None)
    header, _ = ask("check", [f"{QASM3}x $0;"], pub)
    assert header["code"] == "invalid_input"
    assert header["message"].startswith(f"pub 1: {message}")


@pytest.mark.parametrize("gate", ["idle", "outer"])
@pytest.mark.parametrize("place", ["%s", "c = measure $0; if (c) { %s }"])
def test_a_delay_within_a_gate_is_transpiled_as_one_outside(gate, place):
    def transpiled(body):
        gates = "gate idle a { x a; delay[1.001us] a; }\ngate outer a { idle a; }\n"
        header, payload = ask("transpile", [f"{QASM3}{gates}bit c;\n{body}\nc = measure $0;"])
        return header, circuit_of(payload)

    assert transpiled(place % f"{gate} $0;") == transpiled(place % "x $0; delay[1.001us] $0;")


@pytest.mark.parametrize("is_annotated", [False, True])
def test_a_delay_within_a_gate_whose_unit_qpy_has_lost_is_refused(is_annotated):
    idle, circuit = QuantumCircuit(1), QuantumCircuit(1)
    idle.delay(160, 0, "us")
    gate = idle.to_instruction()
    circuit.append(AnnotatedOperation(gate, InverseModifier()) if is_annotated else gate, [0])
    circuit.measure_all()
    header, _ = ask("transpile", [encode(circuit)])
    assert ("a delay under a modifier" if is_annotated else "QPY has lost the unit of a delay") in str(header)


def test_a_delay_within_a_gate_from_the_python_client_is_refused_by_a_device():
    idle, circuit = QuantumCircuit(1, name="idle"), QuantumCircuit(1)
    idle.delay(160, 0, "us")
    circuit.append(idle.to_instruction(), [0])
    sent = encode(portable(circuit, SimpleNamespace(type="simulator", needs_transpiling=True)))
    assert "no instruction 'idle'" in str(ask("check", [sent])[0])
    assert "no instruction 'idle'" in Worker(DEVICE).refusal("estimator", [[sent, "Z"]])
