"""Times a Bell task through the service and in this process, in turns. Prints each round's time in milliseconds."""

import json
import sys
import time

from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSamplerV2

from qrmi import SamplerV2

WARM_UP, ROUNDS = map(int, sys.argv[1:])
SHOTS = 1024

bell = QuantumCircuit(2)
bell.h(0)
bell.cx(0, 1)
bell.measure_all()

ours, aer_sampler, aer = SamplerV2(), AerSamplerV2(), AerSimulator()
# Each ends with the result in its usual form: counts from the backend, and a BitArray from a Sampler.
cases = {
    "service": lambda: ours.run([bell], shots=SHOTS).result()[0].data.meas,
    "aer": lambda: aer.run(bell, shots=SHOTS).result().get_counts(),
    "aer_sampler": lambda: aer_sampler.run([bell], shots=SHOTS).result()[0].data.meas,
}
times = {name: [] for name in cases}
for _ in range(WARM_UP + ROUNDS):
    for name, case in cases.items():
        began = time.perf_counter()
        answer = case()
        times[name].append((time.perf_counter() - began) * 1000)
        counts = answer if name == "aer" else answer.get_counts()
        assert sorted(counts) == ["00", "11"], counts
        assert sum(counts.values()) == SHOTS, counts

print(json.dumps({name: each[WARM_UP:] for name, each in times.items()}))
