"""The classical ends of a chain of jobs: `chain.py prepare QPU` before the quantum one, `chain.py analyse` after."""

import sys

from qiskit import QuantumCircuit, qpy, transpile

from qrmi import get_target, load_result

if sys.argv[1] == "prepare":
    circuit = QuantumCircuit(3)
    circuit.h(0)
    circuit.cx(0, [1, 2])
    circuit.measure_all()
    # A target can be read in a job that has no QPU.
    with open("circuit.qpy", "wb") as file:
        qpy.dump(transpile(circuit, target=get_target(sys.argv[2])), file)
else:
    bits = load_result("out")[0].data.meas
    print(f"ZZ on the first two qubits: {float(bits.expectation_values('IZZ')):.2f}")
