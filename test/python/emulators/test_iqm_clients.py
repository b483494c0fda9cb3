"""IQM's own client, its Qiskit adapter and upstream's qrmi, unchanged, as the judges of the IQM emulator."""

import math
import sys

import pytest

from manual import example, exported_by
from wire import circuits, is_near, op

pytestmark = pytest.mark.skipif(sys.version_info < (3, 11), reason="IQM's client needs Python 3.11")


@pytest.fixture(scope="module")
def judge(start_judge, iqm_server):
    iqm_server.reset()
    variables = exported_by(example("emulated.md", "IQM_SERVER_URL", {"http://127.0.0.1:PORT": iqm_server.url}))
    variables["IQM_CLIENT_SECONDS_BETWEEN_CALLS"] = "0.02"
    for name in ("emulated", "star_mock"):
        variables.update({f"{name}_QRMI_IQM_ISA_ENDPOINT": iqm_server.url, f"{name}_QRMI_IQM_ISA_TOKEN": "emulated"})
    return start_judge("iqm", "iqm_clients.py", [iqm_server.url], variables)


def test_iqms_client_and_upstream_get_the_same_shots_which_physics_predicts(judge):
    native = judge("native")
    assert [native[key] for key in ("state", "sent", "healthy", "couplers")] == ["completed", 500, True, 17]
    assert set(native["counts"]) == {"100", "101"}
    assert is_near(native["counts"]["101"], 500, math.sin(0.5) ** 2)
    assert "cannot be cancelled" in native["late_cancel"]
    assert "token is unknown" in native["wrong_token"]

    upstream = judge("upstream", "emulated")
    counts = [{"measurement_keys": ["m"], "counts": native["counts"]}]
    assert upstream["outcome"] == {"measurements": native["measurements"], "measurement_counts": counts}
    assert [upstream["status"][key] for key in ("status", "healthy", "pending_job_count")] == ["online", True, 0]


@pytest.mark.parametrize(("computer", "has_moves"), [("emulated", False), ("star:mock", True)])
def test_a_circuit_through_the_qiskit_adapter_agrees_with_its_state_vector(judge, iqm_server, computer, has_moves):
    run = judge("adapter", computer)
    assert all(is_near(run["counts"].get(bits, 0), 4000, chance) for bits, chance in run["chances"].items()), run
    assert (run["complaints"], run["t1"]) == ([], 5e-5), "the adapter finds each metric that it looks for"
    sent = iqm_server.state()["jobs"][-1]["params"]["circuits"][0]["instructions"]
    assert any(each["name"] == "move" for each in sent) == has_moves


def test_a_branch_and_a_reset_work_through_the_qiskit_adapter(judge):
    assert set(judge("branch")) == {"000", "101"}


def test_upstream_reads_the_target_and_sees_a_failure(judge):
    run = judge("upstream", "star_mock", circuits(op("measure", "QB7", key="m")))
    assert run["state"] == "TaskStatus.Failed"
    assert "failed" in run["outcome"]
    target = run["target"]
    assert target["dynamic_quantum_architecture"]["computational_resonators"] == ["COMPR1"]
    assert target["quality_metrics"]["describes_id"] == target["calibration_set"]["observation_set_id"]
    assert "COMPR1" in str(target["static_quantum_architecture"])
