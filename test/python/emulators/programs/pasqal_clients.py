"""A user of Pasqal's own client, and of upstream's qrmi for both of Pasqal's services."""

import json
import math
import os
import time

from pasqal_cloud.utils.filters import BatchFilters, CancelJobFilters
from pulser import Pulse, QPUBackend, Register, Sequence

from qrmi import Payload, QuantumResource, ResourceType
from steps import serve
from upstream_tasks import finish

URL, PROJECT = (os.environ[f"FRESNEL_QRMI_PASQAL_CLOUD_{name}"] for name in ("BASE_URL", "PROJECT_ID"))
TOKEN = "warden_QRMI_JOB_ACQUISITION_TOKEN"

_manual = {"URL": URL, "PROJECT_ID": PROJECT}
exec(os.environ["CONNECTION_EXAMPLE"], _manual)
connection = _manual["connection"]
client = connection.cloud_client


def pi_pulse(atoms, is_parametrized=False):
    device = connection.fetch_available_devices()["FRESNEL"]
    register = Register({f"q{index}": place for index, place in enumerate(atoms)}).with_automatic_layout(device)
    sequence = Sequence(register, device)
    sequence.declare_channel("drive", "rydberg_global")
    turns = sequence.declare_variable("turns") if is_parametrized else 1
    sequence.add(Pulse.ConstantPulse(500, turns * 2 * math.pi, 0, 0), "drive")
    sequence.measure()
    return sequence


def wait(batch):
    """The client's own wait would sleep two seconds."""
    while client.get_batch_status(batch).value in ("PENDING", "RUNNING"):
        time.sleep(0.02)


def through_pulser(atoms, runs):
    results = QPUBackend(pi_pulse(atoms), connection).run([{"runs": runs}])
    wait(results.batch_id)
    return results[0].final_bitstrings


def open_batch():
    text = pi_pulse([(0, 0)], is_parametrized=True).to_abstract_repr()
    batch = client.create_batch(text, [{"runs": 3, "variables": {"turns": 1}}], open=True, tags=["sweep"])
    batch.add_jobs([{"runs": 4, "variables": {"turns": 2}}])
    batch.set_tags(["sweep", "whole"])
    batch.close()
    wait(batch.id)
    [found] = client.get_batches(BatchFilters(tag="whole", open=False)).results
    return [client.get_all_projects()[0].id, found.status, [job.result for job in found.ordered_jobs]]


def cancel():
    batch = client.create_batch(pi_pulse([(0, 0)]).to_abstract_repr(), [{"runs": runs} for runs in (1, 2, 3)])
    first = client.cancel_job(batch.ordered_jobs[0].id)
    chosen = client.cancel_jobs(batch.id, CancelJobFilters(max_runs=2))
    ended, again = (client.cancel_batches([batch.id]) for _ in range(2))
    return [
        first.status,
        [job.runs for job in chosen.jobs],
        len(chosen.errors),
        ended.batches[0].status,
        len(again.errors),
    ]


def upstream(kind, work, runs, should_stop=False):
    """`work` is the places of atoms, or a sequence's text."""
    which = ("FRESNEL" if kind == "PasqalCloud" else "warden", getattr(ResourceType, kind))
    token = os.environ[TOKEN] = QuantumResource(*which).acquire()
    # It reads the token as it is made.
    qpu = QuantumResource(*which)
    text = work if isinstance(work, str) else pi_pulse(work).to_abstract_repr()
    task = qpu.task_start(Payload.PasqalCloud(sequence=text, job_runs=runs))
    if should_stop:
        qpu.task_stop(task)
    state, outcome = finish(qpu, task)
    qpu.release(token)
    devices = [each["device_type"] for each in json.loads(qpu.target().value)]
    return {"status": qpu.status().to_dict()["status"], "devices": devices, "state": state, "outcome": outcome}


serve(globals())
