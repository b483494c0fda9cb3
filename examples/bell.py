"""Samples a Bell pair on the job's QPU, or on the simulator where there is none."""

from qiskit import QuantumCircuit, transpile

from qrmi import SamplerV2, get_target

circuit = QuantumCircuit(2)
circuit.h(0)
circuit.cx(0, 1)
circuit.measure_all()

# Reading a target takes no lease, so transpiling costs no QPU time.
target = get_target()
job = SamplerV2(target=target).run([transpile(circuit, target=target)], shots=1000)

for outcome, count in sorted(job.result()[0].data.meas.get_counts().items()):
    print(outcome, count)
