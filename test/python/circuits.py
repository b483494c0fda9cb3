"""Circuits, devices and comparisons that several test files use."""

import io
import json
import math
from itertools import pairwise

from qiskit import QuantumCircuit, qpy

from qrmi._encoding import pack, typed
from qrmi._result import decode_result
from qrmi_simulator.simulator import Simulator

QASM3 = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'


def bell():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.measure_all()
    return circuit


def endless():
    """Runs until it is cancelled."""
    circuit = QuantumCircuit(1, 1)
    circuit.measure(0, 0)
    with circuit.while_loop((circuit.clbits[0], 0)):
        circuit.z(0)
        circuit.measure(0, 0)
    return circuit


def encode(*circuits):
    file = io.BytesIO()
    qpy.dump(list(circuits), file, version=17)
    return typed("QuantumCircuit", pack(file.getvalue()))


class Worker:
    """The worker's code in this process, without the service."""

    def __init__(self, device=None, memory_mb=1024):
        self.simulator = Simulator("qpu", memory_mb, 500 * 2**20, device)

    def answer(self, kind, pubs, seed=1, **extra):
        pubs = [[encode(pub[0]) if isinstance(pub[0], QuantumCircuit) else pub[0], *pub[1:]] for pub in pubs]
        payload = {"pubs": pubs, "options": {"simulator": {"seed_simulator": seed}}, **extra}
        return self.simulator.answer(kind, json.dumps(payload).encode())

    def run(self, kind, pubs, **extra):
        header, body = self.answer(kind, pubs, **extra)
        assert header["type"] == "done", header["message"] + header["log"]
        return decode_result(body, "the reply")

    def counts(self, circuit, values=None, shots=2000, **extra):
        return self.run("sampler", [[circuit, values, shots]], **extra)[0].join_data().get_counts()

    def evs(self, circuit, observables, values=None, precision=0):
        return self.run("estimator", [[circuit, observables, values, precision]])[0].data.evs

    def refusal(self, kind, pubs, code="invalid_input", **extra):
        header, _ = self.answer(kind, pubs, **extra)
        assert (header["type"], header.get("code")) == ("failed", code), header
        return header["message"]


def assert_follows(counts, probabilities):
    """No outcome is impossible, and each count is within five standard deviations."""
    shots = sum(counts.values())
    for outcome in counts.keys() | probabilities.keys():
        p, count = min(probabilities.get(outcome, 0), 1), counts.get(outcome, 0)
        slack = 5 * math.sqrt(shots * p * (1 - p)) + (3 if p > 1e-12 else 0.5)
        assert abs(count - shots * p) <= slack, f"{outcome}: {count} of {shots}, at probability {p}"


def made_up_device(path, basis=("rz", "sx", "x", "cx"), error=0.01, readout=(0.01, 0.03), faulty=()):
    """Configuration and properties of a device whose qubits are coupled one way along `path`."""
    width = max(path) + 1
    pairs = [list(pair) for pair in pairwise(path)]
    places = {name: pairs if name in ("cx", "cz", "ecr", "rzz") else [[q] for q in range(width)] for name in basis}

    def entries(**values):
        units = {"T1": "us", "T2": "us", "gate_length": "ns", "readout_length": "ns"}
        return [
            {"name": k, "value": v, "unit": units.get(k, ""), "date": "2026-01-01T00:00:00Z"} for k, v in values.items()
        ]

    qubit = {"T1": 100, "T2": 150, "readout_error": sum(readout) / 2, "readout_length": 1000}
    qubit |= {"prob_meas1_prep0": readout[0], "prob_meas0_prep1": readout[1]}
    common = {"backend_name": "made_up", "backend_version": "1.0.0"}
    configuration = {
        **common,
        **dict.fromkeys(("local", "simulator", "conditional", "open_pulse", "memory"), False),
        "online_date": "2026-01-01T00:00:00Z",
        "n_qubits": width,
        "basis_gates": list(basis),
        "gates": [{"name": k, "parameters": [], "qasm_def": "", "coupling_map": v} for k, v in places.items()],
        "coupling_map": pairs,
        "supported_instructions": [*basis, "measure", "reset", "delay", "if_else"],
        "dt": 4,
        "max_shots": 100_000,
    }

    def calibration(name, on):
        is_virtual = name == "rz"
        return entries(gate_error=0 if is_virtual else error / 10 ** (2 - len(on)), gate_length=0 if is_virtual else 50)

    gates = [{"gate": name, "qubits": on, "parameters": calibration(name, on)} for name in basis for on in places[name]]
    qubits = [entries(**qubit, **({"operational": 0} if q in faulty else {})) for q in range(width)]
    properties = {**common, "last_update_date": "2026-01-01T00:00:00Z", "qubits": qubits, "gates": gates, "general": []}
    return {"configuration": configuration, "properties": properties}
