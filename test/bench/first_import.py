"""Times an import in a new process. With a second argument, also the whole way to a Bell pair's counts."""

import sys
import time

began = time.perf_counter()
exec(sys.argv[1])
imported = time.perf_counter()

if len(sys.argv) > 2:
    from qiskit import QuantumCircuit

    bell = QuantumCircuit(2)
    bell.h(0)
    bell.cx(0, 1)
    bell.measure_all()
    counts = eval(sys.argv[2])().run([bell], shots=1024).result()[0].data.meas.get_counts()
    assert set(counts) == {"00", "11"}, counts
    assert sum(counts.values()) == 1024, counts

print([1000 * (imported - began), 1000 * (time.perf_counter() - began)])
