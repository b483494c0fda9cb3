import subprocess
import sys

ADDED = """
import sys, qiskit.primitives
before = set(sys.modules)
from qrmi import SamplerV2
print(*set(sys.modules) - before)
"""


def test_the_sampler_adds_only_zeromq_and_light_modules_to_qiskits_primitives():
    added = subprocess.run([sys.executable, "-c", ADDED], capture_output=True, text=True, check=True).stdout.split()
    packages = {name.partition(".")[0] for name in added if "cython" not in name}
    assert packages - sys.stdlib_module_names == {"qrmi", "zmq"}
    assert packages.isdisjoint({"asyncio", "ssl", "http", "urllib"})
    assert [name for name in added if name.startswith(("qrmi._upstream", "qrmi.primitives"))] == []
