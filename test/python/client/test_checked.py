"""A circuit that comes again is spared its check, and no change to it goes unnoticed."""

import io
import math
import random
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, qpy
from qiskit.circuit import Gate, Parameter, ParameterVector
from qiskit.circuit.library import HGate, RZGate, RZZGate, SXGate
from qiskit.primitives.containers import BindingsArray
from qiskit.transpiler import Layout, TranspileLayout

from circuits import made_up_device
from qrmi import InvalidInputError, _checked
from qrmi._checked import checked, checked_by
from qrmi._circuit import _AnyMetadata
from qrmi._containers import EstimatorPub, SamplerPub
from qrmi._encoding import unpack
from qrmi._fingerprint import fingerprint
from qrmi._fit import Fit, MisfitError
from qrmi._pubs import with_names
from qrmi._target import build_target

RESOURCE = SimpleNamespace(name="qpu", type="direct-access", needs_transpiling=True, qpy_version=17)


def new_fit(**device):
    documents = made_up_device(range(4), ("rz", "sx", "x", "cz", "rzz"), **device)
    return Fit("qpu", build_target(**documents, fractional_gates=True))


class XGate(Gate):
    """QPY writes it byte for byte as Qiskit's own."""

    def __init__(self):
        super().__init__("x", 1, [])

    def _define(self):
        self.definition = QuantumCircuit(1)
        self.definition.h(0)


def ansatz(is_dynamic=True):
    circuit = QuantumCircuit(4, 4)
    circuit.x(0)
    for at, angle in enumerate(ParameterVector("θ", 12)):
        circuit.rz(angle, at % 4)
    circuit.rz(0.25, 1)
    circuit.rzz(Parameter("a"), 0, 1)
    circuit.rzz(2 * Parameter("b"), 1, 2)
    circuit.delay(16, 2)
    circuit.measure(0, 0)
    if is_dynamic:
        with circuit.if_test((0, 1)):
            circuit.sx(1)
    return circuit


def where(circuit, name):
    return next(at for at, each in enumerate(circuit.data) if each.name == name)


def swap(circuit, name, **parts):
    circuit.data[where(circuit, name)] = circuit.data[where(circuit, name)].replace(**parts)


def block_of(circuit):
    return circuit.data[where(circuit, "if_else")].operation.blocks[0]


def in_block(circuit, gate):
    block = block_of(circuit).copy_empty_like()
    block.append(gate, [0])
    swap(circuit, "if_else", operation=circuit.data[where(circuit, "if_else")].operation.replace_blocks([block]))


def lay_out(circuit, rng):
    places = dict(zip(circuit.qubits, rng.sample(range(4), 4), strict=True))
    circuit._layout = TranspileLayout(Layout(places), {bit: at for at, bit in enumerate(circuit.qubits)})


def in_microseconds(circuit):
    other = QuantumCircuit(1)
    other.delay(16, 0, "us")
    swap(circuit, "delay", operation=other.data[0].operation)


CHANGES = {
    "append": lambda c, rng: c.sx(rng.randrange(4)),
    "append a foreign gate": lambda c, rng: c.h(rng.randrange(4)),
    "append on any pair": lambda c, rng: c.cz(*rng.sample(range(4), 2)),
    "delete": lambda c, rng: c.data.pop(where(c, "rz")),
    "replace": lambda c, rng: swap(c, "x", operation=rng.choice([SXGate(), HGate()])),
    "replace by a namesake": lambda c, rng: swap(c, "x", operation=XGate()),
    "move": lambda c, rng: swap(c, "rzz", qubits=[c.qubits[at] for at in rng.sample(range(4), 2)]),
    "label": lambda c, rng: swap(c, "x", operation=SXGate(label=str(rng.random()))),
    "nudge an angle": lambda c, rng: c.data.__setitem__(13, (RZGate(0.25 + 1e-15), [c.qubits[1]], [])),
    "fix an rzz": lambda c, rng: swap(c, "rzz", operation=RZZGate(rng.uniform(0, 3))),
    "scale an rzz": lambda c, rng: c.assign_parameters({c.parameters[0]: 9 * c.parameters[0]}, inplace=True),
    "bind": lambda c, rng: c.assign_parameters({rng.choice(c.parameters): rng.uniform(0, 2)}, inplace=True),
    "rename": lambda c, rng: c.assign_parameters({c.parameters[0]: Parameter(f"ω{rng.random()}")}, inplace=True),
    "phase": lambda c, rng: setattr(c, "global_phase", rng.choice([rng.random(), Parameter(f"A{rng.random()}")])),
    "register": lambda c, rng: c.add_register(ClassicalRegister(1, f"r{rng.getrandbits(30)}")),
    "metadata": lambda c, rng: c.metadata.update(turn=rng.random()),
    "name": lambda c, rng: setattr(c, "name", str(rng.random())),
    "layout": lay_out,
    "block, in place": lambda c, rng: block_of(c).sx(0),
    "block, in place, with a foreign gate": lambda c, rng: block_of(c).h(0),
    "block": lambda c, rng: in_block(c, rng.choice([RZGate(rng.random()), HGate(), XGate()])),
    "unit": lambda c, rng: in_microseconds(c),
}


def outcome(encode):
    try:
        file, values = encode()
    except InvalidInputError:
        return "refused"
    return file, values.tolist()


