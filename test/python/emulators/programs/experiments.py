"""What a user might run with either client. `expected.py` beside the tests has the right answers."""

import math

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import SparsePauliOp


def bell():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.measure_all()
    return circuit


def sample(sampler, target):
    """A Bell pair, a sweep in which each of 12 parameters flips its own qubit, and a branch on a measurement."""
    low, high = ClassicalRegister(9, "low"), ClassicalRegister(3, "high")
    flips = QuantumCircuit(QuantumRegister(12), low, high)
    for qubit, angle in enumerate(ParameterVector("θ", 12)):
        flips.rx(angle, qubit)
    flips.measure(range(12), range(12))
    values = [[[math.pi * (qubit == flipped) for qubit in range(12)] for flipped in row] for row in ([0, 2], [8, 11])]

    branch = QuantumCircuit(2, 2)
    branch.x(0)
    branch.measure(0, 0)
    with branch.if_test((branch.clbits[0], 1)):
        branch.x(1)
    branch.measure(1, 1)

    first, second, third = (transpile(each, target=target, seed_transpiler=1) for each in (bell(), flips, branch))
    job = sampler.run([first, (second, values), third], shots=200)
    pair, sweep, branched = job.result()
    return {
        "bell": sorted(pair.data.meas.get_counts()),
        "low": [[sweep.data.low.get_counts((row, column)) for column in range(2)] for row in range(2)],
        "high": sweep.data.high.get_counts((1, 1)),
        "branch": branched.data.c.get_counts(),
    }


def estimate(estimator, target):
    """Two observables, broadcast against three angles."""
    [angle] = ParameterVector("t", 1)
    circuit = QuantumCircuit(2)
    circuit.ry(angle, 0)
    circuit.cx(0, 1)
    placed = transpile(circuit, target=target, initial_layout=[7, 6])
    observables = [
        [each.apply_layout(placed.layout)] for each in (SparsePauliOp("ZI"), SparsePauliOp(["ZZ", "XX"], [1, 0.5]))
    ]
    job = estimator.run([(placed, observables, [[0], [math.pi / 2], [math.pi]])], precision=0.005)
    return job.result()[0].data.evs.tolist()
