"""Leases and locks from Python, against a real service."""

import os
import pickle
import resource
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from qiskit.providers import JobStatus

import qrmi
from circuits import bell, endless
from qrmi import SamplerV2, acquire
from site_fixtures import QRUN, eventually, is_running

TWO = "name=a type=simulator\nname=b type=simulator"


def test_a_lease_is_held_for_its_block_and_a_wait_can_time_out(start_site):
    site = start_site()
    with acquire("sim", mode="exclusive") as qpu:
        assert SamplerV2(qpu).run([bell()]).result()[0].data.meas.num_shots == 1024
        with pytest.raises(TimeoutError, match="sim did not become free"):
            acquire("sim", mode="on-demand", timeout=0.1)
        assert site.resource("sim")["waiting_leases"] == 0
    acquire("sim", timeout=0).release()
    with pytest.raises(qrmi.LeaseError, match="was released"):
        SamplerV2(qpu).run([bell()])


def test_a_release_cancels_unfinished_tasks(start_site):
    start_site()
    with acquire() as qpu:
        jobs = [SamplerV2(qpu).run([endless()]) for _ in range(2)]
    for job in jobs:
        with pytest.raises(qrmi.TaskCancelledError, match="its lease was released"):
            job.result()


def test_a_task_that_names_no_lease_does_not_wait_for_its_own_programs(start_site):
    start_site(TWO)
    with acquire(["b", "a"], mode="exclusive") as both, ThreadPoolExecutor() as pool:
        assert both.resources == ("b", "a")
        assert SamplerV2().run([bell()]).metrics()["resource"] == "b"
        assert SamplerV2(both, target=qrmi.get_target(index=1)).run([bell()]).metrics()["resource"] == "a"
        guest = pool.submit(lambda: SamplerV2("a").run([bell()], shots=200_000)).result()
    assert guest.status() == JobStatus.DONE


def test_a_child_that_waits_for_its_parents_lease_is_warned(start_site):
    site = start_site()
    with acquire():
        child = site.python("import sys, qrmi; sys.stderr = sys.stdout; qrmi.acquire()")
        assert "That is this process's parent" in child.stdout.readline()


def test_a_wait_that_could_never_end_is_refused(start_site):
    site = start_site(TWO)
    with acquire("a"), pytest.raises(qrmi.LeaseError, match="would never end"):
        acquire("a", mode="exclusive")
    with acquire("a"):
        other = site.python("import qrmi\nwith qrmi.acquire('b'), qrmi.acquire('a'): print('both')")
        eventually(lambda: site.resource("a")["waiting_leases"])
        with pytest.raises(qrmi.LeaseError, match="acquire all resources in one call"):
            acquire("b")
    assert other.stdout.readline() == "both\n"


def test_a_lock_keeps_other_leases_tasks_out(start_site):
    start_site("name=sim type=simulator lanes=2")
    with acquire(mode="on-demand") as other, acquire(mode="on-demand") as qpu:
        with qpu.lock():
            outside = SamplerV2(other).run([bell()])
            SamplerV2(qpu).run([bell()]).result()
            assert outside.status() == JobStatus.QUEUED
            with pytest.raises(qrmi.LockError, match="do not nest"), other.lock():
                pass
        assert outside.result()[0].data.meas.num_shots == 1024

        running = SamplerV2(other).run([endless()])
        with pytest.raises(TimeoutError), qpu.lock(timeout=0.1):
            pass
        running.cancel()
        with qpu.lock(timeout=0):
            assert qrmi.resources()[0].state == "locked"


def test_nothing_inside_a_lock_waits_for_that_lock(start_site):
    start_site(TWO)
    with acquire("a", mode="on-demand") as qpu, qpu.lock(), acquire("a", mode="on-demand") as inner:
        assert len(SamplerV2().run([bell()]).result()) == 1
        with pytest.raises(qrmi.LockError, match="until you leave your lock"):
            SamplerV2(inner).run([bell()]).result()
        with pytest.raises(qrmi.LeaseError, match="covers a but not b"):
            SamplerV2("b").run([bell()])
    with acquire("a", mode="exclusive") as qpu:
        program = f"import pickle, qrmi, qiskit\nwith pickle.loads({pickle.dumps(qpu)!r}):\n"
        program += " print(qrmi.EstimatorV2().run([(qiskit.QuantumCircuit(1), 'Z')]).result()[0].data.evs)"
        assert subprocess.check_output([sys.executable, "-c", program]) == b"1.0\n"


def test_a_child_forked_inside_a_lock_neither_releases_it_nor_clings_to_it(start_site):
    program = start_site().python("""
import os, sys, qrmi, qiskit
with qrmi.acquire() as qpu:
    reader, writer = os.pipe()
    with qpu.lock():
        if os.fork() == 0:
            sys.exit(0)
        os.wait()
        print(qrmi.resources()[0].state)
        if os.fork() == 0:
            os.read(reader, 1)
            print(qrmi.EstimatorV2().run([(qiskit.QuantumCircuit(1), "Z")]).result()[0].data.evs)
            os._exit(0)
    os.write(writer, b"!")
    os.wait()
""")
    assert program.stdout.read().split() == ["locked", "1.0"]


