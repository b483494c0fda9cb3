"""Each quick way to read OpenQASM 3 gives what the reference parser and the importer give for the whole text."""

import io
import random
import re
import warnings

import numpy as np
import openqasm3
import pytest
from qiskit import QuantumCircuit, qasm3
from qiskit.circuit import ParameterExpression, ParameterVector

from circuits import QASM3
from qrmi_simulator import readings
from qrmi_simulator.delays import is_delay, read_delay
from qrmi_simulator.errors import BadInputError
from qrmi_simulator.frames import read_frame, write_frame
from qrmi_simulator.qasm3 import load_by_shape, load_qasm3, load_whole
from qrmi_simulator.qasm3_flat import load_flat

# The parser is slow, so a text has only those of these that it needs.
NEEDS = {
    "ecr": "gate ecr a, b {\n  s a;\n  cx a, b;\n}\n",
    "g2": "gate g2(t, unused) a {\n  rx(2*t) a;\n}\n",
    r"\bc\b": "bit[3] c;\n",
    "θ": "input float[64] _θ_10_;\ninput float[64] _θ_2_;\ninput float[64] _θ_1_;\n",
}
# Q and R are two qubits, B a bit's index, N a small integer, F a float and P a parameter.
FLAT = [
    *("sx Q;", "id Q;", "cz Q, R;", "ecr Q, R;", "reset Q;", "barrier Q, R;", "c[B] = measure Q;"),
    *("rz(F) Q;", "rz(-F) Q;", "rx(-N*pi/N) Q;", "p(N) Q;", "U(F, pi/N, -pi) Q;", "cu(F, N, F, pi) Q, R;"),
]
OTHER = [
    *("rz(P) Q;", "rz(F*P - pi/N) Q;", "rx(N/P + P*P) Q;", "rx(P - P) Q;", "g2(P, F) Q;", "g2(F, P) Q;", "gphase(F);"),
    *("rz(N/N) Q;", "rz(N**N) Q;", "rz(sin(F)) Q;", "rz(0xN) Q;", "rz(N_N) Q;", "rz(.N) Q;", "rz(Ne0) Q;"),
    *("delay[Ndt] Q;", "delay[Fus] Q;", "ctrl @ rx(F) Q, R;", "pow(N) @ sx Q;", "measure Q -> c[B];"),
    *("if (c[B]) {\n  rz(F) Q;\n} else {\n  x R;\n}", "if (c == N)\n  x Q;\nelse\n  h Q;", "if (c[B] && !c[B]) x Q;"),
    *('if (c == "01B") x Q;', "for int i in [B:N] { rx(i*F) Q; }", "while (c[B]) { c[B] = measure Q; }"),
    *("switch (c) { case N { x Q; } default { h R; } }", "rx(N % 2) Q;", "@note N; x Q;\nh Q;"),
]
GAPS = ["\n"] * 6 + [" ", "\r\n", "\n\n", " // N; x Q; {\n", "\n/* N;\nx Q;\n*/\n", "\n// /*\n", " /* // */ "]
FLOATS = ["0.5", "1.0e-05", "2.718281828459045", "3.", "1e+02", "0.0"]


def with_head(body):
    return QASM3 + "".join(lines for pattern, lines in NEEDS.items() if re.search(pattern, body)) + body


def random_text(seed, forms, gaps, repeats=3):
    """Each of `forms` several times over, so that most statements are of a known shape."""
    rng = random.Random(seed)
    qubit = rng.choice(["q[{}]", "${}"])
    chosen = [form + rng.choice(gaps) for form in forms] * repeats
    rng.shuffle(chosen)

    def fill(form):
        one, other = map(qubit.format, rng.sample(range(12), 2))
        members = {"Q": [one], "R": [other], "B": "012", "N": "1237", "F": FLOATS, "P": ["_θ_10_", "_θ_2_"]}
        return re.sub("[QRBNFP]", lambda letter: rng.choice(members[letter[0]]), form)

    return with_head("qubit[12] q;\n" * ("q" in qubit) + "".join(map(fill, chosen)))


def damaged(text, seed):
    rng = random.Random(seed)
    at = rng.randrange(len(QASM3), len(text))
    return text[:at] + rng.choice(["", "", "0", "9", ";", "\n", "}", "/*", "//", "x", "."]) + text[at + 1 :]


