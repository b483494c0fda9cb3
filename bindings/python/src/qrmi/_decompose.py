"""One level of what an operation is made of. The simulator's worker uses it too."""

from __future__ import annotations

from typing import Any

from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Instruction


def decompose(operation: Any) -> QuantumCircuit:
    """Raises ValueError for an opaque instruction, and whatever the operation raises if it needs its values."""
    if isinstance(operation, Instruction) and operation.definition is not None:
        return operation.definition
    alone = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    is_opaque = isinstance(operation, Instruction) and not type(operation).__module__.startswith(
        "qiskit.circuit.library"
    )
    if not is_opaque:
        alone.append(operation, alone.qubits, alone.clbits)
        return transpile(alone, basis_gates=["u", "cx"], optimization_level=0, qubits_initially_zero=False)
    if not hasattr(operation, "__array__"):
        raise ValueError("it has no definition")
    alone.unitary(operation.to_matrix(), alone.qubits)
    return alone
