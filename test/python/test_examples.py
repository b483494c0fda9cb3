"""The examples, and the Python in the README and the docs, run as a user would run them."""

import ast
import json
import re
import runpy
import subprocess
import sys

import numpy as np

import qrmi
from circuits import assert_follows
from manual import example
from site_fixtures import ROOT


def run(*arguments):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    return [line.split() for line in done.stdout.splitlines()]


def test_bell():
    assert_follows({bits: int(count) for bits, count in run(ROOT / "examples" / "bell.py")}, {"00": 0.5, "11": 0.5})


def test_sweep():
    angles, flipped = np.array(run(ROOT / "examples" / "sweep.py")[1:], dtype=float).T
    assert len(angles) == 9
    np.testing.assert_allclose(flipped, np.sin(angles / 2) ** 2, atol=0.05)


def test_vqe():
    found, exact = (float(line[1]) for line in run(ROOT / "examples" / "vqe.py"))
    assert exact - 1e-4 <= found < exact + 0.05


def printed(capsys):
    return capsys.readouterr().out.splitlines()


def test_the_readmes_program(capsys):
    exec(example("README.md", "bell.h(0)"), {})
    assert_follows(ast.literal_eval(printed(capsys)[0]), {"00": 0.5, "11": 0.5})


def test_the_python_pages_programs_and_a_key(capsys):
    names = {}
    exec(example("python.md", "default_shots=4096"), names)
    counts, z, x = printed(capsys)
    assert_follows(ast.literal_eval(counts), {"0": np.cos(0.25) ** 2, "1": np.sin(0.25) ** 2})
    values = [np.array(row.strip("[] ").split(), dtype=float) for row in (z, x)]
    np.testing.assert_allclose(values, [np.cos([0, 1, 2]), np.sin([0, 1, 2])], atol=1e-6)

    exec(example("python.md", "qpu.lock()"), names)
    assert [len(names[each][0].data.meas.get_counts()) for each in ("calibration", "experiment")] == [1, 2]

    names |= {"sampler": names["SamplerV2"](), "pubs": [(names["measured"], [1.0])]}
    ids = []
    for names["step"] in (1, 2, 1):
        exec(example("keys.md", "sampler.run"), names)
        names["job"].result()
        ids.append(names["job"].job_id())
    assert ids[0] == ids[2] != ids[1]


def test_the_protocol_pages_client(capsys, monkeypatch):
    monkeypatch.setenv("PATH", str(ROOT / ".venv" / "bin"), prepend=":")
    names = {}
    exec(example("protocol.md", "zmq.DEALER"), names)
    names["socket"].close(0)
    assert printed(capsys)[0].startswith("completed ")
    assert json.loads(names["result"])["results"][0]["data"]["c"]["samples"] == ["0x0"] * 3


def test_the_reference_is_current():
    page = runpy.run_path(ROOT / "scripts" / "python_reference.py")["page"]()
    advice = "run: .venv/bin/python scripts/python_reference.py > docs/python-api.md"
    assert page == (ROOT / "docs" / "python-api.md").read_text(), advice
    assert [name for name in qrmi.__all__ if not re.search(rf"\b{name}\b", page)] == []
