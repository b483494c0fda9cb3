"""Programs for IQM give the same on upstream's qrmi and on ours, and ours has none of upstream's quirks."""

import re
from pathlib import Path

import pytest
from same_names import IQM, assert_same_names

from judge_fixtures import Pair
from manual import example
from site_fixtures import ROOT
from wire import circuits, is_near, op, prx

PROGRAMS = Path(__file__).parent / "programs"
JOB = {
    "QRMI_JOB_QPU_RESOURCES": "ibm_fez,emulated,star_mock",
    "QRMI_JOB_QPU_TYPES": "direct-access,iqm-server,iqm-server",
}
FLIP = circuits(prx("QB2"), op("measure", "QB1", "QB2", key="m"), shots=3)
FETCHED = [{"10 001": 4}, {"step": 7}, None]


@pytest.fixture(scope="module")
def both(start_judge, iqm_server):
    variables = dict(JOB)
    for name in ("emulated", "star_mock"):
        variables |= {f"{name}_QRMI_IQM_ISA_ENDPOINT": iqm_server.url, f"{name}_QRMI_IQM_ISA_TOKEN": iqm_server.key}
    place = [iqm_server.url], variables
    theirs = start_judge("iqm", PROGRAMS / "iqm_programs.py", *place)
    return Pair(theirs, start_judge("iqm", PROGRAMS / "iqm_quirks.py", *place, ours=True))


@pytest.fixture
def ours(both):
    return both.ours


@pytest.fixture(autouse=True)
def new_jobs(iqm_server):
    before = len(iqm_server.state()["jobs"])
    yield lambda: iqm_server.state()["jobs"][before:]
    iqm_server.clear_faults()


def assert_ghz(counts, shots):
    assert set(counts) == {"000", "111"}
    assert sum(counts.values()) == shots
    assert is_near(counts["111"], shots, 0.5)


def test_each_public_name_and_signature_is_here(both):
    assert "qrmi.qiskit_iqm.iqm_provider:IQMJobCustom.result" in assert_same_names(both, IQM)


@pytest.mark.parametrize(("name", "alias", "qubits"), [("emulated", "emulated", 12), ("star_mock", "star:mock", 6)])
def test_a_resource_describes_itself(both, name, alias, qubits):
    found = both("describe", name)
    assert [found["id"], found["metadata"], found["status"]] == [alias, {"backend_name": alias}, ["online", True]]
    assert len(found["target"]["dynamic_quantum_architecture"]["qubits"]) == qubits


def test_a_task_completes_or_fails(both):
    assert both("run_task", "emulated", FLIP)["result"] == {
        "measurements": [{"m": 3 * [[0, 1]]}],
        "measurement_counts": [{"measurement_keys": ["m"], "counts": {"01": 3}}],
    }
    misfit = circuits(op("cz", "QB1", "QB12"), op("measure", "QB1", key="m"))
    assert both("run_task", "emulated", misfit) == {"status": "TaskStatus.Failed", "result": None, "has_logs": True}


def test_a_task_is_stopped(ours, iqm_server):
    # Upstream's status call would block for 30 s.
    iqm_server.fault(on="task", do="hold")
    assert ours("stop_task", "emulated", FLIP) == "TaskStatus.Cancelled"


def test_a_backend_has_the_same_target(both):
    plain, measured = both("describe_backend", None, False), both("describe_backend", "star_mock", True)
    assert (plain["names"][:3], plain["readout_error"], plain["limits"]) == (
        ["IQMBackend", "emulated", "QB1"],
        None,
        [None, 5],
    )
    assert (measured["names"][-1], measured["readout_error"]) == ("COMPR1", pytest.approx(0.02))


@pytest.mark.parametrize("name", ["emulated", "star_mock"])
def test_circuits_run_with_their_registers_in_qiskits_order(both, name):
    found = both("run_circuits", name)
    assert found["counts"][0] == {"10 001": 200}
    assert_ghz(found["counts"][1], 200)
    assert found["memory"].count("111") == found["counts"][1]["111"]
    assert (found["metadata"], found["ending"]) == ({"step": 7}, ["DONE", True, True, "IQMBackend"])


def test_options_and_a_qubit_mapping_reach_the_server(both, new_jobs):
    found = both("request_with_options")
    request = found.pop("request")
    assert found == {"seen": ["mapped"], "loci": [["QB1"], ["QB1", "QB2"], ["QB1"], ["QB2"]], "counts": {"01": 9}}
    assert (request["heralding_mode"], request["dd_mode"]) == ("zeros", "enabled")
    assert [each["locus"] for each in request["circuits"][0]["instructions"][:2]] == [["QB6"], ["QB6", "QB2"]]
    assert [job["params"] for job in new_jobs()] == [request, request]


def test_a_backend_runs_with_the_calibration_set_that_it_transpiles_for(both, ours, iqm_server, new_jobs):
    old = ours("keep_backend")
    iqm_server.post("recalibrate")
    new = both.theirs("run_with_calibration", None)
    assert both("run_with_calibration", old) == old != new
    assert both("run_with_calibration", new) == new
    # Upstream would ignore the argument, and use the resource's set.
    assert ours("keep_backend", f"emulated,{new}", old) == old
    assert ours("run_on_kept") == []
    assert [job["params"]["calibration_set_id"] for job in new_jobs()] == [new, old, old, new, new, old]


