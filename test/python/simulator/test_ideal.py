"""The ideal simulator agrees with Qiskit's own linear algebra, whichever of Aer's methods it picks."""

from itertools import pairwise

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import AnnotatedOperation, ControlModifier, Gate, Parameter, ParameterVector, library
from qiskit.circuit.random import random_circuit, random_clifford_circuit
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import (
    SparsePauliOp,
    Statevector,
    random_clifford,
    random_pauli,
    random_statevector,
    random_unitary,
)

from circuits import Worker, assert_follows, bell, encode
from qrmi_simulator.engine import Engine

worker = Worker()


@pytest.fixture
def methods(monkeypatch):
    used, run = [], Engine.run

    def spy(self, circuits, method, *rest):
        used.append(method)
        return run(self, circuits, method, *rest)

    monkeypatch.setattr(Engine, "run", spy)
    return used


def assert_same_state(circuit, values=None):
    state = Statevector(circuit.assign_parameters(values) if values else circuit)
    width = circuit.num_qubits
    labels = [random_pauli(width, seed=seed).to_label() for seed in range(12)]
    labels += ["I" * at + letter + "I" * (width - at - 1) for at in range(width) for letter in "XYZ"]
    expected = [state.expectation_value(SparsePauliOp(label)).real for label in labels]
    np.testing.assert_allclose(worker.evs(circuit, labels, values), expected, atol=1e-7)
    assert_follows(worker.counts(circuit.measure_all(inplace=False), values), state.probabilities_dict())


def scrambled(width):
    circuit = QuantumCircuit(width)
    for qubit in range(width):
        circuit.u(0.3 + qubit, 0.7 * qubit, 1.1, qubit)
    return circuit


@pytest.mark.parametrize("seed", range(12))
def test_random_circuits(seed):
    assert_same_state(random_circuit(5, 6, max_operands=4, seed=seed))


STANDARD = [gate for gate in library.get_standard_gate_name_mapping().values() if isinstance(gate, Gate)]


@pytest.mark.parametrize("method", ["statevector", "matrix_product_state", "density_matrix"])
def test_every_standard_gate_under_every_method(method, monkeypatch):
    monkeypatch.setattr(Engine, "is_quick", lambda *_: False)
    monkeypatch.setattr(Engine, "plan", lambda _, point, shots: (method, point.circuit()))
    for gate in STANDARD:
        circuit = scrambled(5)
        circuit.append(gate.base_class(*[0.4, 1.3, -0.8, 2.1][: len(gate.params)]), [3, 0, 4, 1, 2][: gate.num_qubits])
        assert_same_state(circuit)


def impostor(name):
    body = QuantumCircuit(2, name=name)
    body.ry(0.9, 0)
    body.cz(0, 1)
    return body.to_gate()


def wrapped(circuit):
    outer = QuantumCircuit(circuit.num_qubits, name="wrapped")
    outer.append(circuit.to_gate(), outer.qubits)
    return outer


NON_COMMUTING = SparsePauliOp(["XIZ", "ZZI", "IYY"], [0.5, 1.0, -0.7])


@pytest.mark.parametrize(
    "operation",
    [
        library.QFTGate(3),
        library.MCXGate(3, ctrl_state="010"),
        library.CXGate(ctrl_state=0),
        library.UnitaryGate(random_unitary(8, seed=1)),
        library.UnitaryGate(random_unitary(2, seed=2)).control(2),
        library.PermutationGate([2, 0, 1]),
        library.DiagonalGate([1, 1j, -1, -1j]),
        library.LinearFunction([[1, 1], [0, 1]]),
        library.PauliGate("XYZ"),
        library.StatePreparation(random_statevector(8, seed=3)),
        library.PauliEvolutionGate(NON_COMMUTING, 0.8),
        library.PauliEvolutionGate(SparsePauliOp(["ZZI", "IZZ"], [0.3, 2]), 0.8),
        library.HamiltonianGate(NON_COMMUTING.to_matrix(), 0.3),
        AnnotatedOperation(library.RYGate(0.7), ControlModifier(2)),
        random_clifford(3, seed=4),
        impostor("ecr"),
        impostor("cx"),
    ],
    ids=lambda operation: operation.name,
)
def test_library_operations_and_gates_with_borrowed_names(operation):
    circuit = scrambled(4)
    circuit.append(operation, [2, 0, 3, 1][: operation.num_qubits])
    assert_same_state(circuit)


