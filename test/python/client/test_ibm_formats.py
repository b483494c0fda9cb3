"""IBM's and upstream's own files, with Qiskit and qiskit-ibm-runtime as the judges."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3, qpy, transpile
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import RuntimeDecoder, fake_provider
from qiskit_ibm_runtime.utils.backend_converter import convert_to_target
from qiskit_ibm_runtime.utils.backend_decoder import configuration_from_server_data, properties_from_server_data

import qrmi
from circuits import assert_follows, bell, made_up_device
from qrmi._target import build_target
from site_fixtures import QRUN

PARTS = ("configuration", "properties")


def qrun(command, payload, out, *options):
    subprocess.run([QRUN, command, payload, out, *options], check=True, capture_output=True)
    return json.loads((out / ("counts.json" if command == "sample" else "values.json")).read_text())


def both_readers(out):
    return qrmi.load_result(out), json.loads((out / "result.json").read_text(), cls=RuntimeDecoder)


def test_the_old_qruns_payload_agrees_with_aer(shared, tmp_path):
    payload = shared / "upstream" / "spank-plugins" / "qrun_sampler_input.json"
    [counts] = qrun("sample", payload, tmp_path, "--seed", "1")
    circuit = transpile(qasm3.loads(json.loads(payload.read_text())["pubs"][0][0]), basis_gates=["u", "cx"])
    reference = AerSimulator().run(circuit, shots=1_000_000, seed_simulator=1).result().get_counts()
    assert sum(counts["meas"].values()) == 10_000
    assert_follows(counts["meas"], {outcome: count / 1e6 for outcome, count in reference.items()})

    # The payload asks for the plain form, which IBM's decoder leaves as it is.
    ours, ibms = both_readers(tmp_path)
    assert ours[0].data.meas.get_counts() == counts["meas"]
    assert [int(bits, 2) for bits in ours[0].data.meas.get_bitstrings()] == [
        int(sample, 16) for sample in ibms["results"][0]["data"]["meas"]["samples"]
    ]


@pytest.mark.parametrize("name", ["sampler-qasm3.input.json", "runtime-job-sampler-qpy.request.json"])
def test_ibms_sampler_inputs_agree_with_qiskit(shared, tmp_path, name):
    counts = qrun("sample", shared / "ibm" / name, tmp_path)
    pubs = json.loads((shared / "ibm" / "sampler-qasm3.input.json").read_text())["pubs"]
    reference = StatevectorSampler().run([(qasm3.loads(text), values, shots) for text, values, shots in pubs]).result()
    assert counts[1] == {"ca": [{"01": 16}, {"00": 16}], "cb": [{"0": 16}, {"1": 16}]}
    assert_follows(counts[0]["meas"], {"00": 0.5, "11": 0.5})
    for result in both_readers(tmp_path):
        assert result[0].data.meas.get_counts() == counts[0]["meas"]
        assert list(result[1].data.items()) == list(reference[1].data.items())


@pytest.mark.parametrize("name", ["estimator-qasm3.input.json", "runtime-job-estimator-qpy.request.json"])
def test_ibms_estimator_inputs_agree_with_qiskit(shared, tmp_path, name):
    [(text, observables, values, precision)] = json.loads((shared / "ibm" / "estimator-qasm3.input.json").read_text())[
        "pubs"
    ]
    circuit = QuantumCircuit(5).compose(qasm3.loads(text), [0, 1])
    reference = StatevectorEstimator().run([(circuit, observables, values)]).result()[0].data.evs

    [noisy] = qrun("estimate", shared / "ibm" / name, tmp_path, "--seed", "1")
    np.testing.assert_allclose(noisy["evs"], reference, atol=4 * precision)
    assert noisy["stds"] == [[precision] * 3] * 2
    for result in both_readers(tmp_path):
        assert result[0].data.evs.tolist() == noisy["evs"]
    [exact] = qrun("estimate", shared / "ibm" / name, tmp_path, "--precision", "0")
    np.testing.assert_allclose(exact["evs"], reference, atol=1e-12)


@pytest.mark.parametrize("kind", ["sampler", "estimator"])
def test_ibms_results_load_alike_in_both_forms(shared, kind):
    typed, plain = (qrmi.load_result(shared / "ibm" / f"{kind}.result{form}.json") for form in ("", ".plain"))
    ibms = json.loads((shared / "ibm" / f"{kind}.result.json").read_text(), cls=RuntimeDecoder)
    for result in (typed, plain):
        for ours, theirs in zip(result, ibms, strict=True):
            assert (type(ours), ours.data.shape, list(ours.data)) == (
                type(theirs),
                theirs.data.shape,
                list(theirs.data),
            )
            assert all(np.all(field == theirs.data[name]) for name, field in ours.data.items())


def test_a_file_that_is_no_result_is_named(tmp_path):
    (tmp_path / "counts.json").write_text('[{"meas": {"0": 1}}]')
    with pytest.raises(qrmi.InvalidInputError, match=r"counts\.json is not a Sampler or Estimator result"):
        qrmi.load_result(tmp_path / "counts.json")
    with pytest.raises(qrmi.InvalidInputError, match="is in S3"):
        qrmi.load_result("s3://bucket/out/")


def test_qrun_takes_a_qpy_file_of_the_newest_version(tmp_path):
    flip = QuantumCircuit(1)
    flip.x(0)
    flip.measure_all()
    with (tmp_path / "two.qpy").open("wb") as file:
        qpy.dump([flip, bell()], file)
    first, second = qrun("sample", tmp_path / "two.qpy", tmp_path, "--shots", "100")
    assert (first, sorted(second["meas"])) == ({"meas": {"1": 100}}, ["00", "11"])


def described(target):
    def rounded(value):
        return None if value is None else float(f"{value:.12g}")

    places = {
        name: {on: each and (rounded(each.error), rounded(each.duration)) for on, each in target[name].items()}
        for name in target.operation_names
    }
    qubits = [(rounded(each.t1), rounded(each.t2), rounded(each.frequency)) for each in target.qubit_properties]
    return target.num_qubits, rounded(target.dt), vars(target.timing_constraints()), places, qubits


def assert_same_target(parts, fractional):
    ours = build_target(**parts, fractional_gates=fractional)
    configuration = configuration_from_server_data(parts["configuration"], use_fractional_gates=fractional)
    properties = properties_from_server_data(parts["properties"], use_fractional_gates=fractional)
    theirs = convert_to_target(configuration, properties, include_fractional_gates=fractional)
    assert described(ours) == described(theirs)


@pytest.mark.parametrize("device", ["manila", "faulty", "fractional", "not fractional"])
def test_a_target_equals_the_one_that_ibms_client_builds(device, request):
    if device == "manila":
        folder = request.getfixturevalue("shared") / "ibm"
        parts = {part: json.loads((folder / f"backend-manila.{part}.json").read_text()) for part in PARTS}
    else:
        parts = made_up_device([0, 2, 1, 3], basis=("rz", "sx", "cz", "rx", "rzz"), faulty=[3] * (device == "faulty"))
    assert_same_target(parts, fractional=device != "not fractional")


def test_so_does_that_of_every_device_of_which_it_ships_a_snapshot():
    snapshots = sorted(Path(fake_provider.__file__).parent.glob("backends/*/conf_*.json"))
    assert len(snapshots) > 60
    for file in snapshots:
        texts = [each.read_text() for each in (file, file.with_name(file.name.replace("conf_", "props_")))]
        for fractional in {False, bool({"rx", "rzz", "u3"} & set(json.loads(texts[0])["basis_gates"]))}:
            assert_same_target(dict(zip(PARTS, map(json.loads, texts), strict=True)), fractional)
