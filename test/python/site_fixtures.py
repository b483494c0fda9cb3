"""Real services for the tests. Every test, doctests too, runs in a private home with its own embedded service."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
QRUN = str(ROOT / "dist" / "qrun" / "main.cjs")


def eventually(probe):
    """Waits for a state that no event announces."""
    deadline = time.monotonic() + 60
    while not (value := probe()):
        assert time.monotonic() < deadline, "the state was never reached"
        time.sleep(0.02)
    return value


def stop_embedded(home):
    for notice in Path(home).glob("*/service.json"):
        pid = json.loads(notice.read_text())["pid"]
        try:
            environ = Path(f"/proc/{pid}/environ").read_bytes()
        except OSError:
            continue
        # The notice may be stale, and its number another process's by now.
        if f"QRMI_HOME={home}\0".encode() in environ:
            os.kill(pid, signal.SIGTERM)
            eventually(lambda pid=pid: not is_running(pid))


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.fixture(scope="session", autouse=True)
def home():
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("QRMI_", "SLURM_", "QISKIT_IBM_", "IAM_URL"))]:
            patch.delenv(name)
        patch.setenv("QRMI_HOME", folder)
        patch.setenv("QRMI_CONFIG_DIR", f"{folder}/no-site")
        # Many tests give the simulator no task, and a worker's start is half a second of CPU.
        patch.setenv("QRMI_WARM_UP", "no")
        patch.setenv("QRMI_OPTIMISE_EARLY", "no")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        yield Path(folder)
        stop_embedded(folder)


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared" / "data"
    if not folder.exists():
        pytest.skip("the sample data in ../shared/data is absent")
    return folder


class Site:
    """`qrun serve` on a config, in a folder of its own."""

    def __init__(self, folder, config):
        self.folder = Path(folder)
        self.endpoint = f"ipc://{folder}/socket"
        (self.folder / "qpu.conf").write_text(config)
        self.children = []
        self.start()

    def start(self):
        args = ["serve", "--config", "qpu.conf", "--state", "state", "--listen", self.endpoint]
        self.process = subprocess.Popen([QRUN, *args], cwd=self.folder, stdout=subprocess.PIPE, text=True)
        assert "listening" in self.process.stdout.readline()

    def kill(self):
        self.process.kill()
        self.process.communicate()

    def python(self, code):
        """Another program, whose lines can be read as they come."""
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.children.append(subprocess.Popen([sys.executable, "-u", "-c", code], text=True, **pipes))
        return self.children[-1]

    def resource(self, name):
        listing = subprocess.run([QRUN, "resources", "--json"], capture_output=True, check=True).stdout
        return next(each for each in json.loads(listing) if each["name"] == name)

    def close(self):
        for child in self.children:
            child.kill()
            child.stdin.close()
            child.stdout.close()
            child.wait()
        self.kill()


@pytest.fixture
def start_site(monkeypatch):
    sites = []
    with tempfile.TemporaryDirectory() as folder:

        def start(config="name=sim type=simulator"):
            sites.append(Site(folder, config))
            monkeypatch.setenv("QRMI_ENDPOINT", sites[-1].endpoint)
            return sites[-1]

        yield start
        for site in sites:
            site.close()