@pytest.mark.parametrize("state", [random_statevector(4, seed=5).data, "+l", 2, [0, 1, 0, 0]], ids=str)
def test_initialize(state):
    circuit = QuantumCircuit(3)
    circuit.h(1)
    circuit.initialize(state, [2, 0])
    circuit.cx(1, 0)
    assert_same_state(circuit)


@pytest.mark.parametrize(
    "circuit",
    [
        library.efficient_su2(3, reps=2),
        wrapped(library.real_amplitudes(3)),
        library.qaoa_ansatz(SparsePauliOp(["ZZI", "IZZ"]), reps=2),
        library.evolved_operator_ansatz(NON_COMMUTING, flatten=False),
        library.zz_feature_map(3),
    ],
    ids=lambda circuit: circuit.name,
)
def test_ansatz_circuits(circuit):
    assert_same_state(circuit, np.random.default_rng(0).uniform(-3, 3, circuit.num_parameters).tolist())


def test_an_evolution_whose_time_is_a_parameter_is_exact():
    circuit = scrambled(3)
    circuit.append(library.PauliEvolutionGate(NON_COMMUTING, Parameter("t")), range(3))
    assert_same_state(circuit, [1.7])


def test_an_evolution_too_wide_to_be_exact_is_refused():
    circuit = QuantumCircuit(13)
    circuit.append(library.PauliEvolutionGate(SparsePauliOp(["X" + "I" * 12, "Z" * 13])), range(13))
    assert "Transpile or decompose" in worker.refusal("estimator", [[circuit, "Z" * 13]])


def test_a_qpy_file_that_has_lost_an_inverse_is_refused():
    circuit = QuantumCircuit(1)
    circuit.prepare_state([0.6, 0.8])
    assert "lost the inverse" in worker.refusal("estimator", [[circuit.inverse(), "Z"]])


def ghz(width):
    circuit = QuantumCircuit(width)
    circuit.h(0)
    for qubit in range(1, width):
        circuit.cx(qubit - 1, qubit)
    return circuit


@pytest.mark.parametrize("basis", [None, ["rz", "sx", "ecr"], ["u", "cz"]], ids=str)
def test_a_ghz_state_of_100_qubits(basis, methods):
    circuit = transpile(ghz(100), basis_gates=basis, optimization_level=0) if basis else ghz(100)
    assert_follows(worker.counts(circuit.measure_all(inplace=False), shots=200), {"0" * 100: 0.5, "1" * 100: 0.5})
    np.testing.assert_allclose(worker.evs(circuit, ["X" * 100, "Z" + "I" * 98 + "Z", "Z" + "I" * 99]), [1, 1, 0])
    assert set(methods) == {"stabilizer"}


def test_a_wide_circuit_with_little_entanglement_need_not_be_a_clifford(methods):
    circuit = QuantumCircuit(100)
    path = np.random.default_rng(0).permutation(100).tolist()
    circuit.ry(1.0, path[0])
    for one, other in pairwise(path):
        circuit.cx(one, other)
    zeros = np.cos(0.5) ** 2
    assert_follows(
        worker.counts(circuit.measure_all(inplace=False), shots=300), {"0" * 100: zeros, "1" * 100: 1 - zeros}
    )
    np.testing.assert_allclose(worker.evs(circuit, ["X" * 100, "I" * 99 + "Z"]), [np.sin(1), np.cos(1)])
    assert set(methods) == {"matrix_product_state"}