def plainly(circuit, bindings):
    """With nothing kept: it is built again from what its instructions show, and each point is bound and checked."""
    rebuilt = circuit.copy_empty_like()
    for each in circuit.data:
        operation = each.operation
        if each.name == "delay" and operation.unit != "dt":
            raise InvalidInputError("not in dt")
        rebuilt.append(
            operation.replace_blocks(operation.blocks) if each.is_control_flow() else operation,
            each.qubits,
            each.clbits,
        )
    for point in bindings.bind_all(rebuilt).flat:
        new_fit().circuit(point)
    file = io.BytesIO()
    qpy.dump(rebuilt, file, version=17, metadata_serializer=_AnyMetadata)
    return file.getvalue(), bindings.as_array(circuit.parameters)


def sent(fit, circuit, bindings):
    packed, values = checked_by(fit, RESOURCE, circuit, bindings)
    return unpack(packed), values


def values_for(circuit, rng):
    parameters = list(circuit.parameters)
    if rng.random() < 0.5:
        rng.shuffle(parameters)
    return BindingsArray({tuple(parameters): [[rng.uniform(0.2, 0.7) for _ in parameters] for _ in range(2)]})


@pytest.mark.parametrize("is_dynamic", [False, True])
@pytest.mark.parametrize("first", CHANGES)
def test_after_any_changes_a_circuit_is_sent_or_refused_as_if_it_were_new(first, is_dynamic):
    rng, fit, circuit = random.Random(f"{first} {is_dynamic}"), new_fit(), ansatz(is_dynamic)
    sent(fit, circuit, values_for(circuit, rng))
    for change in [None, first, None, *rng.sample(sorted(CHANGES), 3)]:
        if change:
            try:
                CHANGES[change](circuit, rng)
            except StopIteration:
                continue
        bindings = values_for(circuit, rng)
        expected = outcome(lambda c=circuit, b=bindings: plainly(c, b))
        assert outcome(lambda c=circuit, b=bindings: sent(fit, c, b)) == expected, change


def test_a_repeat_has_its_standard_gates_checked_once_and_its_angles_each_time(monkeypatch):
    fit, circuit = new_fit(), ansatz()
    names = tuple(each.name for each in circuit.parameters)

    def send(a, b):
        return sent(fit, circuit, BindingsArray({names: [[0.1] * 14, [a, b, *[9] * 12]]}))

    send(0, 0)
    monkeypatch.setattr(fit, "angles", None)
    assert send(math.pi / 2, math.pi / 4)[1][1, 0] == math.pi / 2
    for a, b, angle in [(1.6, 0, 1.6), (-0.1, 0, -0.1), (0, 0.8, 1.6), (np.nan, 0, "nan")]:
        with pytest.raises(MisfitError, match=f"only with angles from 0 to π/2, not {angle}"):
            send(a, b)


def test_a_new_target_checks_it_again_and_names_the_first_misfit(monkeypatch):
    circuit, fits = ansatz(), [new_fit()]
    bindings = values_for(circuit, random.Random(1))
    monkeypatch.setattr(_checked, "device_of", lambda *_, anew=False: (fits[-1], RESOURCE))
    checked(None, RESOURCE, 3, circuit, bindings)
    fits.append(new_fit(faulty=[3]))
    with pytest.raises(InvalidInputError, match="pub 3: qpu cannot run 'rz' on qubit 3"):
        checked(None, RESOURCE, 3, circuit, bindings)
    circuit.measure(3, 3)
    with pytest.raises(InvalidInputError, match="pub 3: qpu cannot run 'rz' on qubit 3"):
        checked(None, RESOURCE, 3, circuit, bindings)


def test_what_is_kept_has_a_limit(monkeypatch):
    monkeypatch.setattr(_checked, "_MAX_BYTES", 1000)
    fit = new_fit()
    for turn in range(30):
        circuit = QuantumCircuit(1)
        circuit.rz(turn, 0)
        assert qpy.load(io.BytesIO(sent(fit, circuit, BindingsArray())[0])) == [circuit]
    assert 0 < len(_checked._records[fit].by_digest) < 10


@pytest.mark.parametrize("count", [0, 1, 12])
def test_values_keyed_by_names_make_the_pub_or_the_error_that_qiskit_makes(count):
    circuit = QuantumCircuit(1)
    for angle in reversed(list(ParameterVector("θ", count))):
        circuit.rz(angle, 0)

    def coerced(kind, pub):
        try:
            bindings = kind.coerce(pub, 1).parameter_values
        except ValueError as error:
            return str(error)
        return bindings.shape, {names: array.tolist() for names, array in bindings.data.items()}

    for shape in [(count,), (1, count), (3, 2, count), (count + 1,), (3,), (0,)]:
        array = np.random.default_rng(count).random(shape)
        for values in (array, array.tolist(), None):
            for kind, pub in [(SamplerPub, (circuit, values, 5)), (EstimatorPub, (circuit, "Z", values))]:
                assert coerced(kind, with_names(pub, 1 if kind is SamplerPub else 2)) == coerced(kind, pub)


def test_a_key_finds_the_task_that_an_earlier_release_has_stored():
    circuit = QuantumCircuit(2, 1)
    for at, angle in enumerate(ParameterVector("θ", 12)):
        circuit.rz(2 * angle if at % 2 else angle, at % 2)
    circuit.rz(0.25, 1)
    circuit.cz(1, 0)
    pub = SamplerPub.coerce((circuit, np.arange(24.0).reshape(2, 12)), 3)
    assert fingerprint([pub], RESOURCE, {}) == "6457e954ee8e779d01a94def0da3738e24e4e5a7f4744536dea59e0aa91041c3"
