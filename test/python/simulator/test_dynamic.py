"""Mid-circuit measurement and control flow, against a plain model that follows every outcome."""

import random
from collections import Counter

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm3
from qiskit.circuit import Parameter
from qiskit.circuit.classical import expr, types
from qiskit.circuit.library import CXGate, RYGate, XGate
from qiskit.quantum_info import Operator, Pauli, Statevector

from circuits import Worker, assert_follows

worker = Worker()

# Each condition as Qiskit builds it from the register c, and as a function of that register's value.
CONDITIONS = [
    (lambda c: (c[1], 1), lambda v: v & 2),
    (lambda c: (c[0], 0), lambda v: not v & 1),
    (lambda c: (c, 2), lambda v: v == 2),
    (lambda c: expr.logic_and(c[0], expr.logic_not(c[2])), lambda v: v & 5 == 1),
    (lambda c: expr.logic_or(c[0], c[1]), lambda v: v & 3),
    (lambda c: expr.bit_xor(c[1], c[2]), lambda v: v & 6 in (2, 4)),
    (lambda c: expr.less(c, 3), lambda v: v < 3),
    (lambda c: expr.not_equal(c, 1), lambda v: v != 1),
    (lambda c: expr.equal(expr.bit_and(c, 6), 2), lambda v: v & 6 == 2),
    (lambda c: expr.greater(expr.bit_not(c), 4), lambda v: 7 - v > 4),
    (lambda c: expr.equal(expr.shift_right(c, 1), 1), lambda v: v >> 1 == 1),
    (lambda c: expr.equal(expr.shift_left(c, 2), 4), lambda v: v & 1),
    (lambda c: expr.index(c, 2), lambda v: v & 4),
]


def random_program(rng, length, depth):
    def statement():
        kind = rng.choice(["ry", "ry", "cx", "measure", "reset"] + ["if", "if", "switch", "for"] * (depth > 0))
        blocks = [random_program(rng, rng.randint(1, 2), depth - 1) for _ in range(2)] if depth else []
        return kind, rng.sample(range(3), 2), rng.uniform(0.5, 2.5), rng.choice(CONDITIONS), blocks

    return [statement() for _ in range(length)]


def write(circuit, program):
    c = circuit.cregs[0]
    for kind, (one, other), angle, (condition, _), blocks in program:
        if kind == "ry":
            circuit.ry(angle, one)
        elif kind == "cx":
            circuit.cx(one, other)
        elif kind == "measure":
            circuit.measure(one, other)
        elif kind == "reset":
            circuit.reset(one)
        elif kind == "if":
            with circuit.if_test(condition(c)) as otherwise:
                write(circuit, blocks[0])
            with otherwise:
                write(circuit, blocks[1])
        elif kind == "switch":
            with circuit.switch(c) as case:
                with case(one, other + 3):
                    write(circuit, blocks[0])
                with case(case.DEFAULT):
                    write(circuit, blocks[1])
        else:
            with circuit.for_loop(range(2)):
                write(circuit, blocks[0])


def follow(branches, program):
    """Each branch is an unnormalised state and the register's value."""
    for kind, (one, other), angle, (_, holds), blocks in program:
        after = []
        for state, value in branches:
            if kind in ("ry", "cx"):
                after.append(
                    (
                        state.evolve(RYGate(angle), [one]) if kind == "ry" else state.evolve(CXGate(), [one, other]),
                        value,
                    )
                )
            elif kind in ("measure", "reset"):
                zero, unit = (state.evolve(Operator(np.diag(each)), [one]) for each in ([1, 0], [0, 1]))
                if kind == "reset":
                    after += [(zero, value), (unit.evolve(XGate(), [one]), value)]
                else:
                    after += [(zero, value & ~(1 << other)), (unit, value | 1 << other)]
            elif kind == "for":
                after += follow([(state, value)], blocks[0] * 2)
            else:
                taken = holds(value) if kind == "if" else value in (one, other + 3)
                after += follow([(state, value)], blocks[0 if taken else 1])
        branches = [(state, value) for state, value in after if state.trace() > 1e-20]
    return branches


def random_case(seed):
    start = [(kind, (q, q), 1.0 + q / 3, CONDITIONS[0], []) for kind in ("ry", "measure") for q in range(3)]
    program = start + random_program(random.Random(seed), 3, 2)
    circuit = QuantumCircuit(QuantumRegister(3, "q"), ClassicalRegister(3, "c"))
    write(circuit, program)
    return circuit, follow([(Statevector.from_int(0, 8), 0)], program)


@pytest.mark.parametrize("form", ["qpy", "qasm3"])
@pytest.mark.parametrize("seed", range(25))
def test_random_dynamic_circuits_are_sampled_rightly(seed, form):
    circuit, branches = random_case(seed)
    circuit.measure_all()
    expected = Counter()
    for state, value in branches:
        for qubits, amplitude in enumerate(state.data):
            expected[f"{qubits:03b}{value:03b}"] += abs(amplitude) ** 2
    assert_follows(worker.counts(circuit if form == "qpy" else qasm3.dumps(circuit), shots=1500), expected)


@pytest.mark.parametrize("seed", range(25))
def test_random_dynamic_circuits_are_estimated_rightly(seed):
    circuit, branches = random_case(seed)
    # Or a last measurement would be dropped as a final one.
    circuit.id(range(3))
    labels = ["IIZ", "IZI", "ZII", "IXX", "ZIX", "XZZ"]
    expected = [sum(state.expectation_value(Pauli(label)).real for state, _ in branches) for label in labels]
    np.testing.assert_allclose(worker.evs(circuit, labels, precision=0.03), expected, atol=0.15)
    small = Worker(memory_mb=16)
    # These measure too often for exact values in that much memory.
    if seed in (2, 11, 12, 16, 17, 20, 21):
        assert "Give a precision" in small.refusal("estimator", [[circuit, labels, None, 0]], "out_of_memory")
    else:
        np.testing.assert_allclose(small.evs(circuit, labels), expected, atol=1e-7)


