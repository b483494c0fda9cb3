"""Samples a Bell pair on each of the job's QPUs, all at the same time."""

from qiskit import QuantumCircuit, transpile

from qrmi import SamplerV2, get_target, resources

circuit = QuantumCircuit(2)
circuit.h(0)
circuit.cx(0, 1)
circuit.measure_all()

targets = [get_target(index=index) for index in range(len(resources()))]
jobs = [SamplerV2(target=target).run([transpile(circuit, target=target)], shots=1000) for target in targets]

for job in jobs:
    counts = job.result()[0].data.meas.get_counts()
    print(job.metrics()["resource"], "agreed in", counts.get("00", 0) + counts.get("11", 0), "of 1000 shots")
