"""One wide circuit as OpenQASM 3, on a simulator with two lanes and in Qiskit's readers. Arguments: qubits and layers.

A request names a case and gives a seed. The answer is in milliseconds.
"""

import functools
import io
import json
import re
import sys
import time
import warnings

import numpy as np
from qiskit import qasm2, qasm3, qpy
from qiskit_aer import AerSimulator
from rounds import play
from wide import counts_of, draw, layered

from qrmi import Payload, QuantumResource, ResourceType
from qrmi._encoding import pack, typed
from qrmi.primitives.runtime_job_v2 import RuntimeJobV2
from qrmi_simulator.source import load

QUBITS, LAYERS = map(int, sys.argv[1:])
SHOTS = 4

warnings.filterwarnings("ignore", "This is an experimental")
simulator, aer = QuantumResource("sim", ResourceType.Simulator), AerSimulator(method="stabilizer")
circuit = layered(QUBITS, LAYERS, shift=2 * np.pi).measure_all(inplace=False)
# With a layout, the exporter writes physical qubits.
circuit.ensure_physical()
physical = qasm3.dumps(circuit)


def timed(work):
    began = time.perf_counter()
    value = work()
    return 1000 * (time.perf_counter() - began), value


def as_text(seed):
    """Each seed's is another text, which no cache has seen."""
    return physical.replace("_θ_", f"_θ{seed}_")


def as_qpy(seed):
    file = io.BytesIO()
    qpy.dump(circuit.copy(name=f"seed {seed}"), file, version=17)
    return typed("QuantumCircuit", pack(file.getvalue()))


@functools.cache
def numbered(export):
    plain = layered(QUBITS, LAYERS).measure_all(inplace=False)
    return export(plain.assign_parameters(0.5 + np.arange(plain.num_parameters)))


def bound(seed, export=qasm3.dumps):
    """With decimals for angles. The exporter would write these as `pi/2` or `0`, which `loads_experimental` refuses."""
    values, bits = draw(QUBITS, LAYERS, seed)
    return re.sub(r"\((\d+)\.5\)", lambda at: f"({values[int(at[1])]})", numbered(export)), counts_of(bits, SHOTS)


def tasks(pubs, expected):
    """Starts a task for each pub, and times them up to their results."""
    inputs = [Payload.QiskitPrimitive(json.dumps({"pubs": [[*pub, SHOTS]]}), "sampler") for pub in pubs]

    def run():
        jobs = [RuntimeJobV2(simulator, simulator.task_start(each)) for each in inputs]
        return [job.result()[0].data.meas.get_counts() for job in jobs]

    ms, counts = timed(run)
    assert counts == expected
    return ms


def loop(form, seed):
    """The first task, then two at once, of which one is the other lane's first, and then one more."""
    points = [draw(QUBITS, LAYERS, [seed, turn]) for turn in range(4)]
    pubs, counts = [[form, values.tolist()] for values, _ in points], [counts_of(bits, SHOTS) for _, bits in points]
    turns = {"first": slice(0, 1), "pair": slice(1, 3), "repeat": slice(3, 4)}
    return {name: tasks(pubs[turn], counts[turn]) for name, turn in turns.items()}


def bound_task(seed):
    text, counts = bound(seed)
    return tasks([[text, None]], [counts])


def bound_in_aer(seed):
    text, counts = bound(seed)
    ms, found = timed(lambda: aer.run(qasm3.loads_experimental(text), shots=SHOTS).result().get_counts())
    assert found == counts
    return ms


def read(reader, text):
    ms, found = timed(lambda: reader(text))
    assert found.count_ops() == circuit.count_ops()
    return ms


def ours(text):
    return load(text)[0].circuit


def qasm2_reader(text):
    return qasm2.loads(text, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)


CASES = {
    "text": lambda seed: loop(as_text(seed), seed),
    "qpy": lambda seed: loop(as_qpy(seed), seed),
    "boundTask": bound_task,
    "boundInAer": bound_in_aer,
    "read": lambda seed: read(ours, as_text(seed)),
    "loads": lambda seed: read(qasm3.loads, as_text(seed)),
    "readBound": lambda seed: read(ours, bound(seed)[0]),
    "experimental": lambda seed: read(qasm3.loads_experimental, bound(seed)[0]),
    "qasm2": lambda seed: read(qasm2_reader, bound(seed, qasm2.dumps)[0]),
}

play(lambda request: CASES[request["case"]](request["seed"]))
