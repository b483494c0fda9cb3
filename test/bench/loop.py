"""A variational loop in the client that the first argument names. A round gives the times of its turns, in ms."""

import contextlib
import math
import os
import sys
import time

from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from rounds import play

SHOTS = 1024


def ours(leases):
    from qrmi import SamplerV2, acquire, get_target

    return SamplerV2(leases.enter_context(acquire("emulated"))), get_target("emulated")


def upstream(leases):
    from qrmi import QuantumResource, ResourceType
    from qrmi.primitives.ibm import SamplerV2, get_backend

    qpu = QuantumResource("emulated", getattr(ResourceType, sys.argv[2]))
    token = os.environ[f"{qpu.resource_id()}_QRMI_JOB_ACQUISITION_TOKEN"] = qpu.acquire()
    leases.callback(qpu.release, token)
    qpu = QuantumResource("emulated", getattr(ResourceType, sys.argv[2]))
    return SamplerV2(qpu), get_backend(qpu).target


def runtime(leases):
    from qiskit_ibm_runtime import QiskitRuntimeService, Session, server_side

    backend = QiskitRuntimeService().backend("emulated")
    return server_side.SamplerV2(leases.enter_context(Session(backend))), backend.target


def turns(count):
    times = []
    angle = 0.3
    for _ in range(count):
        began = time.perf_counter()
        bits = sampler.run([(circuit, [angle])], shots=SHOTS).result()[0].data.meas
        times.append((time.perf_counter() - began) * 1000)
        share = (bits.array == 0b11).sum() / SHOTS
        assert abs(share - math.sin(angle / 2) ** 2) < 0.1, f"{share} is no answer to {angle}"
        angle = (angle + 1 + share) % math.pi
    return times


with contextlib.ExitStack() as stack:
    sampler, target = {"ours": ours, "upstream": upstream, "runtime": runtime}[sys.argv[1]](stack)
    circuit = QuantumCircuit(2)
    circuit.ry(Parameter("angle"), 0)
    circuit.cx(0, 1)
    circuit.measure_all()
    circuit = transpile(circuit, target=target, seed_transpiler=1)
    play(turns)
