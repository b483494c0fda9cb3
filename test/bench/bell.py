"""Times a Bell task through the service and in this process. Prints each task's time in milliseconds."""

import json
import sys
import time

from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSamplerV2

from qrmi import SamplerV2

WARM_UP, TASKS, IN_A_ROW = map(int, sys.argv[1:])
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


def in_turns(tasks, in_a_row):
    times = {name: [] for name in cases}
    for _ in range(tasks // in_a_row):
        for name, case in cases.items():
            answers = []
            for _ in range(in_a_row):
                began = time.perf_counter()
                answers.append(case())
                times[name].append((time.perf_counter() - began) * 1000)
            for counts in answers if name == "aer" else [each.get_counts() for each in answers]:
                assert sorted(counts) == ["00", "11"], counts
                assert sum(counts.values()) == SHOTS, counts
    return times


# V8 takes about a thousand tasks to optimise the service. Aer is warm after a few.
for _ in range(WARM_UP):
    cases["service"]()
in_turns(IN_A_ROW, 1)
print(json.dumps({"singly": in_turns(TASKS, 1), "looped": in_turns(TASKS, IN_A_ROW)}))
