"""qiskit-ibm-runtime, unchanged, as the judge of the Qiskit Runtime emulator."""

import pytest

from expected import ESTIMATES, SAMPLES
from manual import example, exported_by


@pytest.fixture(scope="module")
def judge(start_judge, qiskit_runtime):
    origin = qiskit_runtime.iam_url
    place = {"http://127.0.0.1:PORT": origin, "=CRN": f"={qiskit_runtime.crn}"}
    variables = exported_by(example("emulated.md", "GLOBAL_SEARCH_URL", place))
    return start_judge("runtime", "ibm_runtime.py", [origin], variables)


@pytest.fixture(autouse=True)
def emulator(qiskit_runtime):
    qiskit_runtime.reset()
    yield qiskit_runtime
    qiskit_runtime.reset()


def test_the_client_builds_a_calibrated_target(judge):
    assert judge("describe") == {
        "qubits": 12,
        "operations": ["cz", "delay", "id", "if_else", "measure", "reset", "rz", "sx", "x"],
        "couplings": 22,
        "calibrated": True,
        "status": "active",
    }


@pytest.mark.parametrize(("family", "program"), [("server_side", "sampler"), ("top-level", "executor")])
def test_its_samplers_get_the_right_counts(judge, emulator, family, program):
    assert judge("sample", family) == SAMPLES
    assert [job["program_id"] for job in emulator.state()["jobs"]] == [program]


def test_its_estimator_gets_the_right_values_with_hardware_options_set(judge):
    assert judge("estimate") == ESTIMATES


def test_its_top_level_estimator_is_told_what_to_use_instead(judge):
    assert "qiskit_ibm_runtime.server_side" in judge("estimate_at_top_level")


def test_a_seed_repeats_the_samples(judge):
    assert judge("sample_with_seed", 5) == judge("sample_with_seed", 5)


@pytest.mark.parametrize(("kind", "mode"), [("Session", "dedicated"), ("Batch", "batch")])
def test_a_session_runs_its_jobs_and_closes(judge, emulator, kind, mode):
    statuses = ["In progress, accepting new jobs", "Closed"]
    assert judge("work_in", kind) == {"samples": SAMPLES, "estimates": ESTIMATES, "statuses": statuses, "jobs": 2}
    [session] = emulator.state()["sessions"]
    assert (session["mode"], session["max_ttl"], session["closed_by"]) == (mode, 600, "close")


def test_cancelling_a_session_drops_its_queued_job(judge, emulator):
    emulator.fault(on="task", do="queue")
    assert judge("cancel_session") == "CANCELLED"
    assert emulator.state()["sessions"][0]["closed_by"] == "cancel"


@pytest.mark.parametrize(
    ("fault", "error", "words"),
    [
        ({"do": "fail", "reason": "The fridge is warm."}, "RuntimeJobFailureError", "The fridge is warm."),
        ({"do": "timeout"}, "RuntimeJobMaxTimeoutError", "ran too long"),
    ],
)
def test_a_failed_job_raises_with_its_reason(judge, emulator, fault, error, words):
    emulator.fault(on="task", **fault)
    judge("submit", "doomed")
    outcome = judge("outcome", "doomed")
    assert outcome["status"] == "ERROR"
    assert outcome["error"].startswith(error)
    assert words in outcome["error"]
    assert words in outcome["log"]


def test_a_job_can_be_cancelled(judge, emulator):
    emulator.fault(on="task", do="hold")
    judge("cancel", judge("submit", "unwanted"))
    assert judge("outcome", "unwanted")["status"] == "CANCELLED"
