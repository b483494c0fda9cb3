"""Programs for Pasqal give the same on upstream's qrmi and on ours, and ours has none of upstream's quirks."""

import json
import os
import re
from pathlib import Path

import pytest
from same_names import PASQAL, assert_same_names

from judge_fixtures import Pair
from manual import example
from site_fixtures import ROOT
from wire import LONE_AND_PAIR, assert_lone_and_pair, is_near, sequence

PROGRAMS = Path(__file__).parent / "programs"
EXCITED = {"atoms": ["atom"], "ns": 500, "counts": {"1": 50}}
BACK = {"atoms": ["atom"], "ns": 1000, "counts": {"0": 50}}


@pytest.fixture(scope="module")
def both(start_judge, pasqal_cloud, pasqal_local):
    variables = {
        "QRMI_JOB_QPU_RESOURCES": "FRESNEL",
        "QRMI_JOB_QPU_TYPES": "pasqal-cloud",
        "QRMI_JOB_UID": str(os.getuid()),
        "QRMI_JOB_ID": "41",
        "warden_QRMI_WARDEN_URL": pasqal_local.url,
        "other_QRMI_IQM_ISA_ENDPOINT": pasqal_cloud.url,
        "other_QRMI_IQM_ISA_TOKEN": "unused",
        "GUARD_MUNGE": pasqal_local.munge_socket,
    }
    cloud = {"BASE_URL": pasqal_cloud.url, "AUTH_ENDPOINT": pasqal_cloud.auth_url}
    cloud |= {"PROJECT_ID": pasqal_cloud.project_id, "CLIENT_ID": "emulated", "CLIENT_SECRET": pasqal_cloud.key}
    for name in ("FRESNEL", "EMU_FREE"):
        variables |= {f"{name}_QRMI_PASQAL_CLOUD_{key}": value for key, value in cloud.items()}
    place = [pasqal_cloud.url, pasqal_local.url], variables
    theirs = start_judge("qrmi", PROGRAMS / "pasqal_programs.py", *place)
    return Pair(theirs, start_judge("qrmi", PROGRAMS / "pasqal_quirks.py", *place, ours=True))


@pytest.fixture
def ours(both):
    return both.ours


@pytest.fixture(autouse=True)
def vendors(pasqal_cloud, pasqal_local):
    """Gives the emulator behind each resource, with no faults armed."""
    yield {"FRESNEL": pasqal_cloud, "EMU_FREE": pasqal_cloud, "warden": pasqal_local}
    pasqal_cloud.clear_faults()
    pasqal_local.clear_faults()


@pytest.fixture
def new_jobs(pasqal_cloud):
    before = len(pasqal_cloud.state()["jobs"])
    return lambda: pasqal_cloud.state()["jobs"][before:]


@pytest.fixture(scope="module")
def pulse(both):
    [device] = both("describe", "FRESNEL")["target"]
    return sequence(json.loads(device["specs"]), LONE_AND_PAIR)


def test_each_public_name_and_signature_is_here(both):
    some = {"qrmi.pulser.connection:PulserQRMIConnection.submit", "qrmi.primitives.pasqal.sampler:Options"}
    assert some < assert_same_names(both, PASQAL)


@pytest.mark.parametrize(
    ("name", "kind", "device"),
    [("FRESNEL", "Cloud", "FRESNEL"), ("EMU_FREE", "Cloud", "DigitalAnalogDevice"), ("warden", "Local", "FRESNEL")],
)
def test_a_resource_describes_itself(both, name, kind, device):
    found = both("describe", name)
    assert [found["id"], found["type"], found["status"][0]] == [name, f"ResourceType.Pasqal{kind}", "online"]
    assert (found["target"][0]["device_type"], found["device"]) == ("FRESNEL", device)


