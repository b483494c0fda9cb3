"""Chooses one of Aer's methods for a circuit, and calls it. Every method chosen here is exact."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from .errors import TaskError, TooLargeError, cause_of
from .layout import NARROW, bond_bits
from .lowering import lower
from .program import Point, Runnable
from .steps import Step, assemble

# Up to here one pass over a statevector takes milliseconds.
_QUICK_STATEVECTOR = 18
# A matrix product state of up to this many bits of Schmidt rank beats any wider statevector.
_SLIGHT_BOND = 4
# Beyond this it would take hours, and the user is better served by a refusal.
_MAX_BOND = 7
_STABILIZER_GATES = ("cx", "cy", "cz", "h", "id", "s", "sdg", "swap", "sx", "sxdg", "x", "y", "z")
_STABILIZER = frozenset((*_STABILIZER_GATES, "measure", "reset", "break_loop", "continue_loop"))


class Engine:
    def __init__(self, memory_mb: int) -> None:
        self.memory_mb = memory_mb
        self._aer = AerSimulator()

    def fits(self, qubits: int) -> bool:
        """Whether a statevector of this width fits. A density matrix is as large as one of twice its width."""
        return bool(16 * 2**qubits <= self.memory_mb * 2**20)

    def is_quick(self, runnable: Runnable) -> bool:
        """Whether one pass over a small statevector tells all there is to know."""
        once = runnable.is_static and runnable.noise is None
        return once and runnable.width <= _QUICK_STATEVECTOR and self.fits(runnable.width + 1)

    def plan(self, point: Point, shots: int) -> tuple[str, QuantumCircuit]:
        """The method for `shots` shots of a point, and its circuit in the form for that method."""
        runnable, circuit = point.runnable, point.circuit()
        width = runnable.width
        if runnable.noise and runnable.is_static and 2**width <= shots and self.fits(2 * width):
            return "density_matrix", circuit
        if self.is_quick(runnable) or width <= NARROW:
            return "statevector", circuit
        if runnable.noise is None:
            steps, classical = lower(circuit) if point.values else (runnable.steps, runnable.classical)
            if (cliffords := _as_cliffords(steps)) is not None:
                return "stabilizer", assemble(cliffords, width, classical)
        bond = bond_bits(runnable.steps, range(width))
        chain_fits = self.fits(int(2 * bond) + 2 + width.bit_length())
        if chain_fits and bond <= (_SLIGHT_BOND if self.fits(width) else _MAX_BOND):
            return "matrix_product_state", circuit
        if self.fits(width):
            return "statevector", circuit
        raise self.too_large(
            f"its {width} qubits in use are too entangled to hold except as a statevector, which", width
        )

    def too_large(self, what: str, qubits: int) -> TooLargeError:
        need = f"{_size(16 * 2**qubits)} of memory" if qubits < 70 else f"2^{qubits + 4} bytes of memory"
        return TooLargeError(f"{what} needs {need}. This simulator has {_size(self.memory_mb * 2**20)} for a task.")

    def run(
        self, circuits: Sequence[QuantumCircuit], method: str, shots: int, seed: int, noise: NoiseModel | None
    ) -> list[dict[str, Any]]:
        """What Aer saved for each circuit."""
        options: dict[str, Any] = {"noise_model": noise} if noise else {}
        if shots == 1 and circuits[0].num_qubits <= NARROW and method == "statevector":
            # Waking threads takes longer than the work.
            options["max_parallel_threads"] = 1
        try:
            result = self._aer.run(
                list(circuits),
                method=method,
                shots=shots,
                seed_simulator=seed,
                max_memory_mb=self.memory_mb,
                # The circuits have no idle qubits, and Aer's idea of one overlooks some classical dependencies.
                enable_truncation=False,
                **options,
            ).result()
        except (QiskitError, RuntimeError, ValueError, TypeError) as error:
            raise TaskError(f"Aer could not run it: {cause_of(error)}.") from error
        if not result.success:
            cause = next((each.status for each in result.results if not each.success), result.status)
            kind = TooLargeError if "memory" in cause.lower() or "bad_alloc" in cause else TaskError
            raise kind(f"Aer could not run it: {' '.join(cause.split()).removeprefix('ERROR: ')}")
        return [each.data.to_dict() for each in result.results]


def _as_cliffords(steps: Sequence[Step]) -> list[Step] | None:
    """The steps in the stabilizer method's gates, or None if one is not a Clifford."""
    rewritten: list[Step] = []
    for step in steps:
        if step.blocks:
            blocks = [_as_cliffords(block) for block in step.blocks]
            if None in blocks:
                return None
            rewritten.append(step._replace(blocks=tuple(block or [] for block in blocks)))
        elif step.name in _STABILIZER:
            rewritten.append(step)
        elif (
            step.name in ("unitary", "initialize")
            or step.operation.is_parameterized()
            or (parts := _clifford_parts(step.name, tuple(map(float, step.operation.params)))) is None
        ):
            return None
        else:
            rewritten += [part._replace(qubits=tuple(step.qubits[at] for at in part.qubits)) for part in parts]
    return rewritten


@functools.lru_cache(maxsize=1024)
def _clifford_parts(name: str, angles: tuple[float, ...]) -> list[Step] | None:
    gate = get_standard_gate_name_mapping()[name].base_class(*angles)
    try:
        clifford = Clifford.from_matrix(gate.to_matrix())
    except QiskitError:
        return None
    # Qiskit takes a rotation within 1e-4 or so of a Clifford for one, which is not exact.
    overlap = clifford.to_matrix().conj().T @ gate.to_matrix()
    is_exact = abs(overlap - overlap[0, 0] * Clifford.from_label("I" * gate.num_qubits).to_matrix()).max() < 1e-11
    return lower(clifford.to_circuit())[0] if is_exact else None


def _size(count: float) -> str:
    for unit in ("bytes", "KiB", "MiB", "GiB", "TiB", "PiB"):
        if count < 1024:
            return f"{count:.4g} {unit}"
        count /= 1024
    return f"{count:.4g} EiB"
