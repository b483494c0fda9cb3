"""Threads, forks, restarts, and finding the service."""

import json
import logging
import multiprocessing
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from qiskit import QuantumCircuit

import qrmi
from circuits import bell, endless
from qrmi import SamplerV2
from site_fixtures import eventually, is_running, stop_embedded


def number_back(sampler, number):
    circuit = QuantumCircuit(8)
    circuit.x([bit for bit in range(8) if number >> bit & 1])
    circuit.measure_all()
    [outcome] = sampler.run([circuit], shots=2).result()[0].data.meas.get_int_counts()
    return outcome


def test_threads_share_a_sampler_and_each_gets_its_own_result():
    sampler = SamplerV2()
    with ThreadPoolExecutor(16) as pool:
        assert list(pool.map(lambda number: number_back(sampler, number), range(1, 200))) == list(range(1, 200))
        job = sampler.run([bell()], shots=100_000)
        assert {len(each[0].data.meas.array) for each in pool.map(lambda _: job.result(), range(16))} == {100_000}


def test_a_thread_stuck_in_a_log_handler_holds_up_no_other(start_site, caplog):
    start_site("name=sim type=simulator lanes=2")
    stuck, free = threading.Event(), threading.Event()

    def block(record):
        if threading.current_thread() is not threading.main_thread():
            stuck.set()
            free.wait()
        return True

    caplog.set_level(logging.INFO, "qrmi")
    caplog.handler.addFilter(block)
    slow = SamplerV2().run([endless()])
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(slow.result)
        stuck.wait()
        assert number_back(SamplerV2(), 5) == 5
        slow.cancel()
        free.set()
        assert isinstance(waiting.exception(), qrmi.TaskCancelledError)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_uses_its_parents_objects_and_leaves_its_lease_alone():
    context = multiprocessing.get_context("fork")
    answers = context.SimpleQueue()
    with qrmi.acquire(mode="exclusive") as qpu:
        sampler = SamplerV2()
        job = sampler.run([bell()], shots=9)

        def child(number):
            answers.put((number_back(sampler, number), job.result()[0].data.meas.num_shots))
            qpu.release()

        children = [context.Process(target=child, args=(number,)) for number in (1, 2, 3)]
        for each in children:
            each.start()
        for each in children:
            each.join()
        assert [each.exitcode for each in children] == [0, 0, 0]
        assert sorted(answers.get() for _ in children) == [(1, 9), (2, 9), (3, 9)]
        assert number_back(SamplerV2(qpu), 4) == 4


def test_a_result_is_still_delivered_after_the_service_was_killed(start_site):
    site = start_site()
    blocker, job = SamplerV2().run([endless()]), SamplerV2().run([bell()])
    with pytest.raises(TimeoutError):
        job.result(timeout=0.05)
    site.kill()
    with pytest.raises(TimeoutError, match="waiting for the service"):
        job.result(timeout=2)
    site.start()
    blocker.cancel()
    assert job.result()[0].data.meas.num_shots == 1024


def test_the_embedded_service_is_started_again_when_it_has_gone(tmp_path, monkeypatch):
    monkeypatch.setenv("QRMI_HOME", str(tmp_path))
    try:
        with qrmi.acquire(timeout=0) as qpu:
            [notice] = tmp_path.glob("*/service.json")
            os.kill(pid := json.loads(notice.read_text())["pid"], signal.SIGKILL)
            eventually(lambda: not is_running(pid))
            assert number_back(SamplerV2(qpu), 7) == 7
    finally:
        stop_embedded(tmp_path)


@pytest.mark.parametrize(
    ("variable", "value", "message"),
    [
        ("QRMI_ENDPOINT", "ipc://{folder}/nobody", "no service has answered at ipc://"),
        ("QRMI_ENDPOINT", "localhost:5555", "is not an endpoint"),
        ("QRMI_LEASE", "0123456789abcdef", r"this job has QPUs \(QRMI_LEASE is set\)"),
        ("SLURM_QPU_NAMES", "ibm_fez", "a simulator will not stand in"),
        ("QRMI_CONFIG_DIR", "{folder}", "this site has QPUs"),
        ("QRMI_QRUN", "{folder}/no-qrun", "cannot run .*no-qrun to start the service"),
    ],
)
def test_a_program_meant_for_a_service_never_falls_back_on_a_simulator(variable, value, message, tmp_path, monkeypatch):
    (tmp_path / "qpu.conf").touch()
    monkeypatch.setenv("QRMI_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("QRMI_CONNECT_SECONDS", "0.2")
    monkeypatch.setenv(variable, value.format(folder=tmp_path))
    with pytest.raises(qrmi.QrmiError, match=message):
        SamplerV2().run([bell()])
    assert not (tmp_path / "home").exists()


def test_a_sites_endpoint_file_names_the_service(start_site, tmp_path, monkeypatch):
    (tmp_path / "endpoint").write_text(f"{start_site('name=theirs type=simulator').endpoint}\r\n")
    monkeypatch.delenv("QRMI_ENDPOINT")
    monkeypatch.setenv("QRMI_CONFIG_DIR", str(tmp_path))
    assert [each.name for each in qrmi.resources()] == ["theirs"]
