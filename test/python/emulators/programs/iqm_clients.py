"""A user of IQM's own client, of its Qiskit adapter, and of upstream's qrmi."""

import json
import logging
import math
import os
from unittest.mock import patch

import quick_iqm  # noqa: F401

# isort: split
from iqm.iqm_client import IQMClient
from iqm.pulse import Circuit, CircuitOperation
from iqm.qiskit_iqm import IQMProvider
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector

from qrmi import Payload, QuantumResource, ResourceType
from steps import error_of, serve
from upstream_tasks import finish

URL = os.environ["IQM_SERVER_URL"]
TURNS = Circuit(
    "turns",
    (
        CircuitOperation("prx", ("a",), {"angle": math.pi, "phase": 0.0}),
        CircuitOperation("prx", ("c",), {"angle": 1.0, "phase": 0.0}),
        CircuitOperation("measure", ("a", "b", "c"), {"key": "m"}),
    ),
)
OPTIONS = {"qubit_mapping": {"a": "QB3", "b": "QB1", "c": "QB2"}, "shots": 500}


def connect(**variables):
    """The token and the computer come from the variables that the manual gives."""
    with patch.dict(os.environ, variables):
        return IQMClient(URL)


def native():
    client = connect()
    job = client.submit_circuits([TURNS], **OPTIONS)
    return {
        "state": job.wait_for_completion(),
        "measurements": job.result(),
        "counts": client.get_job_measurement_counts(job.job_id)[0].counts,
        "sent": job.payload()[1].shots,
        "healthy": client.get_health()["healthy"],
        "couplers": len(client.get_static_quantum_architecture().connectivity),
        "late_cancel": error_of(job.cancel),
        "wrong_token": error_of(lambda: connect(IQM_TOKEN="wrong")),
    }


def adapter(computer):
    complaints = []
    handler = logging.Handler(logging.WARNING)
    handler.emit = lambda record: complaints.append(record.getMessage())
    logging.getLogger().addHandler(handler)
    with patch.dict(os.environ, IQM_QUANTUM_COMPUTER=computer):
        backend = IQMProvider(URL).get_backend(use_metrics=True)
    logging.getLogger().removeHandler(handler)

    circuit = QuantumCircuit(3)
    for qubit, angle in enumerate((0.7, 1.9, 2.6)):
        circuit.u(angle, 0.3 + qubit, 0.5, qubit)
    for control, target in ((0, 1), (1, 2), (2, 0)):
        circuit.cx(control, target)
        circuit.rx(0.4 + control, control)
    chances = Statevector(circuit).probabilities_dict()
    circuit.measure_all()
    counts = backend.run(transpile(circuit, backend, seed_transpiler=1), shots=4000).result().get_counts()
    return {"counts": counts, "chances": chances, "complaints": complaints, "t1": backend.target.qubit_properties[0].t1}


def branch():
    backend = IQMProvider(URL).get_backend()
    circuit = QuantumCircuit(2, 3)
    circuit.h(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    circuit.reset(0)
    circuit.measure([0, 1], [1, 2])
    return backend.run(transpile(circuit, backend, seed_transpiler=1), shots=100).result().get_counts()


def upstream(name, body=None):
    qpu = QuantumResource(name, ResourceType.IQMServer)
    text = json.dumps(body) if body else connect().create_run_request([TURNS], **OPTIONS).model_dump_json()
    task = qpu.task_start(Payload.IQMServer(iqmjson=text, job_type="circuit", use_timeslot=False, tag="mine"))
    state, outcome = finish(qpu, task)
    qpu.task_stop(task)
    target = json.loads(qpu.target().value)
    return {"status": qpu.status().to_dict(), "target": target, "state": state, "outcome": outcome}


serve(globals())
