"""A program that runs again builds its circuits anew, with other names and ids, and must still find its tasks."""

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Clbit, Parameter, ParameterVector
from qiskit.circuit.classical import expr, types
from qiskit.circuit.library import PauliEvolutionGate, StatePreparation, real_amplitudes
from qiskit.primitives.containers import EstimatorPub, SamplerPub
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import LieTrotter

import qrmi
from circuits import bell
from qrmi import EstimatorV2, SamplerV2
from qrmi._fingerprint import fingerprint


def own_gate(circuit, variant):
    inner = QuantumCircuit(1)
    inner.x(0) if variant else inner.y(0)
    circuit.append(inner.to_gate(), [0])


def loose_bits(circuit, variant):
    bits = [Clbit(), Clbit()]
    circuit.add_bits(bits)
    with circuit.if_test(expr.logic_not(bits[variant])):
        circuit.x(0)


def branch(circuit, variant):
    with circuit.if_test((circuit.cregs[0], variant)):
        circuit.x(0)


def other_branch(circuit, variant):
    with circuit.if_test((circuit.clbits[0], 1)) as otherwise:
        circuit.x(0)
    with otherwise:
        circuit.x(variant)


def switch(circuit, variant):
    with circuit.switch(circuit.cregs[0]) as case:
        with case(variant):
            circuit.x(0)
        with case(case.DEFAULT):
            circuit.y(0)


def loop(circuit, variant):
    with circuit.for_loop(range(2 + variant)):
        circuit.x(0)


def variable(circuit, variant):
    flag = circuit.add_var("flag", expr.lift(variant, types.Uint(2)))
    with circuit.while_loop(expr.equal(flag, 3)):
        circuit.x(0)


def expression(circuit, variant):
    angles = ParameterVector("θ", 12)
    circuit.rx(sum(angles) * (0.1 + variant * 1e-15) + Parameter("b"), 0)


def evolution(text="XZ", reps=1):
    return PauliEvolutionGate(SparsePauliOp([text, "ZZ"]), 0.3, synthesis=LieTrotter(reps=reps))


CHANGES = {
    "gate": lambda circuit, variant: circuit.x(0) if variant else circuit.y(0),
    "qubits": lambda circuit, variant: circuit.cx(variant, 1 - variant),
    "angle": lambda circuit, variant: circuit.rx(0.1 + variant * 1e-15, 0),
    "bit": lambda circuit, variant: circuit.measure(0, variant),
    "register": lambda circuit, variant: circuit.add_register(ClassicalRegister(1, "ab"[variant])),
    "matrix": lambda circuit, variant: circuit.unitary(np.diag([1, 1, 1, np.exp(variant * 1e-12j)]), [0, 1]),
    "state": lambda circuit, variant: circuit.initialize("01"[variant], 0),
    "inverse": lambda circuit, variant: circuit.append(StatePreparation([0.6, 0.8], inverse=bool(variant)), [0]),
    "delay": lambda circuit, variant: circuit.delay(5, 0, unit=["us", "ns"][variant]),
    "operator": lambda circuit, variant: circuit.append(evolution(["XZ", "YZ"][variant]), [0, 1]),
    "synthesis": lambda circuit, variant: circuit.append(evolution(reps=1 + variant), [0, 1]),
    "library": lambda circuit, variant: circuit.append(real_amplitudes(2, reps=1 + variant).to_gate(), [0, 1]),
    **{
        each.__name__: each for each in (own_gate, loose_bits, branch, other_branch, switch, loop, variable, expression)
    },
}


@pytest.mark.parametrize("change", CHANGES)
def test_equal_circuits_have_one_fingerprint_and_others_another(change):
    [resource] = qrmi.resources()

    def built(variant):
        circuit = QuantumCircuit(QuantumRegister(2), ClassicalRegister(2, "c"), metadata={"at": object()})
        CHANGES[change](circuit, variant)
        values = np.ones((2, circuit.num_parameters))
        return fingerprint([SamplerPub.coerce((circuit, values), 10)], resource, None)

    assert built(0) == built(0) != built(1) == built(1)


def test_values_observables_precision_and_options_all_count():
    [resource] = qrmi.resources()
    circuit = QuantumCircuit(1)
    circuit.rx(Parameter("a"), 0)
    pubs = [("Z", [1], 0.1), ("Z", [2], 0.1), ("Z", [[1]], 0.1), ("X", [1], 0.1), ({"Z": 2}, [1], 0.1), ("Z", [1], 0.2)]
    found = {
        fingerprint([EstimatorPub.coerce((circuit, *pub))], resource, options) for pub in pubs for options in (1, 2)
    }
    assert len(found) == 2 * len(pubs)


def test_a_key_finds_its_task_from_another_process(start_site):
    site = start_site()
    code = """
from qiskit.circuit.library import real_amplitudes
from qrmi import EstimatorV2
job = EstimatorV2().run([(real_amplitudes(2), "ZZ", range(8))], precision=0.1, key="step 1")
print(job.job_id(), job.result()[0].data.evs)
"""
    task, value = site.python(code).stdout.readline().split()
    estimator = EstimatorV2(seed=np.random.default_rng())
    job = estimator.run([(real_amplitudes(2), "ZZ", range(8))], precision=0.1, key="step 1")
    assert (job.job_id(), float(job.result()[0].data.evs), job.metrics()["key"]) == (task, float(value), "step 1")

    other = estimator.run([(real_amplitudes(2), "ZZ", range(1, 9))], precision=0.1, key="step 1")
    with pytest.warns(UserWarning, match=f"task {task} has the key .* had another payload"):
        assert other.result()[0].data.evs != float(value)


def test_only_a_key_makes_two_runs_one():
    sampler = SamplerV2()
    jobs = [sampler.run([bell()], key=key) for key in ("a", "a", "b", None, None)]
    samples = [tuple(job.result()[0].data.meas.get_bitstrings()) for job in jobs]
    assert [samples.index(each) for each in samples] == [0, 0, 2, 3, 4]


@pytest.mark.parametrize("key", ["", "a\nb", "x" * 257, 7])
def test_a_bad_key_is_refused(key):
    with pytest.raises(qrmi.InvalidInputError, match="a key must be"):
        SamplerV2().run([bell()], key=key)


def test_a_deleted_result_is_not_paid_for_again():
    job = SamplerV2().run([bell()], key="deleted")
    job.result()
    job.delete()
    for ask in (lambda: qrmi.get_job(job.job_id()).result(), lambda: SamplerV2().run([bell()], key="deleted")):
        with pytest.raises(qrmi.QrmiError) as refusal:
            ask()
        assert refusal.value.code == "result_expired"
        assert isinstance(refusal.value, qrmi.TaskNotReadyError)
        assert isinstance(refusal.value, qrmi.TaskFailedError)
