"""Has Qiskit's compiled reader of OpenQASM 2 take the gates of a bound circuit, which both versions write alike.

The importer of OpenQASM 3 still reads the declarations and one use of each gate, and so says what each name means.
"""

from __future__ import annotations

import re
from collections.abc import Callable

from qiskit import qasm2
from qiskit.circuit import CircuitInstruction, Gate

from .readings import Fields

_NAME = r"[a-z]\w*"
_WHOLE = r"(?:0|[1-9]\d{0,5})"
_QUBIT = rf"(?:{_NAME}\[{_WHOLE}\]|\${_WHOLE})"
# No integer is divided by another, which only OpenQASM 3 would round.
_ANGLE = rf"-?(?:{_WHOLE}(?:\.\d*)?(?:e[-+]\d\d?)?|(?:{_WHOLE}\*)?pi(?:/{_WHOLE})?)"
_GATE = rf"({_NAME}|U)(?:\({_ANGLE}(?:, ?{_ANGLE})*\))? {_QUBIT}(?:, ?{_QUBIT})*;"
_MEASUREMENT = rf"({_NAME}\[{_WHOLE}\]) = measure ({_QUBIT});"
_REGISTER = rf"(qu)?bit\[({_WHOLE})\] ({_NAME});"
_DEFINITION = r"gate [\w(), ]+\{\n(?:  [^{}\n]*;\n)*\}"
_HEAD = re.compile(rf'OPENQASM 3(?:\.0)?;\n(?:(?:include "stdgates\.inc";|{_REGISTER}|{_DEFINITION})?\n)*', re.ASCII)
_LINE = re.compile(rf"^(?:({_GATE})|{_MEASUREMENT})$", re.ASCII | re.MULTILINE)
#: The register that stands for `$0`, `$1` and so on.
_PHYSICAL = "physical__"


def load_flat(text: str, load: Callable[[str], Fields]) -> Fields | None:
    """What `load` would give. None unless the text is as Qiskit's exporter writes gates that have only numbers."""
    head = _HEAD.match(text)
    body = text[head.end() :].rstrip("\n") if head else ""
    if not head or not _LINE.match(body) or _PHYSICAL in text or re.search(r"/[/*]", head[0]):
        return None
    lines = _LINE.findall(body)
    if len(lines) != body.count("\n") + 1:
        return None
    uses = {name: line for line, name, _, _ in lines if name not in ("", "barrier", "reset")}
    code = "".join([line or f"measure {qubit} -> {bit};" for line, _, bit, qubit in lines])
    declared = re.findall(f"(?m)^{_REGISTER}", head[0])
    registers = [f"{'qreg' if is_quantum else 'creg'} {name}[{size}];" for is_quantum, size, name in declared]
    sample = [*uses.values()]
    if physical := re.findall(r"\$(\d+)", code):
        last = max(map(int, set(physical)))
        sample.append(f"barrier ${last};")
        registers.append(f"qreg {_PHYSICAL}[{last + 1}];")
        code = re.sub(r"\$(\d+)", lambda qubit: f"{_PHYSICAL}[{qubit[1]}]", code)

    try:
        fields = load(head[0] + "\n".join(sample))
        known = fields[0]
        if len(known.data) != len(sample):
            return None
        gates = [_as_known(name, use) for name, use in zip(uses, known.data, strict=False) if name != "U"]
        circuit = known.copy_empty_like()
        read = qasm2.loads("".join(registers) + code, include_path=(), custom_instructions=gates)
        circuit.compose(read, inplace=True, copy=False)
    except MemoryError:
        raise
    except Exception:
        # The importer has the words for a mistake, and its line.
        return None
    return (circuit, *fields[1:])


def _as_known(name: str, use: CircuitInstruction) -> qasm2.CustomInstruction:
    gate = use.operation
    if not isinstance(gate, Gate) or (gate.params and not use.is_standard_gate()):
        raise ValueError("only the importer can make it for other angles")
    if name == "id" or not gate.params:
        return qasm2.CustomInstruction(name, 0, gate.num_qubits, lambda: gate, builtin=True)
    return qasm2.CustomInstruction(name, len(gate.params), gate.num_qubits, gate.base_class, builtin=True)