@pytest.mark.parametrize("name", ["FRESNEL", "warden"])
def test_a_task_completes_fails_or_is_stopped(both, vendors, pulse, name):
    assert_lone_and_pair(both("run_task", name, pulse, 500)["result"]["counter"], 500)
    vendors[name].fault(on="task", do="fail", times=2)
    assert both("run_task", name, pulse, 1) == {"status": "TaskStatus.Failed", "result": None, "has_logs": True}
    vendors[name].fault(on="task", do="hold", times=2)
    assert both("stop_task", name, pulse) == "TaskStatus.Cancelled"


@pytest.mark.parametrize("name", ["FRESNEL", "warden"])
def test_pulser_sweeps_a_variable(both, name):
    found = both("sweep", name, [500, 1000])
    half, whole = found.pop("results")
    assert found == {"status": "DONE", "ids_agree": True, "logs": 2}
    assert (half["atoms"], half["ns"], whole["ns"]) == (["lone", "b", "a"], 500, 1000)
    assert_lone_and_pair(half["counts"], 400)
    assert {bits[0] for bits in whole["counts"]} == {"0"}


def test_bits_follow_the_atoms_of_a_mappable_register(both):
    [found] = both("mappable")
    assert found["atoms"] == ["q0", "q1", "q2"]
    assert_lone_and_pair({bits[::-1]: count for bits, count in found["counts"].items()}, 400)


def test_misuse_raises_the_same_kinds_and_spends_nothing(both, new_jobs):
    kinds = dict.fromkeys(["another device", "too many runs", "no jobs", "two resources", "not Pasqal"], "ValueError")
    kinds |= {"open": "NotImplementedError", "an option": "TypeError", "no resource": "RuntimeError"}
    assert both("refusals") == {"open batches": False, **kinds}
    assert new_jobs() == []


@pytest.mark.parametrize(
    ("name", "how"), [("FRESNEL", "sampler"), ("EMU_FREE", "backend"), ("warden", "provider's sampler")]
)
def test_an_analog_circuit_is_sampled(both, name, how):
    found = [side("sample", name, how) for side in (both.theirs, both.ours)]
    for each in found:
        # Our sequence also says what it measures, and the emulator draws anew for another text.
        assert_lone_and_pair(each.pop("counts"), 300)
    metadata = {"status": "DONE", "success": True, "backend_name": name, "job_id": True}
    assert found == 2 * [{"metadata": metadata, "states": ["DONE", True, False, False, True]}]


def test_the_older_paths_still_work(ours):
    assert ours("older_paths") == [1, {"counter": {"1": 9}}]


def test_another_connection_decodes_a_batch_and_nothing_polls(ours, pasqal_cloud):
    pasqal_cloud.fault(on="task", do="slow", ms=100, times=0)
    batch = ours("with_no_polls", "submit", [500, 1000])["batch"]
    assert ours("fetch", batch) == {"status": "DONE", "error": None, "available": [EXCITED, BACK]}
    assert ours("with_no_polls", "sample_one", "one number") == {"1": 20}
    for text, words in {'{"counter": {"1": 0.5}}': "holds no counts", '{"counter": {"11": 50}}': "has 1 atoms"}.items():
        found = ours("fetch_with_first_result", batch, text)
        assert (words in found["error"], found["available"]) == (True, [BACK])


def test_a_mistake_in_a_later_job_starts_none(ours, new_jobs):
    assert ours("submit", [500, None]) == {
        "error": "TypeError: Did not receive values for variables: ns",
        "batch": None,
    }
    assert new_jobs() == []


def test_a_batch_that_is_refused_halfway_keeps_and_names_what_it_started(ours, pasqal_cloud):
    pasqal_cloud.fault(on="submit", do=400, skip=1)
    found = ours("submit", [500, 1000, 500])
    assert f'get_results("{found["batch"]}")' in found["error"]
    assert ours("fetch", found["batch"])["available"] == [EXCITED]


