"""A hybrid program that is 80% classical while it has a QPU to itself. Arguments: a task's seconds, the rounds."""

import sys
import time

from qiskit import QuantumCircuit

from qrmi import SamplerV2

task_seconds, rounds = float(sys.argv[1]), int(sys.argv[2])

flip = QuantumCircuit(1, 1)
flip.x(0)
flip.measure(0, 0)

sampler = SamplerV2()
for _ in range(rounds):
    # Stands in for work on cores of its own, which eight programs would not find on one small machine.
    time.sleep(4 * task_seconds)
    assert sampler.run([flip], shots=100).result()[0].data.c.get_counts() == {"1": 100}
