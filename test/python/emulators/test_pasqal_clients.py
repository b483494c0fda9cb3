"""Pasqal's own client and upstream's qrmi, unchanged, as the judges of both Pasqal emulators."""

import json
import os
import sys

import pytest

from manual import example
from wire import LONE_AND_PAIR, assert_lone_and_pair, hamiltonian

pytestmark = pytest.mark.skipif(sys.version_info < (3, 11), reason="upstream's qrmi needs Python 3.11")


@pytest.fixture(scope="module")
def judge(start_judge, pasqal_cloud, pasqal_local):
    cloud = {
        "BASE_URL": pasqal_cloud.url,
        "AUTH_ENDPOINT": pasqal_cloud.auth_url,
        "PROJECT_ID": pasqal_cloud.project_id,
        "CLIENT_ID": "site",
        "CLIENT_SECRET": pasqal_cloud.key,
    }
    variables = {f"FRESNEL_QRMI_PASQAL_CLOUD_{name}": value for name, value in cloud.items()}
    variables.update(warden_QRMI_WARDEN_URL=pasqal_local.url, GUARD_MUNGE=pasqal_local.munge_socket)
    variables.update(QRMI_JOB_UID=str(os.getuid()), QRMI_JOB_ID="12")
    variables.update(CONNECTION_EXAMPLE=example("emulated.md", "auth_config=login"))
    return start_judge("qrmi", "pasqal_clients.py", [pasqal_cloud.url, pasqal_local.url], variables)


@pytest.fixture
def emulators(pasqal_cloud, pasqal_local):
    """Not reset before a test, which would void the token that the client holds."""
    yield {"PasqalCloud": pasqal_cloud, "PasqalLocal": pasqal_local}
    pasqal_cloud.post("backend", {"status": "online"})
    pasqal_local.reset()


def test_all_three_clients_get_the_same_counts_which_physics_predicts(judge, emulators):
    counter = judge("through_pulser", LONE_AND_PAIR, 2000)
    assert_lone_and_pair(counter, 2000)
    for kind in emulators:
        expected = {"status": "online", "devices": ["FRESNEL"], "state": "TaskStatus.Completed"}
        assert judge("upstream", kind, LONE_AND_PAIR, 2000) == {**expected, "outcome": {"counter": counter}}
    session = emulators["PasqalLocal"].state()["sessions"][-1]
    assert (session["slurm_job_id"], session["revoked_at"] is None) == ("12", False)


def test_pasqals_client_fills_tags_closes_and_finds_an_open_batch(judge, pasqal_cloud):
    assert judge("open_batch") == [pasqal_cloud.project_id, "DONE", [{"1": 3}, {"0": 4}]]


def test_pasqals_client_cancels_a_job_some_jobs_and_batches(judge, emulators):
    emulators["PasqalCloud"].post("backend", {"status": "paused"})
    assert judge("cancel") == ["CANCELED", [2], 1, "CANCELED", 1]


def test_upstream_runs_a_cudaq_hamiltonian(judge):
    outcome = judge("upstream", "PasqalCloud", json.dumps(hamiltonian()), 1000)["outcome"]
    assert_lone_and_pair(outcome["counter"], 1000)


@pytest.mark.parametrize("kind", ["PasqalCloud", "PasqalLocal"])
def test_upstream_sees_a_failure_and_stops_a_task_on_a_device_that_is_away(judge, emulators, kind):
    emulators[kind].fault(on="task", do="fail", reason="The atoms are gone.")
    failed = judge("upstream", kind, [(0, 0)], 1)
    assert failed["state"] == "TaskStatus.Failed"
    # Only Warden has logs.
    assert ("The atoms are gone." in failed["outcome"]) == (kind == "PasqalLocal")
    emulators[kind].post("backend", {"status": "offline"})
    stopped = judge("upstream", kind, [(0, 0)], 1, True)
    assert (stopped["state"], stopped["status"]) == ("TaskStatus.Cancelled", "offline")
