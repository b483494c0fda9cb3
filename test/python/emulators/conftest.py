"""Runs IBM's clients, each in an environment of its own that has none of our code and can reach only the emulators."""

import json
import subprocess
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from site_fixtures import ROOT

HERE = Path(__file__).parent
# Only the clients' own environments can import these.
collect_ignore = ["programs"]


class Judge:
    """A client's program, which stays up between tests because its imports take seconds."""

    def __init__(self, process):
        self.process = process

    def __call__(self, step, *args):
        """Runs one function of the program, and gives its value."""
        print(json.dumps([step, *args]), file=self.process.stdin, flush=True)
        line = self.process.stdout.readline()
        assert line, f"the client ended with code {self.process.wait()}"
        reply = json.loads(line)
        assert "value" in reply, reply["traceback"]
        return reply["value"]


@pytest.fixture(scope="session")
def guarded(tmp_path_factory):
    """Makes the whole environment of a client that may reach the given URLs."""
    guard = tmp_path_factory.mktemp("guard") / "guard.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", guard, HERE / "guard.c", "-ldl"], check=True)

    def environment(*urls):
        return {
            "HOME": str(tmp_path_factory.mktemp("home")),
            "AWS_EC2_METADATA_DISABLED": "true",
            "LD_PRELOAD": str(guard),
            "GUARD_PORTS": "".join(f":{urlsplit(url).port}:" for url in urls),
        }

    return environment


@pytest.fixture(scope="module")
def start_judge(guarded):
    processes = []

    def start(name, program, urls, variables):
        env = {**guarded(*urls), **variables}
        command = [ROOT / ".judges" / name / "bin" / "python", HERE / "programs" / program]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        processes.append(subprocess.Popen(command, env=env, cwd=env["HOME"], text=True, **pipes))
        return Judge(processes[-1])

    yield start
    for process in processes:
        process.kill()
        process.communicate()
