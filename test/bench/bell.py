"""Times a Bell task through the service and in this process, in alternation. Prints the medians in milliseconds."""

import json
import statistics
import time

from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSamplerV2

from qrmi import SamplerV2

WARM_UP, ROUNDS, SHOTS = 100, 1000, 1024

bell = QuantumCircuit(2)
bell.h(0)
bell.cx(0, 1)
bell.measure_all()

ours, aer_sampler, aer = SamplerV2(), AerSamplerV2(), AerSimulator()
cases = {
    "service": lambda: ours.run([bell], shots=SHOTS).result()[0].data.meas.num_shots,
    "aer": lambda: sum(aer.run(bell, shots=SHOTS).result().get_counts().values()),
    "aer_sampler": lambda: aer_sampler.run([bell], shots=SHOTS).result()[0].data.meas.num_shots,
}
times = {name: [] for name in cases}
for _ in range(WARM_UP + ROUNDS):
    for name, case in cases.items():
        began = time.perf_counter()
        shots = case()
        times[name].append((time.perf_counter() - began) * 1000)
        assert shots == SHOTS

print(json.dumps({name: statistics.median(each[WARM_UP:]) for name, each in times.items()}))
