"""Runs a task a round and takes its bits, with ours or with upstream's qrmi. Argument: "ours" or "upstream"."""

import hashlib
import sys
import time

from qiskit import QuantumCircuit
from qiskit.primitives import BitArray
from rounds import play

if sys.argv[1] == "ours":
    from qrmi import SamplerV2

    sampler = SamplerV2(qpu="emulated")
else:
    from qrmi import QuantumResource, ResourceType
    from qrmi.primitives.ibm import SamplerV2

    sampler = SamplerV2(QuantumResource("emulated", ResourceType.IBMQuantumSystem))

circuit = QuantumCircuit(1, 1)
circuit.measure(0, 0)


def one_round(_):
    job = sampler.run([circuit], shots=1)
    result = job.result()
    if isinstance(result, dict):
        # Upstream leaves the plain form to its caller.
        register = result["results"][0]["data"]["c"]
        bits = BitArray.from_samples(register["samples"], register["num_bits"])
    else:
        bits = result[0].data.c
    at = time.time() * 1000
    return {"at": at, "task": job.job_id(), "sha256": hashlib.sha256(bits.array).hexdigest()}


play(one_round)