def described(value, places=None):
    """All that counts of a circuit, exactly. Qiskit's own comparison is lenient with angles."""
    if isinstance(value, ParameterExpression):
        point = {each: 0.1 + len(each.name) + ord(each.name[-2]) / 7 for each in value.parameters}
        return pytest.approx(float(value.bind(point)), rel=1e-12, abs=1e-12)
    if not isinstance(value, QuantumCircuit):
        return value.tolist() if isinstance(value, np.ndarray) else value
    places = places or [*range(value.num_qubits), *range(-1, -1 - value.num_clbits, -1)]
    place = dict(zip([*value.qubits, *value.clbits], places, strict=True))
    steps = []
    for each in value.data:
        operation = read_delay(each) if is_delay(each) else each.operation
        on = [place[bit] for bit in (*each.qubits, *each.clbits)]
        parts = [each.name, operation.label, operation.base_class, getattr(operation, "unit", None)]
        # Qiskit gives a block its bits in no fixed order.
        parts += [set(on) if each.is_control_flow() else on, *(described(param, on) for param in operation.params)]
        if condition := getattr(operation, "condition", None):
            parts.append(repr(condition))
        if not each.is_standard_gate() and operation.definition is not None:
            parts.append(described(operation.definition))
        steps.append(parts)
    return [value.num_qubits, value.num_clbits, described(value.global_phase + 0.0), steps]


def outcome(load, text):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            circuit, parameters, registers, *rest = load(text)
        except BadInputError as error:
            return str(error), error.line
    assert set(circuit.parameters) <= set(parameters)
    columns = {name: [circuit.find_bit(bit).index for bit in bits] for name, bits in registers.items()}
    placed = circuit.layout is not None
    notes = {str(each.message) for each in caught if each.category is UserWarning}
    return [described(circuit), [each.name for each in parameters], columns, circuit.cregs, placed, rest, notes]


@pytest.fixture
def parsed(monkeypatch):
    """The texts that the reference parser has been given."""
    texts, parse = [], openqasm3.parse
    monkeypatch.setattr("openqasm3.parse", lambda text: texts.append(text) or parse(text))
    return texts


def from_another_worker(text):
    """Reads it as one worker, and gives what a second makes of all that the first has sent to the service."""

    def as_worker(reading, read):
        requests, replies = io.BytesIO(), io.BytesIO()
        write_frame(requests, {}, reading)
        requests.seek(0)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(readings, "pipes", (requests, replies))
            fields = readings.read_once(text, read)
        replies.seek(0)
        read_frame(replies)
        return fields, read_frame(replies)[1] if replies.getbuffer()[replies.tell() :] else b""

    with warnings.catch_warnings(record=True):
        _, reading = as_worker(b"", load_qasm3)
    # Qiskit makes gates of classes of its own for modifiers, which are left to each worker.
    return as_worker(reading, load_qasm3 if " @ " in text else None)[0]


@pytest.mark.parametrize("seed", range(9))
def test_any_text_is_read_by_shape_and_passed_on_as_it_is_read_whole(seed):
    text = random_text(seed, OTHER[seed::9], GAPS)
    expected = outcome(load_whole, text)
    assert isinstance(expected, list), expected
    assert outcome(load_by_shape, text) == expected
    assert outcome(from_another_worker, text) == expected


@pytest.mark.parametrize("seed", range(3))
def test_bound_gates_are_read_by_the_compiled_reader_as_by_the_importer(seed):
    text = random_text(seed, FLAT[seed::3], ["\n"], repeats=2)
    assert outcome(lambda each: load_flat(each, load_by_shape), text) == outcome(load_whole, text)


@pytest.mark.parametrize("seed", range(6))
def test_damaged_text_gives_the_same_circuit_or_the_same_error_on_the_same_line(seed):
    text = damaged(random_text(seed, random.Random(seed).sample(FLAT if seed % 2 else OTHER, 2), ["\n"]), seed)
    assert outcome(load_qasm3, text) == outcome(load_whole, text)


