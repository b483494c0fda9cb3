"""Reads a set-up and then tasks, or payloads to prepare, from standard input, and answers each on descriptor 3."""

from __future__ import annotations

import contextlib
import ctypes
import gc
import importlib.util
import os
import signal
import sys
from pathlib import Path

from .frames import read_frame, write_frame

_PR_SET_PDEATHSIG = 1
_PACKAGES = {"qiskit": "qiskit", "qiskit_aer": "qiskit-aer"}


def main() -> None:
    _tie_to_service()
    # Imports leave next to no garbage, and the search for it would take a quarter of their time.
    gc.disable()
    requests, replies = sys.stdin.buffer, os.fdopen(3, "wb")
    setup, _ = read_frame(requests)
    if reason := _why_unfit(setup["qpy_version"]):
        write_frame(replies, {"type": "unfit", "reason": reason})
        return

    from . import prepare, readings
    from .one_thread import keep_aer_on_this_thread
    from .simulator import Simulator

    keep_aer_on_this_thread()
    readings.pipes = requests, replies
    simulator = Simulator(setup["name"], setup["memory_mb"], setup["max_result_bytes"], setup["device"])
    gc.freeze()
    gc.enable()
    write_frame(replies, {"type": "ready"})
    while True:
        request, payload = read_frame(requests)
        is_task = "action" not in request
        write_frame(
            replies, *(simulator.answer(request["program"], payload) if is_task else prepare.answer(request, payload))
        )


def _tie_to_service() -> None:
    """A simulation must not outlive a killed service, and must be the one that the kernel ends if memory runs out."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
        with contextlib.suppress(OSError):
            Path("/proc/self/oom_score_adj").write_text("1000")


def _why_unfit(qpy_version: int) -> str | None:
    if sys.version_info < (3, 10):  # noqa: UP036
        return "it is older than Python 3.10"
    if missing := [package for module, package in _PACKAGES.items() if importlib.util.find_spec(module) is None]:
        return f"it lacks {' and '.join(missing)}"
    import qiskit.qpy

    if qpy_version > qiskit.qpy.QPY_VERSION:
        return f"its Qiskit {qiskit.__version__} is too old to read QPY version {qpy_version}"
    return None


with contextlib.suppress(EOFError, BrokenPipeError):
    main()
