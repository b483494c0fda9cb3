"""Runs the work on each line of its input, and prints what became of it."""

import contextlib
import json
import sys

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

from qrmi import QrmiError, SamplerV2, acquire


def say(**news):
    print(json.dumps(news), flush=True)


def run(work):
    circuit = QuantumCircuit(QuantumRegister(8, "q"), ClassicalRegister(8, "c"), name=f"work {work['number']}")
    for qubit in work["ones"]:
        circuit.x(qubit)
    circuit.measure(range(8), range(8))
    with contextlib.ExitStack() as stack:
        if work["mode"]:
            lease = stack.enter_context(acquire(work["resource"], mode=work["mode"]))
            if work["lock"]:
                stack.enter_context(lease.lock())
        job = SamplerV2(qpu=work["resource"]).run([circuit], shots=work["shots"], key=work.get("key"))
        say(id=job.job_id())
        say(counts=job.result()[0].data.c.get_counts())


for line in sys.stdin:
    try:
        run(json.loads(line))
    except QrmiError as error:
        say(error={"code": error.code, "message": str(error)})
    say(done=True)