@pytest.mark.parametrize(
    "body",
    [
        "qubit[2] q;\nx q[0];\nx q[1];\nx q[2];",
        "qubit[2] q;\nrz(1/2) q[0];",
        "qubit[2] q;\ng2(1, 2) q[0];\ng2(3, 4) q[0];",
        "qubit[2] q;\nx q[0];\nx $1;",
        "qubit[2] q;\nbarrier q[0], q[0];",
        "qubit[2] q;\nx q[0];\nqreg r[2];\nx r[1];",
        "qubit[2] box;\nx box[0];",
        "x $1;\nx physical__[0];",
        "x $1;\nsxdg $1;",
        "const int k3 = 1;\nrx(k3) $1;\nrx(k3) $2;",
        "bit[1] d1;\nbit[1] d2;\nbit[1] d1;",
        "input angle[8] a1;\ninput angle[8] a2;\ninput angle[0] a3;",
        "x $1;\nOPENQASM 3.0;",
        "if (c[0]) x $1;\n/* */\n\nelse x $2;",
        "if (c[0]) {\n  x $1;\n}\nif (c[1]) {\n  x $2;\n}\nif (c[2]) {\n  y1 $2;\n}",
        "x $1;\npragma a; x $2;",
    ],
)
def test_text_that_only_seems_simple(body):
    assert outcome(load_qasm3, with_head(body)) == outcome(load_whole, with_head(body))


@pytest.mark.parametrize("is_bound", [False, True])
def test_the_parser_sees_little_of_what_qiskit_exports(is_bound, parsed):
    circuit = QuantumCircuit(12)
    for at, angle in enumerate(ParameterVector("θ", 120)):
        circuit.rz(angle + np.pi if at % 3 else -0.5 * angle, at % 12)
        circuit.ecr(at % 12, (at + 1) % 12)
    circuit.measure_all()
    values = [0.01 * at for at in range(circuit.num_parameters)]
    text = qasm3.dumps(circuit.assign_parameters(values) if is_bound else circuit)
    read, parameters, *_ = load_qasm3(text)
    assert len(parsed) < 20 < 200 < len(read.data)
    bound = read.assign_parameters(dict(zip(parameters, values, strict=False)))
    expected = circuit.assign_parameters(values)
    assert [(each.name, each.params) for each in bound.data] == [
        (each.name, pytest.approx(each.params)) for each in expected.data
    ]


def test_a_mistake_at_the_end_is_found_without_a_parse_of_all_before_it(parsed):
    circuit = QuantumCircuit(1)
    for angle in ParameterVector("a", 200):
        circuit.rz(angle, 0)
    with pytest.raises(BadInputError, match="unexpected 'x'") as error:
        load_qasm3(qasm3.dumps(circuit) + "h q[0]\nx q[0];")
    assert error.value.line == 405
    assert sum(text.count(";") for text in parsed) < 20


def test_a_reading_that_qpy_cannot_take_back_is_read_again(monkeypatch):
    text = QASM3 + "x $1;"
    expected = outcome(load_whole, text)
    requests = io.BytesIO()
    write_frame(requests, {}, b"damaged")
    requests.seek(0)
    monkeypatch.setattr(readings, "pipes", (requests, io.BytesIO()))
    assert outcome(lambda each: readings.read_once(each, load_qasm3), text) == expected


@pytest.mark.parametrize(
    ("body", "is_shared"),
    [
        ("gate idle a { delay[100us] a; }\nidle $0;", False),
        ("gate idle a { delay[100us] a; }\ngate outer a { idle a; }\nif (c[0]) outer $0;", False),
        (
            "gate k(t, u) a { rx(2*t - u/3) a; gphase(t + u); }\nk(_θ_1_, 0.5) $0; k(0.1, _θ_2_*_θ_2_) $1; k(1, 2) $0;",
            True,
        ),
        ("gate j a { gphase(0.3); x a; }\ngate k(t) a { j a; gphase(t); }\nk(1) $0; k(2) $0; k(_θ_1_) $0;", True),
        ("gate k(t) a, b { ctrl @ rx(t) a, b; inv @ s a; }\nk(1) $0, $1;", True),
        ("gate j(t) a { rx(t) a; gphase(t); }\ngate k(t) a { inv @ j(t) a; }\nk(1) $0; inv @ k(2) $0;", True),
        ("gate k a, b { negctrl @ x a, b; }\nk $0, $1;", False),
        ("gate j a { x a; gphase(1); }\ngate k a, b { ctrl @ j a, b; }\nk $0, $1;", False),
        ("gate k a { pow(0.5) @ x a; }\nk $0;", False),
    ],
    ids=range(9),
)
def test_a_gates_definition_is_shared_whole_or_not_at_all(body, is_shared):
    text = with_head(body)
    reading = readings.freeze(load_qasm3(text), [])
    if reading:
        assert outcome(lambda _: readings.thaw(reading)[0], text) == outcome(load_whole, text)
    assert bool(reading) == is_shared
