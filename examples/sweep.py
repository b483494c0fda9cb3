"""Rotates a qubit through 9 angles in one task, and prints how often it is found flipped."""

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter

from qrmi import SamplerV2, get_target

circuit = QuantumCircuit(1)
circuit.rx(Parameter("angle"), 0)
circuit.measure_all()

target = get_target()
angles = np.linspace(0, 2 * np.pi, 9)
job = SamplerV2(target=target, seed=7).run([(transpile(circuit, target=target), angles)], shots=2000)
bits = job.result()[0].data.meas

print("angle flipped")
for index, angle in enumerate(angles):
    print(f"{angle:5.3f} {bits[index].get_counts().get('1', 0) / bits.num_shots:7.3f}")