def test_a_failure_tells_its_reason_and_spares_the_other_results(ours, pasqal_cloud):
    pasqal_cloud.fault(on="task", do="fail", reason="The laser lost its lock")
    found = ours("fetch", ours("submit", [500, 1000])["batch"])
    assert re.match("RemoteResultsError: .*The laser lost its lock", found["error"])
    assert found["available"] == [BACK]
    pasqal_cloud.fault(on="task", do="fail", reason="An atom escaped")
    assert "An atom escaped" in ours("sample_one", "one number")


def test_a_cancelled_batch_starts_none_of_its_waiting_jobs(ours, pasqal_cloud, new_jobs):
    pasqal_cloud.fault(on="task", do="hold")
    found = ours("fetch", ours("submit", [500, 1000, 500], False)["batch"], True)
    assert (found["status"], found["available"]) == ("CANCELED", [])
    assert [job["started_at"] is not None for job in new_jobs()].count(True) == 1


def test_a_job_outlives_its_timeout_and_its_object(ours, pasqal_cloud):
    pasqal_cloud.fault(on="task", do="hold")
    found = ours("start_and_drop")
    assert found["error"].startswith(f"QrmiTimeoutError: task {found['task']} has not ended")
    pasqal_cloud.clear_faults()
    assert ours("counts_of", found["task"]) == {"1": 20}


def test_assigned_parameters_reach_the_pulse(ours):
    assert ours("sample_one", "assigned") == {"1": 20}


@pytest.mark.parametrize(
    ("how", "shots", "words"),
    [
        ("no value", 1, "there is no value for rabi"),
        ("stray value", 1, "the circuit has no parameter other"),
        ("replaced", 1, "rabi was replaced by 2*rabi"),
        ("one number", 0, "shots must be a whole number above 0"),
        ("one number", 2001, "takes at most 2000"),
    ],
)
def test_a_bad_pub_is_refused_before_it_is_sent(ours, new_jobs, how, shots, words):
    assert re.match(f"InvalidInputError: .*{re.escape(words)}", ours("sample_one", how, shots))
    assert new_jobs() == []


def test_at_a_site_another_process_decodes_a_batch(ours, pasqal_cloud, start_site):
    from qrmi import QuantumResource, ResourceType
    from qrmi.pulser import PulserQRMIConnection

    names = {"emu_by_name": "FRESNEL", "atoms": "EMU_FREE"}
    line = re.sub(r"\b(name|backend)=\S+", "", pasqal_cloud.config)
    site = start_site("\n".join(f"name={name} backend={backend} {line}" for name, backend in names.items()))
    ours("set_variables", {"QRMI_ENDPOINT": site.endpoint})
    try:
        assert [ours("device_of", name) for name in names] == ["FRESNEL", "DigitalAnalogDevice"]
        assert ours("sample_one", "one number", 20, "atoms") == {"1": 20}
        batch = ours("submit", [500, 1000], False, "emu_by_name", {"z": [-20, 0], "a": [20, 0]})["batch"]
    finally:
        ours("set_variables", {"QRMI_ENDPOINT": None})
    connection = PulserQRMIConnection(QuantumResource("emu_by_name", ResourceType.PasqalCloud))
    found = [(r.atom_order, r.total_duration, r.final_bitstrings) for r in connection.get_results(batch, wait=True)]
    assert found == [(("z", "a"), 500, {"11": 50}), (("z", "a"), 1000, {"00": 50})]


def test_the_example_shows_a_rabi_oscillation(ours):
    lines = ours("run_example", (ROOT / "examples" / "pulser_rabi.py").read_text())
    excited = [float(line.split()[-1]) * 200 for line in lines]
    assert all(is_near(count, 200, chance) for count, chance in zip(excited, (0.5, 1, 0), strict=True))


def test_the_manuals_programs_excite_their_atoms(ours):
    assert "{'1': 200}" in ours("run_example", example("extras.md", "QPUBackend(sequence"))[0]
    assert "{'11': 200}" in ours("run_example", example("extras.md", "HamiltonianGate("))[0]
