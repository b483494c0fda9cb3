"""The circuit of the groups `resend` and `qasm3`, and values for it whose outcome is known."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector


def layered(qubits, layers, shift=None):
    """In IBM's gates, on a line. 127 qubits and 10 layers make 6,468 instructions and 2,540 parameters.

    `shift`, which must be whole turns, makes every other angle an expression.
    """
    angles = iter(ParameterVector("θ", 2 * qubits * layers))
    circuit = QuantumCircuit(qubits)
    for _ in range(layers):
        for qubit in range(qubits):
            circuit.sx(qubit)
            circuit.rz(next(angles) + shift if shift else next(angles), qubit)
            circuit.sx(qubit)
            circuit.rz(next(angles), qubit)
        for qubit in range(qubits - 1):
            circuit.cz(qubit, qubit + 1)
    return circuit


def draw(qubits, layers, seed):
    """Values that keep it a Clifford circuit, and the bit that each qubit then ends in.

    Two `sx` flip a qubit, unless there is a half turn between them. All else only changes phases.
    """
    rng = np.random.default_rng(seed)
    half_turns, quarter_turns = rng.integers(0, [2, 4], (layers, qubits, 2)).transpose(2, 0, 1)
    values = np.stack([half_turns * np.pi, quarter_turns * np.pi / 2], axis=-1).ravel()
    return values, (layers - half_turns.sum(axis=0)) % 2


def counts_of(bits, shots):
    return {"".join(map(str, bits[::-1])): shots}
