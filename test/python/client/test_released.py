"""Today's client, before a socket that gives a release's recorded replies, and on the folders that it wrote."""

import base64
import gzip
import json
import tempfile
import threading
from pathlib import Path

import pytest
import zmq
from qiskit import QuantumCircuit

import qrmi

RELEASES = sorted(each for each in (Path(__file__).parents[2] / "released").iterdir() if each.is_dir())
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def replies_to(request, recorded):
    """Those to the recorded request of its operation that agrees with it in most arguments."""

    def score(each):
        then = each["request"][0]["args"]
        agreed = [name for name, value in then.items() if request["args"].get(name) == value]
        return len(agreed) + 9 * ("task" in agreed) + 0.5 * ("result" in each["replies"][-1][0])

    candidates = [each for each in recorded if isinstance(each["request"][0], dict)]
    for header, *body in max((each for each in candidates if each["request"][0]["op"] == request["op"]), key=score)[
        "replies"
    ]:
        frames = [
            each.encode() if isinstance(each, str) else gzip.decompress(base64.b64decode(each["gzip"])) for each in body
        ]
        yield [json.dumps(header | {"id": request["id"]}).encode(), *frames]


def serve(router, doorman, recorded):
    poller = zmq.Poller()
    for socket in (router, doorman):
        poller.register(socket, zmq.POLLIN)
    try:
        while ready := dict(poller.poll()):
            if doorman in ready:
                doorman.send_multipart([*doorman.recv_multipart()[:2], b"200", b"", b"", b""])
            if router in ready:
                peer, header, *_ = router.recv_multipart()
                for frames in replies_to(json.loads(header), recorded):
                    router.send_multipart([peer, *frames])
    except zmq.ContextTerminated:
        pass
    finally:
        router.close(0)
        doorman.close(0)


@pytest.fixture
def played_back(release, monkeypatch):
    lines = [
        line for name in ("site", "state") for line in (release / "protocol" / f"{name}.jsonl").read_text().splitlines()
    ]
    context = zmq.Context()
    router, doorman = context.socket(zmq.ROUTER), context.socket(zmq.REP)
    doorman.bind("inproc://zeromq.zap.01")
    router.plain_server = True
    with tempfile.TemporaryDirectory() as folder:
        router.bind(f"ipc://{folder}/socket")
        monkeypatch.setenv("QRMI_ENDPOINT", f"ipc://{folder}/socket")
        threading.Thread(
            target=serve, args=(router, doorman, [json.loads(line) for line in lines]), daemon=True
        ).start()
        yield
        context.term()


def test_its_replies_are_understood(played_back):
    assert "sim" in [each.name for each in qrmi.resources()]
    assert qrmi.get_target("sim").num_qubits > 1
    circuit = QuantumCircuit(2)
    circuit.measure_all()
    with qrmi.acquire("sim", mode="on-demand") as qpu, qpu.lock():
        job = qrmi.SamplerV2(qpu).run([circuit], key="study 7")
        assert (job.job_id(), job.tags, job.done()) == ("keyed-task", ["a tag"], True)

    assert qrmi.get_job("spooled-task").result()[0].data.c.get_counts() == {"01": 200_000}
    assert "completed" in qrmi.get_job("keyed-task").logs()
    assert "broken OpenQASM" in qrmi.get_job("failed-task").error_message()
    assert qrmi.get_job("cancelled-task").cancelled()
    with pytest.raises(qrmi.QrmiTimeoutError):
        qrmi.acquire("busy", mode="exclusive", timeout=0.8)
    with pytest.raises(qrmi.TaskNotFoundError):
        qrmi.get_job("unknown-task")


def test_its_result_folder_loads(release):
    assert qrmi.load_result(release / "folders" / "result")[0].data.c.get_counts() == {"01": 10}
