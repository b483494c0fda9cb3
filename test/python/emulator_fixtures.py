"""The vendors' emulators, for Python tests. The shared ones are not reset by themselves: call `reset()`."""

import json
import subprocess
import urllib.error
import urllib.request

import pytest

from site_fixtures import QRUN

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Emulator:
    """`qrun emulate` as a child process. The fields that it prints with --json are attributes."""

    def __init__(self, kind, *args):
        command = [QRUN, "emulate", kind, "--json", *map(str, args)]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        line = self.process.stdout.readline()
        if not line.startswith('{"url"'):
            raise RuntimeError(f"the emulator did not start: {line}{self.process.communicate()[0]}")
        vars(self).update(json.loads(line))

    @classmethod
    def start(cls, kind, *args):
        return cls(kind, *args)

    def state(self):
        return self._control("GET", "state")

    def fault(self, fault=None, **fields):
        return self.post("faults", {**(fault or {}), **fields})

    def clear_faults(self):
        return self._control("DELETE", "faults")

    clearFaults = clear_faults

    def post(self, route, body=None):
        return self._control("POST", route, json.dumps(body or {}).encode())

    def reset(self):
        return self.post("reset")

    def objects(self):
        return self._control("GET", "objects")["objects"]

    def stop(self):
        self.process.terminate()
        self.process.stdout.close()
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def _control(self, method, route, body=None):
        request = urllib.request.Request(f"{self.iam_url}/emulator/{route}", body, method=method)
        try:
            with _DIRECT.open(request) as reply:
                return json.load(reply)
        except urllib.error.HTTPError as error:
            raise RuntimeError(f"{method} /emulator/{route}: {error.code} {json.load(error)['error']}") from None


@pytest.fixture(scope="session")
def direct_access(home):
    with Emulator.start("direct-access") as emulator:
        yield emulator


@pytest.fixture(scope="session")
def qiskit_runtime(home):
    with Emulator.start("qiskit-runtime") as emulator:
        yield emulator