def test_teleportation_is_exact_at_precision_0():
    circuit = QuantumCircuit(3, 2)
    circuit.ry(Parameter("a"), 0)
    circuit.h(1)
    circuit.cx([1, 0], [2, 1])
    circuit.h(0)
    circuit.measure([0, 1], [0, 1])
    with circuit.if_test((1, 1)):
        circuit.x(2)
    with circuit.if_test((0, 1)):
        circuit.z(2)
    angles = np.array([0.3, 1.2])
    evs = worker.evs(circuit, [["ZII"], ["XII"], ["IIX"]], angles[:, None].tolist())
    np.testing.assert_allclose(evs, [np.cos(angles), np.sin(angles), [0, 0]], atol=1e-12)


@pytest.mark.parametrize("width", [2, 14])
def test_resetting_half_of_a_pair_gives_the_average_and_not_one_outcome(width):
    circuit = QuantumCircuit(width)
    circuit.ry(1.0, 0)
    circuit.cx(0, range(1, width))
    circuit.reset(0)
    labels = ["I" * (width - 1) + "Z", "Z" + "I" * (width - 1)]
    np.testing.assert_allclose(worker.evs(circuit, labels), [1, np.cos(1)])


def test_an_estimator_ignores_final_measurements_but_not_earlier_ones():
    circuit = QuantumCircuit(2, 2)
    circuit.h([0, 1])
    circuit.measure([0, 1], [0, 1])
    circuit.z(1)
    np.testing.assert_allclose(worker.evs(circuit, ["IX", "XI"]), [1, 0], atol=1e-12)


def repeat_until_one():
    circuit = QuantumCircuit(2, 1)
    with circuit.while_loop((0, 0)):
        circuit.x(1)
        circuit.h(0)
        circuit.measure(0, 0)
    return circuit


def test_a_while_loop_is_averaged_and_says_so_at_precision_0():
    data = worker.run("estimator", [[repeat_until_one(), ["IZ", "ZI"], None, 0.02]])[0].data
    np.testing.assert_allclose(data.evs, [-1, -1 / 3], atol=0.1)
    np.testing.assert_allclose(data.stds, [0, 0.02 * np.sqrt(8 / 9)], atol=0.002)
    assert "Give a precision above 0" in worker.refusal("estimator", [[repeat_until_one(), "IZ", None, 0]])


def test_loops_with_an_index_a_break_and_a_continue():
    circuit = QuantumCircuit(2, 2)
    with circuit.for_loop(range(1, 4)) as turn:
        circuit.rx(turn * np.pi / 6, 0)
    with circuit.for_loop(range(5)) as turn:
        circuit.rx(turn * np.pi, 1)
        circuit.measure(1, 1)
        with circuit.if_test((1, 0)):
            circuit.continue_loop()
        circuit.break_loop()
    circuit.measure([0, 1], [0, 1])
    assert worker.counts(circuit, shots=20) == {"11": 20}


def test_a_block_with_bits_of_its_own_reads_the_bits_that_it_is_given():
    body = QuantumCircuit(QuantumRegister(1), inner := ClassicalRegister(2, "inner"))
    with body.if_test((inner, 1)):
        body.x(0)
    circuit = QuantumCircuit(2, 3)
    circuit.x(0)
    circuit.measure(0, 2)
    circuit.if_test((circuit.clbits[2], 1), body, [1], [2, 0])
    circuit.measure(1, 1)
    assert worker.counts(circuit, shots=20) == {"110": 20}


def test_classical_variables_and_stores():
    circuit = QuantumCircuit(3, 3)
    circuit.h(0)
    circuit.x(1)
    circuit.measure([0, 1], [0, 1])
    parity = circuit.add_var("parity", expr.bit_xor(circuit.clbits[0], circuit.clbits[1]))
    mask = circuit.add_var("mask", expr.lift(2, types.Uint(3)))
    with circuit.if_test(expr.logic_and(parity, expr.equal(circuit.cregs[0], mask))):
        circuit.x(2)
    circuit.measure(2, 2)
    circuit.store(circuit.clbits[1], parity)
    assert_follows(worker.counts(circuit), {"110": 0.5, "001": 0.5})


def test_a_store_happens_only_in_its_branch_and_may_read_what_it_writes():
    circuit = QuantumCircuit(2, 3)
    c = circuit.cregs[0]
    circuit.h(0)
    circuit.measure(0, 0)
    with circuit.if_test((c[0], 1)):
        circuit.store(c, expr.bit_or(expr.shift_left(c, 2), 2))
    circuit.store(c, expr.bit_not(c))
    with circuit.if_test((c, 1)):
        circuit.x(1)
    assert_follows(worker.counts(circuit), {"001": 0.5, "111": 0.5})
    np.testing.assert_allclose(worker.evs(circuit, ["ZZ", "ZI"], precision=0.02), [1, 0], atol=0.1)


def test_feed_forward_on_100_qubits():
    circuit = QuantumCircuit(100, 100)
    circuit.h(0)
    circuit.cx(range(99), range(1, 100))
    circuit.measure(0, 0)
    with circuit.if_test((0, 0)):
        circuit.x(range(100))
    circuit.measure(range(100), range(100))
    assert worker.counts(circuit, shots=20) == {"1" * 100: 20}