def test_a_release_that_the_service_cannot_store_is_sent_again(start_site):
    pid = start_site().process.pid
    with acquire():
        before = resource.prlimit(pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
    assert qrmi.resources()[0].state == "busy"
    resource.prlimit(pid, resource.RLIMIT_FSIZE, before)
    acquire(timeout=15).release()


def test_a_lock_that_passes_the_time_limit_ends_and_its_holder_is_told(start_site):
    start_site("name=sim type=simulator max_lock_seconds=1")

    def overstay(qpu):
        with qpu.lock():
            eventually(lambda: qrmi.resources()[0].state != "locked")
            with pytest.raises(qrmi.LockError, match="passed the limit of 1 s"):
                SamplerV2(qpu).run([bell()])

    with acquire() as qpu:
        with pytest.raises(qrmi.LockError, match="passed the limit of 1 s"):
            overstay(qpu)
        assert len(SamplerV2(qpu).run([bell()]).result()) == 1


def test_holders_that_are_busy_or_stopped_keep_their_leases_even_through_a_restart(start_site):
    site = start_site(TWO + "\nname=c type=simulator")
    hold = "import ctypes, qrmi\nlease = qrmi.acquire('{}')\nprint('held')\n"
    # Through PyDLL the call keeps the GIL, so no Python thread runs, as in a long computation in an extension.
    busy = site.python(hold.format("a") + "ctypes.PyDLL(None).getchar()\nwith lease.lock(): print('still mine')")
    dead = site.python(hold.format("c") + "input()")
    assert busy.stdout.readline() == dead.stdout.readline() == "held\n"
    site.kill()
    site.start()
    stopped = site.python(hold.format("b") + "input()\nwith lease.lock(): print('still mine')")
    assert stopped.stdout.readline() == "held\n"
    stopped.send_signal(signal.SIGSTOP)

    dead.kill()
    acquire("c", timeout=15).release()
    for name in "ab":
        with pytest.raises(TimeoutError):
            acquire(name, timeout=8)
    stopped.send_signal(signal.SIGCONT)
    for holder in (busy, stopped):
        print(file=holder.stdin, flush=True)
        assert holder.stdout.readline() == "still mine\n"


def test_a_killed_holders_lease_ends_although_its_forked_child_lives(start_site):
    site = start_site()
    holder = site.python("import os, qrmi, sys\nqrmi.acquire()\nif child := os.fork(): print(child)\nsys.stdin.read()")
    child = int(holder.stdout.readline())
    os.kill(holder.pid, signal.SIGKILL)
    acquire(timeout=15).release()
    assert is_running(child)


def test_a_program_that_ends_or_is_interrupted_leaves_nothing_held(start_site):
    site = start_site()
    assert site.python("import qrmi; qrmi.acquire()").wait() == 0
    with acquire(timeout=0):
        waiter = site.python("import qrmi\ntry: qrmi.acquire()\nexcept KeyboardInterrupt: print('gave up'); input()")
        eventually(lambda: site.resource("sim")["waiting_leases"])
        waiter.send_signal(signal.SIGINT)
        assert waiter.stdout.readline() == "gave up\n"
        assert site.resource("sim")["waiting_leases"] == 0


def test_a_release_while_the_service_is_away_reaches_it_later(start_site):
    site = start_site()
    lease = acquire()
    site.kill()
    lease.release()
    site.start()
    acquire(timeout=5).release()


def test_a_waiting_thread_carries_on_after_a_restart(start_site):
    site = start_site()
    first, granted = acquire(), []
    waiter = threading.Thread(target=lambda: granted.append(acquire()))
    waiter.start()
    eventually(lambda: site.resource("sim")["waiting_leases"])
    site.kill()
    time.sleep(0.3)
    site.start()
    assert not granted
    first.release()
    waiter.join()
    assert len(SamplerV2(granted[0]).run([bell()]).result()) == 1


def test_in_a_job_acquire_gives_the_jobs_own_lease(start_site):
    start_site(TWO + "\nname=c type=simulator")
    program = """
import qrmi
from concurrent.futures import ThreadPoolExecutor
from qiskit import QuantumCircuit
print([each.name for each in qrmi.resources()], qrmi.get_backend().name, qrmi.get_backend(index=1).name)
with qrmi.acquire("a", mode="on-demand") as qpu, qpu.lock():
    print(qpu, qrmi.EstimatorV2().run([(QuantumCircuit(1), "Z")]).result()[0].data.evs)
    with ThreadPoolExecutor() as pool:
        print(qrmi.get_backend(index=0).name, pool.submit(qrmi.get_backend).result().name)
print(qrmi.EstimatorV2().run([(QuantumCircuit(1), "Z")]).metrics()["resource"])
for arguments, mode in ((["c"], None), ([], "exclusive")):
    try: qrmi.acquire(*arguments, mode=mode)
    except qrmi.LeaseError as error: print(str(error).split(".")[0])
"""
    command = [QRUN, "hold", "--qpu", "b,a", "--", sys.executable, "-c", program]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines() == [
        "['b', 'a'] b a",
        "<Lease shared on a> 1.0",
        "a a",
        "b",
        "your lease covers b, a but not c",
        "this job's lease is shared, and cannot become exclusive",
    ]
