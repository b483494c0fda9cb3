"""The examples, and the Python in the README and the docs, run as a user would run them."""

import re
import subprocess
import sys

import numpy as np
import pytest

from circuits import assert_follows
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


@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "docs/protocol.md"])
def test_the_python_on_a_page_runs(page, monkeypatch):
    monkeypatch.setenv("PATH", str(ROOT / ".venv" / "bin"), prepend=":")
    blocks = re.findall(r"^```python\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)
    assert run("-c", "\n".join(blocks))
