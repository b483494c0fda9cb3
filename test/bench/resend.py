"""A turn of a loop that sends one wide circuit with new values. Arguments: its qubits and its layers.

The same program runs on upstream's qrmi and on ours. A request names the API and the primitive, and gives a seed.
"""

import functools
import sys
import time

from qiskit.quantum_info import SparsePauliOp
from rounds import play
from wide import counts_of, draw, layered

import qrmi
from qrmi.primitives import ibm

QUBITS, LAYERS = map(int, sys.argv[1:])
SHOTS, PRECISION = 4, 0.001

bare = layered(QUBITS, LAYERS)
measured = bare.measure_all(inplace=False)
# A layout, as a transpiled circuit has.
bare.ensure_physical()
measured.ensure_physical()
# Weights that differ, so that the sum shows which qubits are flipped.
weights = [1 + qubit / QUBITS for qubit in range(QUBITS)]
observable = SparsePauliOp.from_sparse_list([("Z", [at], weight) for at, weight in enumerate(weights)], QUBITS)


@functools.cache
def primitive(api, kind):
    if api == "own":
        return getattr(qrmi, kind)()
    return getattr(ibm, kind)(qrmi.QuantumResource("emulated", qrmi.ResourceType.IBMQuantumSystem))


def turn(request):
    """In milliseconds: the CPU time of all threads up to the result, and the wall time of `run`."""
    runner, is_sampler = primitive(request["api"], request["kind"]), request["kind"] == "SamplerV2"
    values, bits = draw(QUBITS, LAYERS, request["seed"])
    pub = (measured, values, SHOTS) if is_sampler else (bare, observable, values, PRECISION)
    cpu, began = time.process_time(), time.perf_counter()
    job = runner.run([pub])
    run = time.perf_counter() - began
    data = job.result()[0].data
    cpu = time.process_time() - cpu
    if is_sampler:
        assert data.meas.get_counts() == counts_of(bits, SHOTS)
    else:
        assert abs(data.evs - (1 - 2 * bits) @ weights) < 10 * PRECISION
    return {"cpu": 1000 * cpu, "run": 1000 * run}


play(turn)
