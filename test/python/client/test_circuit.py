"""Whatever Qiskit's reference primitives run arrives unchanged, although QPY alone would lose or refuse much of it."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.circuit import library as gates
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparseObservable, SparsePauliOp, random_clifford, random_pauli_list, random_unitary

from qrmi import EstimatorV2, InvalidInputError

A, B = Parameter("a"), Parameter("b")
EVOLUTION = SparsePauliOp(["XZ", "ZI"], [0.5, 1.0])


class OnlyMatrix(Gate):
    def __init__(self, angle):
        super().__init__("only_matrix", 1, [angle])

    def __array__(self, dtype=None, copy=None):
        return np.diag([1, np.exp(1j * float(self.params[0]))])


class IgnoresItsFirstParameter(Gate):
    def __init__(self, unused, angle):
        super().__init__("ignores", 1, [unused, angle])

    def _define(self):
        self.definition = QuantumCircuit(1)
        self.definition.ry(self.params[1], 0)


def nested(operation, name):
    circuit = QuantumCircuit(operation.num_qubits, name=name)
    circuit.append(operation, circuit.qubits)
    return circuit.to_gate()


OPERATIONS = {
    "inverted preparation": lambda: gates.StatePreparation([0.5, 0.5j, -0.5, 0.5]).inverse(),
    "the same, nested": lambda: nested(gates.StatePreparation("+r").inverse(), "cx"),
    "v-chain": lambda: gates.MCXVChain(3, dirty_ancillas=True, relative_phase=True),
    "phase oracle": lambda: gates.PhaseOracleGate("a & b | ~c"),
    "bit-flip oracle": lambda: gates.BitFlipOracleGate("a ^ b"),
    "and": lambda: gates.AndGate(3, [1, -1, 0]),
    "adder": lambda: gates.ModularAdderGate(2),
    "comparator": lambda: gates.IntegerComparatorGate(3, 5),
    "linear rotations": lambda: gates.LinearPauliRotationsGate(2, 0.3, 0.1),
    "multiplexer": lambda: gates.UCGate([random_unitary(2, seed=seed).data for seed in range(4)]),
    "isometry": lambda: gates.Isometry(random_unitary(4, seed=1).data, 0, 0),
    "superposition": lambda: gates.UniformSuperpositionGate(5, 3),
    "mcmt": lambda: gates.MCMTGate(gates.XGate(), 2, 2, ctrl_state=1),
    "controlled cu": lambda: gates.CUGate(0.1, 0.2, 0.3, 0.4).control(1, annotated=False),
    "annotated": lambda: gates.RYGate(A).control(2, annotated=True),
    "annotated circuit": lambda: nested(gates.RZZGate(A + B), "pair").control(1, annotated=True),
    "rv": lambda: gates.RVGate(A, 0.3, B),
    "permutation": lambda: gates.PermutationGate([2, 0, 1]),
    "clifford": lambda: random_clifford(3, seed=1),
    "evolution": lambda: nested(gates.PauliEvolutionGate(EVOLUTION, A), "evolved"),
    "projector evolution": lambda: gates.PauliEvolutionGate(SparseObservable.from_list([("1X", 1), ("Z+", 2)]), 0.4),
    "hamiltonian": lambda: gates.HamiltonianGate(EVOLUTION.to_matrix(), A),
    "only a matrix": lambda: OnlyMatrix(0.7),
    "unused parameter": lambda: IgnoresItsFirstParameter(A, B),
}


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("name", OPERATIONS)
def test_an_operation_gives_the_values_that_it_gives_in_qiskit(name):
    operation = OPERATIONS[name]()
    circuit = QuantumCircuit(operation.num_qubits)
    for qubit in range(circuit.num_qubits):
        circuit.u(0.3 + qubit, 0.7 * qubit, 1.1, qubit)
    circuit.append(operation, circuit.qubits)
    observables = [[pauli] for pauli in random_pauli_list(circuit.num_qubits, 24, seed=1, phase=False)]
    pub = (circuit, observables, np.array([[0.4, 1.5], [2.0, -0.6]])[:, : circuit.num_parameters])
    ours, theirs = (kind().run([pub]).result()[0].data.evs for kind in (EstimatorV2, StatevectorEstimator))
    np.testing.assert_allclose(ours, theirs, atol=1e-7, strict=True)


def test_a_gate_that_has_no_form_until_it_is_bound_runs_for_one_point_but_not_for_a_sweep():
    circuit = QuantumCircuit(1)
    circuit.h(0)
    circuit.append(OnlyMatrix(A), [0])
    assert EstimatorV2().run([(circuit, "X", [1])]).result()[0].data.evs == pytest.approx(np.cos(1))
    with pytest.raises(InvalidInputError, match=r"'only_matrix' cannot be sent: .* a pub of its own"):
        EstimatorV2().run([(circuit, "X", [[1], [2]])])
