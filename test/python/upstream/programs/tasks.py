"""What programs in upstream's API do with any vendor's QuantumResource."""

import io
import json
import os
import time
from contextlib import redirect_stdout
from unittest.mock import patch

from qrmi import QuantumResource, TaskStatus


def set_variables(variables):
    """None unsets one."""
    for name, value in variables.items():
        os.environ.pop(name, None) if value is None else os.environ.update({name: value})


def describe(qpu):
    status = qpu.status().to_dict()
    return {
        "id": qpu.resource_id(),
        "type": str(qpu.resource_type()),
        "metadata": qpu.metadata(),
        "status": [status["status"], status["healthy"] is not False],
        # Upstream's JSON parser can change a number's last bit.
        "target": json.loads(qpu.target().value, parse_float=lambda text: float(f"{float(text):.12g}")),
    }


def await_status(qpu, task, *wanted):
    # For a task that IQM has queued, `task_status` waits 30 s for its end.
    look = qpu._state_now if TaskStatus.Running in wanted and hasattr(qpu, "_state_now") else qpu.task_status
    while (status := look(task)) not in wanted:
        assert status in (TaskStatus.Queued, TaskStatus.Running), f"{task} has ended as {status}"
        time.sleep(0.01)
    return status


def run_task(qpu, payload):
    task = qpu.task_start(payload)
    status = await_status(qpu, task, TaskStatus.Completed, TaskStatus.Failed)
    result = json.loads(qpu.task_result(task).value) if status == TaskStatus.Completed else None
    return {"status": str(status), "result": result, "has_logs": isinstance(qpu.task_logs(task), str)}


def stop_task(qpu, payload):
    """The vendor must be holding the task."""
    task = qpu.task_start(payload)
    await_status(qpu, task, TaskStatus.Running)
    qpu.task_stop(task)
    return str(await_status(qpu, task, TaskStatus.Cancelled))


def run_example(code):
    with redirect_stdout(io.StringIO()) as output:
        exec(code, {"__name__": "__main__"})
    return output.getvalue().splitlines()


def with_no_polls(function, *args):
    refuse = {"side_effect": AssertionError("it polls")}
    with patch("time.sleep", **refuse), patch.object(QuantumResource, "task_status", **refuse):
        return function(*args)
