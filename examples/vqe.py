"""Finds the ground state of three Ising spins in a transverse field, with SciPy in the loop."""

import numpy as np
from numpy.typing import NDArray
from qiskit import transpile
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import SparsePauliOp
from scipy.optimize import minimize

from qrmi import EstimatorV2, acquire, get_target

hamiltonian = SparsePauliOp(["ZZI", "IZZ", "XII", "IXI", "IIX"], [-1, -1, -0.7, -0.7, -0.7])

target = get_target()
ansatz = transpile(real_amplitudes(3, reps=1), target=target)
observable = hamiltonian.apply_layout(ansatz.layout)

# On demand, the QPU runs other programs' tasks while SciPy thinks.
with acquire(mode="on-demand") as qpu:
    estimator = EstimatorV2(qpu)

    def energy(angles: NDArray[np.float64]) -> float:
        return float(estimator.run([(ansatz, observable, angles)]).result()[0].data.evs)

    best = minimize(energy, np.full(ansatz.num_parameters, 0.5), method="COBYLA", options={"maxiter": 300})

print(f"found {best.fun:.4f} in {best.nfev} tasks")
print(f"exact {np.linalg.eigvalsh(hamiltonian.to_matrix())[0]:.4f}")
if estimator.default_precision:
    print(f"Each value had a standard error of {estimator.default_precision:.3f}, and COBYLA stops early on noise.")
