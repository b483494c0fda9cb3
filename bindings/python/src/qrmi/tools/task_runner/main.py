"""task_runner NAME INPUT [OUTPUT]: runs one task on one of the job's QPUs."""

from __future__ import annotations

import argparse
import io
import logging
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path
from types import FrameType

from dotenv import load_dotenv

from ..._errors import InvalidInputError, QrmiError, ResourceNotFoundError, UnsupportedResourceTypeError
from ..._harmless import logger_named
from ..._text import COMMENT_WORDS, guessed_in, read_text
from ..._upstream.job import get_job_qpu_resources_and_types
from ..._upstream.resource import QuantumResource
from ..._upstream.values import TYPES
from .envelope import read_payload

logger = logger_named(__name__)


class _Signalled(BaseException):
    def __init__(self, number: int) -> None:
        self.number = number


class App:
    """One run of the command."""

    RESOURCE_TYPE_MAP = TYPES

    def __init__(self, name: str, input_filename: str, output_filename: str | None) -> None:
        self._name, self._input, self._output = name, input_filename, output_filename
        self._task_id: str | None = None
        self._is_running = True

    @property
    def is_running(self) -> bool:
        return self._is_running

    @property
    def task_id(self) -> str | None:
        return self._task_id

    def run(self) -> None:
        """Raises a `QrmiError` unless the result has been written. An interrupt stops the task."""
        try:
            payload = read_payload(self._input)
            if self._output:
                _require_writable(self._output, self._input)
            qpu = self._open()
            task = self._task_id = qpu.task_start(payload)
            try:
                logger.info("Task ID: %s", task)
                qpu.task_wait(task)
            except (_Signalled, KeyboardInterrupt):
                qpu.task_stop(task)
                raise
            self._deliver(qpu.task_result(task).value, " --embedded" if qpu._is_own else "")
        finally:
            self._is_running = False

    def _open(self) -> QuantumResource:
        kinds = {name.strip(): kind.strip() for name, kind in zip(*get_job_qpu_resources_and_types(), strict=True)}
        if self._name not in kinds:
            raise ResourceNotFoundError(f"{self._name} is not one of this job's QPUs ({', '.join(kinds) or 'none'}).")
        if kinds[self._name] not in self.RESOURCE_TYPE_MAP:
            raise UnsupportedResourceTypeError(f'{self._name} has the unknown type "{kinds[self._name]}".')
        return QuantumResource(self._name, self.RESOURCE_TYPE_MAP[kinds[self._name]])

    def _deliver(self, result: str, flag: str) -> None:
        try:
            if self._output:
                Path(self._output).write_text(result, encoding="utf-8")
            else:
                # JSON is UTF-8, and the locale may lack a register's letters.
                if isinstance(sys.stdout, io.TextIOWrapper):
                    sys.stdout.reconfigure(encoding="utf-8")
                print(result, flush=True)
        except OSError as error:
            advice = f"The result is kept: `qrun result {self._task_id} out/{flag}` fetches it."
            raise QrmiError(f"cannot write {self._output or 'the result'}: {error.strerror}. {advice}") from None


def run() -> None:
    parser = argparse.ArgumentParser(prog="task_runner", description="Runs one task on one of the job's QPUs.")
    parser.add_argument("name", help="the QPU")
    parser.add_argument("input", help="a JSON file with the payload")
    parser.add_argument("output", nargs="?", help="the file for the result, in place of standard output")
    parser.add_argument("-o", "--output", dest="named_output", metavar="FILE", help="the same")
    args = parser.parse_args()
    if args.output and args.named_output:
        parser.error("the output file is given twice")
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, _interrupt)
    try:
        _load_dotenv()
        _set_up_logging()
        App(args.name, args.input, args.output or args.named_output).run()
    except QrmiError as error:
        sys.exit(f"task_runner: {error}")
    except _Signalled as stop:
        # A shell or a scheduler must see the signal as the cause.
        signal.signal(stop.number, signal.SIG_DFL)
        os.kill(os.getpid(), stop.number)


def _interrupt(number: int, _: FrameType | None) -> None:
    raise _Signalled(number)


def _load_dotenv() -> None:
    """The nearest .env above the working folder, or else above this Python. Another user's could send a key astray."""
    starts = [Path(sys.prefix)]
    with suppress(OSError):
        starts.insert(0, Path.cwd())
    for file in (folder / ".env" for start in starts for folder in (start, *start.parents)):
        if os.path.isfile(file) and file.stat().st_uid == os.getuid():
            text = read_text(file, InvalidInputError, lambda text: guessed_in(text, COMMENT_WORDS))
            try:
                # Variables get the same bytes in any locale.
                load_dotenv(stream=io.StringIO(os.fsdecode(text.encode())))
            except ValueError:
                raise InvalidInputError(f"{file} has a name or a value that no variable can have.") from None
            return


def _set_up_logging() -> None:
    """Scripts read the task's id and its result from standard output, so news of a wait goes to standard error."""
    form = "%(asctime)s %(levelname)s %(message)s"
    logging.basicConfig(stream=sys.stderr, level=_log_level(), format=form)
    handler = logging.StreamHandler(sys.stdout)
    handler.setFormatter(logging.Formatter(form))
    logger.addHandler(handler)
    logger.propagate = False


def _log_level() -> int:
    """From how often srun was given --verbose or --quiet."""
    with suppress(ValueError):
        verbosity = int(os.environ.get("SRUN_DEBUG", ""))
        return logging.ERROR if verbosity == 2 else logging.DEBUG if verbosity >= 4 else logging.INFO
    return logging.INFO


def _require_writable(output: str, source: str) -> None:
    """Before any QPU time is spent. It leaves an earlier result as it is."""
    folder = os.path.dirname(output) or "."
    if os.path.isdir(output) or output.endswith("/"):
        cause = "it is a folder"
    elif os.path.exists(output) and os.path.samefile(output, source):
        cause = "it is the input"
    elif not os.path.isdir(folder):
        cause = f"there is no folder {folder}"
    elif not os.access(output if os.path.exists(output) else folder, os.W_OK):
        cause = "permission is denied"
    else:
        return
    raise InvalidInputError(f"cannot write the result to {output}: {cause}.")


if __name__ == "__main__":
    run()
