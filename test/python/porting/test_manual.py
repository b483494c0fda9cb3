"""The programs with which the manual greets users of other packages."""

import ast
import subprocess
import sys

from circuits import assert_follows
from manual import example
from site_fixtures import QRUN


def test_the_program_for_qiskit_ibm_runtime_runs_in_a_batch(site, ibm, capsys):
    exec(example("porting.md", "least_busy"), {})
    assert_follows(ast.literal_eval(capsys.readouterr().out), {"00": 0.5, "11": 0.5})
    assert [session["mode"] for session in ibm.state()["sessions"]] == ["batch"]


def test_the_program_for_upstream_runs_in_a_job(site):
    command = [QRUN, "hold", "--qpu", "second", "--", sys.executable, "-c", example("upstream.md", "get_backend(qpu)")]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "{'01': 100}\n"