@pytest.mark.parametrize(("name", "keywords"), [("star:mock", {}), (None, {"quantum_computer": "star:mock"})])
def test_iqms_own_ways_to_name_a_computer_find_it(both, name, keywords):
    assert both.theirs("chosen", name, keywords) == "emulated"
    assert both.ours("chosen", name, keywords) == "star:mock"


@pytest.mark.parametrize("name", ["garnet", "ibm_fez", "facade_garnet", ""])
def test_an_unknown_name_is_never_another_qpu(ours, name):
    expected = f'ResourceNotFoundError: this job has no IQM resource "{name}". It has emulated, star_mock.'
    assert (
        ours("refusal_of_choice", name, {}) == ours("refusal_of_choice", None, {"quantum_computer": name}) == expected
    )


def test_qiskits_own_primitives_read_the_bits_rightly(both):
    assert both.theirs("flip_with_qiskits_sampler") == {"00": 5}
    assert both.ours("flip_with_qiskits_sampler") == {"10": 5}
    assert both.ours("qiskits_primitives") == [{"first": {"001": 5}, "idle": {"0": 5}, "second": {"10": 5}}, [-1, 1]]


def test_a_job_outlives_its_timeout_and_its_object_and_nothing_polls(ours, iqm_server):
    iqm_server.fault(on="task", do="hold")
    task = ours("start_and_drop")
    assert ours("time_out", task).startswith(f"QrmiTimeoutError: task {task} has not ended")
    iqm_server.clear_faults()
    assert ours("with_no_polls", task) == FETCHED[0]
    assert ours("cancel", task) == [False, "DONE"]
    assert ours("fetch", task) == FETCHED


def test_cancel_cancels(ours, iqm_server, new_jobs):
    iqm_server.fault(on="task", do="hold")
    assert ours("cancel", ours("start_and_drop")) == [True, "CANCELLED"]
    assert [job["status"] for job in new_jobs()] == ["cancelled"]


def test_a_failure_tells_its_reason(ours, iqm_server):
    iqm_server.fault(on="task", do="fail", reason="The fridge is warm")
    assert ["The fridge is warm" in each for each in ours("fetch", ours("start_and_drop"))] == [True, True, True]


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        ("too wide", "uses qubit 12, which emulated lacks"),
        ("not coupled", "QB12.* Was it transpiled for this backend"),
        ("measured twice", "non-unique measurement key"),
        ("unbound", "has no value for angle"),
        ("one name for two", "the same name"),
        ("no timeslot", "booked no timeslot"),
        ("no shots", "shots must be above 0"),
    ],
)
def test_a_bad_run_raises_and_makes_no_job(ours, new_jobs, mistake, words):
    assert re.search(words, ours("refusal_of_run", mistake))
    assert new_jobs() == []


def test_heralding_may_drop_shots_but_a_broken_result_gives_no_counts(ours):
    task = ours("start_and_drop")
    assert [ours("decoded", task, change) for change in ("heralded", "all heralded away")] == [{"10 001": 3}, {}]
    broken = {
        "a key is lost": "lacks the measurement",
        "uneven": "1 and 4 shots",
        "no bits": "not one bit",
        "null": "but 0",
    }
    for change, words in broken.items():
        assert re.match(f"QrmiError: .*{task}.*{words}", ours("decoded", task, change))


def test_at_a_site_a_backend_is_found_by_name_and_runs_and_cancels(ours, iqm_server, start_site):
    site = start_site(iqm_server.config.replace("name=emulated", "name=garnet target_seconds=0"))
    ours("set_variables", {"QRMI_ENDPOINT": site.endpoint, **dict.fromkeys(JOB)})
    try:
        assert "no job with QPUs. Name one" in ours("refusal_of_choice", None, {})
        assert ours("refusal_of_choice", "sirius", {}).startswith("ResourceNotFoundError")
        assert ours("fetch", ours("start_and_drop", "garnet"), "garnet") == FETCHED
        old = ours("keep_backend", "garnet")
        assert ours("run_on_kept") == []
        iqm_server.post("recalibrate")
        [warning] = ours("run_on_kept")
        assert re.match(f"the default calibration set of garnet is now .* keeps {old}", warning)
        assert ours("keep_backend", "garnet", old) == ours("keep_backend", f"garnet,{old}") == old
        iqm_server.fault(on="task", do="hold")
        assert ours("cancel", ours("start_and_drop", "garnet"), "garnet") == [True, "CANCELLED"]
    finally:
        ours("set_variables", {"QRMI_ENDPOINT": None, **JOB})


def test_the_example_gives_a_ghz_state(ours):
    lines = ours("run_example", (ROOT / "examples" / "iqm_ghz.py").read_text())
    assert_ghz({bits: int(count) for bits, count in map(str.split, lines)}, 1000)


def test_the_manuals_program_flips_a_qubit(ours):
    assert ours("run_example", example("extras.md", "IQMProvider()")) == ["{'01': 1000}"]
