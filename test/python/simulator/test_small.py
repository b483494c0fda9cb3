"""The shorter ways into Aer give what the plain one does, to the last bit, so they change no seed's samples."""

import threading

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import random_unitary
from qiskit_aer.jobs import utils

from circuits import Worker, bell, encode
from qrmi_simulator.engine import Engine
from qrmi_simulator.lowering import _NATIVE
from qrmi_simulator.one_thread import keep_aer_on_this_thread
from qrmi_simulator.program import Programs

GATES = get_standard_gate_name_mapping()


def runnable_of(circuit):
    [program] = Programs(None).get(encode(circuit), ends_in_measurement=True)
    return program.at([0.3] * circuit.num_parameters).runnable


def random_circuit_with(name, rng):
    """Half of the angles are multiples of π/2, where a rounding decides whether a probability is 0 or exactly half."""
    width = int(rng.integers(3, 11))
    circuit = QuantumCircuit(width, width)
    circuit.h(range(0, width, 2))
    circuit.unitary(random_unitary(4, seed=rng), [0, 2])
    for each in rng.choice([name, name, name, "u", "h", "cx"], 24):
        model = GATES[each]
        angles = [rng.choice([rng.uniform(-7, 7), rng.integers(-4, 5) * np.pi / 2]) for _ in model.params]
        circuit.append(model.base_class(*map(float, angles)), rng.permutation(width)[: model.num_qubits].tolist())
    measured = int(rng.integers(1, width + 1))
    circuit.measure(rng.permutation(width)[:measured].tolist(), rng.permutation(width)[:measured].tolist())
    return circuit


@pytest.mark.parametrize("name", sorted(_NATIVE - {"ecr"}))
def test_a_small_circuit_has_the_very_probabilities_that_aer_saves(name):
    rng = np.random.default_rng(list(name.encode()))
    runnables = [runnable_of(random_circuit_with(name, rng)) for _ in range(2)]
    saved = Engine(64).run([each.probability_circuit for each in runnables], "statevector", 1, 0, None)
    for runnable, plain in zip(runnables, saved, strict=True):
        np.testing.assert_array_equal(runnable.small.probabilities(), plain["probabilities"])


@pytest.mark.parametrize(
    "step",
    [
        lambda circuit: circuit.ecr(0, 1),
        lambda circuit: circuit.initialize([0.6, 0.8], 1),
        lambda circuit: circuit.rx(Parameter("θ"), 0),
        lambda circuit: circuit.h(range(11)),
        lambda circuit: circuit.t([0] * 50),
    ],
)
def test_any_other_circuit_goes_the_plain_way(step):
    circuit = QuantumCircuit(11, 1)
    step(circuit)
    circuit.measure(0, 0)
    assert runnable_of(circuit).small is None


def test_a_seed_gives_the_samples_that_it_has_always_given():
    [pub] = Worker().run("sampler", [[bell(), None, 16]], seed=7)
    assert pub.data.meas.array.ravel().tolist() == [0, 3, 0, 0, 3, 3, 0, 0, 0, 0, 0, 0, 0, 0, 3, 3]


def test_aer_runs_on_the_workers_own_thread_and_its_failures_still_arrive(monkeypatch):
    monkeypatch.setattr(utils, "DEFAULT_EXECUTOR", utils.DEFAULT_EXECUTOR)
    worker, threads = Worker(), []
    before = worker.evs(bell(), ["XX", "ZI"])
    keep_aer_on_this_thread()
    np.testing.assert_array_equal(worker.evs(bell(), ["XX", "ZI"]), before)

    def fail(*_):
        threads.append(threading.current_thread())
        raise RuntimeError("no room")

    monkeypatch.setattr("qiskit_aer.AerSimulator._execute_circuits", fail)
    assert "Aer could not run it: no room" in worker.refusal("estimator", [[bell(), "ZZ"]], "task_failed")
    assert threads == [threading.current_thread()]
