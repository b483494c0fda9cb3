"""A Pulser `RemoteConnection`. A job is a task, and a batch's id is those of its tasks, joined by `|`."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pulser import Sequence
from pulser.backend import Results
from pulser.backend.remote import (
    BatchStatus,
    JobParams,
    JobStatus,
    RemoteBackend,
    RemoteConnection,
    RemoteResults,
    RemoteResultsError,
)
from pulser.devices import Device

from .. import (
    InvalidInputError,
    Payload,
    QrmiError,
    QRMIService,
    QuantumResource,
    ResourceNotFoundError,
    TaskNotReadyError,
    TaskStatus,
)
from .._harmless import logger_named
from ._pasqal import NoCountsError, read_counts, read_devices, require_pasqal, to_runs

logger = logger_named(__name__)

#: For programs that set it. It has no effect, since the service tells when a task ends.
JOB_EXECUTION_POLLING_INTERVAL_S = 1

_STATUSES = {
    TaskStatus.Queued: JobStatus.PENDING,
    TaskStatus.Running: JobStatus.RUNNING,
    TaskStatus.Completed: JobStatus.DONE,
    TaskStatus.Failed: JobStatus.ERROR,
    TaskStatus.Cancelled: JobStatus.CANCELED,
}


class PulserQRMIConnection(RemoteConnection):
    """What `pulser.QPUBackend(sequence, connection)` runs on. With no argument, it is the job's only resource."""

    def __init__(self, qrmi: QuantumResource | None = None) -> None:
        self._qrmi = _only_resource() if qrmi is None else qrmi
        require_pasqal(self._qrmi)
        self._last_batch: str | None = None
        # A task's atoms and duration, which its result does not tell.
        self._shapes: dict[str, tuple[tuple[Any, ...], int]] = {}

    def submit(
        self, sequence: Sequence[Any], wait: bool = True, open: bool = False, batch_id: str | None = None, **kwargs: Any
    ) -> RemoteResults:
        """Starts a task for each of `job_params`: its `runs`, and its `variables` if the sequence has any.

        All are checked before the first is sent. If one is refused all the same, those before it run on:
        the error names them, and `get_results()` gives them.
        """
        refuse_open_batch(open, batch_id)
        RemoteBackend.validate_sequence(sequence)
        tasks = self._start(sequence, kwargs.get("job_params"), self._max_runs(sequence))
        if wait:
            with self._naming(tasks):
                self._wait(tasks)
        return _ResultsWithReasons("|".join(tasks), self, tasks)

    def get_results(self, batch_id: str | None = None, *, wait: bool = False) -> RemoteResults:
        """A batch that any process of this user has submitted. By default, this connection's last."""
        tasks = self._tasks(batch_id)
        if wait:
            self._wait(tasks)
        return _ResultsWithReasons("|".join(tasks), self, tasks)

    def fetch_available_devices(self) -> dict[str, Device]:
        return read_devices(self._qrmi)

    def supports_open_batch(self) -> bool:
        return False

    def get_batch_logs(self, batch_id: str | None = None) -> tuple[str, ...]:
        """One text for each job of that batch, or of the last."""
        return tuple(self._qrmi.task_logs(task) for task in self._tasks(batch_id))

    def cancel_batch_jobs(self, batch_id: str | None = None) -> None:
        """Stops what has not ended of that batch, or of the last. Results that exist are kept."""
        errors = []
        # From the back, or each cancel would make room for the next task to start.
        for task in reversed(self._tasks(batch_id)):
            try:
                self._qrmi.task_stop(task)
            except QrmiError as error:
                errors.append(error)
        if errors:
            raise errors[0]

    def _max_runs(self, sequence: Sequence[Any]) -> int | None:
        devices = {device.name: device for device in self.fetch_available_devices().values()}
        if not devices:
            return None
        if sequence.device.name not in devices:
            raise InvalidInputError(
                f"the sequence is for {sequence.device.name}, and {self._qrmi.resource_id()} has {', '.join(devices)}. "
                "Pass a device from fetch_available_devices() to the sequence's with_new_device()."
            )
        most: int | None = devices[sequence.device.name].max_runs
        return most

    def _start(self, sequence: Sequence[Any], job_params: Any, max_runs: int | None) -> list[str]:
        RemoteBackend.validate_job_params(job_params, None)
        measured = self._add_measurement_to_sequence(sequence)
        jobs = []
        for index, params in enumerate(job_params):
            runs = to_runs(f"the runs of job {index}", params["runs"], max_runs)
            built = _build(measured, params)
            jobs.append((Payload.PasqalCloud(sequence=built.to_abstract_repr(), job_runs=runs), _shape(built)))

        tasks: list[str] = []
        self._last_batch = None
        with self._naming(tasks):
            for payload, shape in jobs:
                tasks.append(self._qrmi.task_start(payload))
                self._shapes[tasks[-1]] = shape
                self._last_batch = "|".join(tasks)
                logger.info("started task %s", tasks[-1])
        return tasks

    @contextmanager
    def _naming(self, tasks: list[str]) -> Iterator[None]:
        """Whatever goes wrong inside, the user learns the ids of the tasks that they are paying for."""
        try:
            yield
        except BaseException as error:
            if tasks:
                advice = f'The jobs that were started are kept: get_results("{"|".join(tasks)}") gives them.'
                if isinstance(error, QrmiError):
                    error.args = (f"{error} {advice}",)
                else:
                    logger.warning("%s", advice)
            raise

    def _wait(self, tasks: list[str]) -> None:
        for task in tasks:
            self._qrmi.task_wait(task)

    def _tasks(self, batch_id: str | None) -> list[str]:
        batch_id = self._last_batch if batch_id is None else batch_id
        if batch_id is None:
            raise InvalidInputError("this connection has no last batch, so give a batch_id.")
        return self._get_job_ids(batch_id)

    def _results(self, task: str) -> Results:
        try:
            counts = read_counts(task, self._qrmi.task_result(task).value)
        except (TaskNotReadyError, NoCountsError) as error:
            raise RemoteResultsError(str(error)) from None
        if task not in self._shapes:
            payload: Any = self._qrmi.task_payload(task)
            self._shapes[task] = _shape(Sequence.from_abstract_repr(payload.sequence))
        atoms, duration = self._shapes[task]
        if odd := next((bits for bits in counts if len(bits) != len(atoms)), None):
            raise RemoteResultsError(f"task {task} has {len(atoms)} atoms, but its result counts {odd!r}.")
        return Results.from_final_bitstrings(atoms, duration, counts)

    # Pulser calls those below.

    def _get_job_ids(self, batch_id: str) -> list[str]:
        return batch_id.split("|")

    def _get_batch_status(self, batch_id: str) -> BatchStatus:
        statuses = {self._qrmi.task_status(task) for task in self._get_job_ids(batch_id)}
        if statuses == {TaskStatus.Queued}:
            return BatchStatus.PENDING
        if statuses & {TaskStatus.Queued, TaskStatus.Running}:
            return BatchStatus.RUNNING
        if TaskStatus.Completed in statuses:
            return BatchStatus.DONE
        return BatchStatus.ERROR if TaskStatus.Failed in statuses else BatchStatus.CANCELED

    def _query_job_progress(self, batch_id: str) -> Mapping[str, tuple[JobStatus, Results | None]]:
        progress: dict[str, tuple[JobStatus, Results | None]] = {}
        for task in self._get_job_ids(batch_id):
            status = _STATUSES[self._qrmi.task_status(task)]
            try:
                progress[task] = status, self._results(task) if status is JobStatus.DONE else None
            except RemoteResultsError as error:
                # One unusable result must not hide the others.
                logger.warning("%s", error)
                progress[task] = status, None
        return progress

    def _fetch_result(self, batch_id: str, job_ids: list[str] | None) -> tuple[Results, ...]:
        return tuple(map(self._results, self._get_job_ids(batch_id) if job_ids is None else job_ids))