def test_a_rotation_just_short_of_a_clifford_is_not_rounded_to_one():
    circuit = ghz(30)
    circuit.rz(np.pi / 2 + 1e-6, 0)
    assert worker.evs(circuit, "X" * 30) == pytest.approx(-1e-6, rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_the_stabilizer_method_takes_any_spelling_of_a_clifford(seed, monkeypatch, methods):
    monkeypatch.setattr("qrmi_simulator.engine._QUICK_STATEVECTOR", 0)
    monkeypatch.setattr("qrmi_simulator.engine.NARROW", 0)
    assert_same_state(
        transpile(
            random_clifford_circuit(5, 30, seed=seed), basis_gates=["rx", "rz", "rzz", "ecr"], optimization_level=1
        )
    )
    assert set(methods) == {"stabilizer"}


def test_idle_qubits_cost_nothing_and_count_as_zero():
    circuit = QuantumCircuit(156)
    circuit.ry(1.0, 150)
    circuit.cx(150, 3)
    circuit.barrier()
    circuit.delay(100)
    circuit.reset(7)

    def label(**letters):
        return "".join(letters.get(f"q{qubit}", "I") for qubit in reversed(range(156)))

    observables = [label(q3="Z"), label(q3="Z", q7="Z"), label(q3="Z", q7="X"), label(q3="X", q150="X"), label(q9="Z")]
    np.testing.assert_allclose(worker.evs(circuit, observables), [np.cos(1), np.cos(1), 0, np.sin(1), 1], atol=1e-12)
    np.testing.assert_allclose(worker.evs(QuantumCircuit(2), ["ZZ", "XI"]), [1, 0])


def test_projectors_and_tiny_coefficients():
    circuit = QuantumCircuit(3)
    circuit.ry(1.0, 0)
    circuit.sx(1)
    observables = ["II1", "II+", "IlI", "IrI", "+I0", "1II", {"IIZ": 1e-13}, {"IIZ": 0}]
    expected = [np.sin(0.5) ** 2, (1 + np.sin(1)) / 2, 1, 0, np.cos(0.5) ** 2 / 2, 0, 1e-13 * np.cos(1), 0]
    np.testing.assert_allclose(worker.evs(circuit, observables), expected, atol=1e-15, rtol=1e-9)


def test_registers_keep_their_own_bits():
    low, wide, unused = ClassicalRegister(1, "low"), ClassicalRegister(10, "wide"), ClassicalRegister(2, "unused")
    circuit = QuantumCircuit(QuantumRegister(4), unused, low, wide)
    circuit.add_register(ClassicalRegister(name="alias", bits=[wide[9], wide[2], low[0]]))
    circuit.x([0, 3])
    circuit.measure([0, 1, 3, 0], [wide[9], wide[2], wide[1], low[0]])
    data = worker.run("sampler", [[circuit, None, 5]])[0].data
    counts = {name: bits.get_counts() for name, bits in data.items()}
    assert counts == {"unused": {"00": 5}, "low": {"1": 5}, "wide": {"1000000010": 5}, "alias": {"101": 5}}


def test_shots_are_in_a_random_order_and_agree_across_registers():
    circuit = QuantumCircuit(QuantumRegister(2), ClassicalRegister(1, "a"), ClassicalRegister(1, "b"))
    circuit.compose(bell().remove_final_measurements(inplace=False), inplace=True)
    circuit.measure([0, 1], [0, 1])
    data = worker.run("sampler", [[circuit, None, 4000]])[0].data
    assert data.a == data.b
    assert 1800 < np.count_nonzero(np.diff(data.a.array[:, 0])) < 2200


def test_a_bit_that_is_measured_twice_keeps_the_later_value():
    circuit = QuantumCircuit(3, 2)
    circuit.x([1, 2])
    circuit.measure([1, 0, 2], [0, 0, 1])
    assert worker.counts(circuit, shots=5) == {"10": 5}


@pytest.mark.parametrize("quick", [True, False])
def test_more_shots_than_are_taken_at_once(quick, monkeypatch):
    monkeypatch.setattr(Engine, "is_quick", lambda *_: quick)
    monkeypatch.setattr("qrmi_simulator.sampler._MAX_SHOTS_AT_ONCE", 700)
    circuit = bell()
    circuit.data.insert(2, circuit.data[0].replace(operation=library.XGate()))
    assert_follows(counts := worker.counts(circuit, shots=2500), {"01": 0.5, "10": 0.5})
    assert sum(counts.values()) == 2500


def test_a_sweep_keeps_each_point_in_its_place():
    angles = ParameterVector("θ", 9)
    circuit = QuantumCircuit(9)
    for qubit, angle in enumerate(angles):
        circuit.rx(angle, qubit)
    circuit.measure_all()
    numbers = np.arange(300).reshape(3, 100)
    values = (numbers[..., None] >> np.arange(9) & 1) * np.pi
    bits = worker.run("sampler", [[circuit, values.tolist(), 2]])[0].data.meas
    assert bits.shape == (3, 100)
    assert all(bits[index].get_int_counts() == {numbers[index]: 2} for index in np.ndindex(3, 100))


@pytest.mark.parametrize(
    ("observed", "swept"), [((), ()), ((3,), ()), ((), (2, 2)), ((3,), (3,)), ((2, 1), (4,)), ((3,), (2, 1, 1))]
)
def test_broadcasting_is_qiskits(observed, swept):
    rng = np.random.default_rng(1)
    circuit = library.real_amplitudes(2, reps=1)
    observables = rng.choice(["ZI", "IZ", "XX", "ZX", "XI"], observed).tolist()
    values = rng.uniform(-3, 3, (*swept, 4))
    expected = StatevectorEstimator().run([(circuit, observables, values)]).result()[0].data.evs
    actual = worker.evs(circuit, observables, values.tolist())
    assert actual.shape == expected.shape
    np.testing.assert_allclose(actual, expected, atol=1e-12)


def test_a_precision_is_the_standard_error():
    data = worker.run("estimator", [[bell(), ["ZZ"] * 1000, None, 0.05]])[0].data
    assert np.std(data.evs) == pytest.approx(0.05, rel=0.15)
    assert np.mean(data.evs) == pytest.approx(1, abs=0.01)
    assert set(data.stds) == {0.05}


def test_a_seed_repeats_the_result_but_equal_pubs_and_points_are_independent():
    circuit = QuantumCircuit(1, 1)
    circuit.rx(Parameter("a"), 0)
    circuit.measure(0, 0)
    # A gate after the measurement makes Aer run shot by shot, with a seed for each.
    circuit.x(0)
    pubs = [[circuit, [[np.pi / 2]] * 2, 5000]] * 2

    def samples(seed):
        return np.concatenate([pub.data.c.array[..., 0] for pub in worker.run("sampler", pubs, seed=seed)])

    first = samples(7)
    assert np.array_equal(first, samples(7))
    assert not np.array_equal(samples(None), samples(None))
    rows = [*first, *samples(8)]
    assert len({row.tobytes() for row in rows}) == 8


def test_a_qpy_file_of_several_circuits_gives_a_pub_for_each():
    flip = QuantumCircuit(1)
    flip.x(0)
    flip.measure_all()
    result = worker.run("sampler", [[encode(flip, bell()), None, 50]])
    assert [sorted(pub.data.meas.get_counts()) for pub in result] == [["1"], ["00", "11"]]


def test_what_is_too_large_for_memory_is_refused_with_its_size():
    circuit = random_circuit(40, 30, max_operands=2, measure=True, seed=1)
    message = worker.refusal("sampler", [[bell()], [circuit]], "out_of_memory")
    assert message.startswith("pub 1: its 40 qubits")
    assert "16 TiB of memory. This simulator has 1 GiB" in message
    assert "Split the shots" in worker.refusal("sampler", [[bell(), None, 10**12]], "out_of_memory")