class _ResultsWithReasons(RemoteResults):
    """Pulser's own class says only that some result is missing."""

    def __getattr__(self, name: str) -> Any:
        try:
            return super().__getattr__(name)
        except RemoteResultsError as error:
            advice = "get_available_results() gives those of the jobs that have one."
            raise RemoteResultsError(f"{str(error.__cause__ or error).rstrip('.')}. {advice}") from None


def refuse_open_batch(is_open: bool, batch_id: str | None) -> None:
    if is_open or batch_id:
        raise NotImplementedError("a batch cannot stay open. To keep the QPU between submits, acquire() it.")


def _only_resource() -> QuantumResource:
    resources = QRMIService().resources()
    advice = "Name one: PulserQRMIConnection(QuantumResource(NAME, TYPE))."
    if not resources:
        raise ResourceNotFoundError(f"this job has no resource that is online. {advice}")
    if len(resources) > 1:
        raise InvalidInputError(f"this job has {', '.join(each.resource_id() for each in resources)}. {advice}")
    return resources[0]


def _build(sequence: Sequence[Any], params: JobParams) -> Sequence[Any]:
    variables = params.get("variables") or {}
    if sequence.is_parametrized() or sequence.is_register_mappable():
        return sequence.build(**variables)
    if variables:
        warnings.warn(f"the sequence has no variables, so {', '.join(variables)} will have no effect.", stacklevel=4)
    return sequence


def _shape(sequence: Sequence[Any]) -> tuple[tuple[Any, ...], int]:
    return tuple(sequence.register.qubit_ids), sequence.get_duration()
