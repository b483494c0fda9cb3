"""Upstream's payloads, and the program and bytes that the service takes for each."""

from __future__ import annotations

import json
import operator
from dataclasses import asdict, dataclass, field
from typing import Any, ClassVar

from .._errors import InvalidInputError, UnsupportedPayloadError

_PROGRAMS = {
    "sampler": "sampler",
    "estimator": "estimator",
    "executor": "executor",
    "noiselearner": "noise-learner",
    "noise-learner": "noise-learner",
}


class Payload:
    """What a task runs. Each kind is a subclass, such as `Payload.QiskitPrimitive(input, program_id)`."""

    QiskitPrimitive: ClassVar[type[_QiskitPrimitive]]
    PasqalCloud: ClassVar[type[_PasqalCloud]]
    AliceBobFelis: ClassVar[type[_AliceBobFelis]]
    IQMServer: ClassVar[type[_IQMServer]]
    Oqtopus: ClassVar[type[_Oqtopus]]

    def __init_subclass__(cls) -> None:
        if cls.__module__ == __name__:
            cls.__name__ = cls.__name__.removeprefix("_")
            cls.__qualname__ = f"Payload.{cls.__name__}"
            setattr(Payload, cls.__name__, cls)

    def _require(self, kind: type, *names: str, or_none: bool = False) -> None:
        for name in names:
            value = getattr(self, name)
            if not isinstance(value, kind) and not (or_none and value is None):
                advice = " Give it as JSON text, from json.dumps()." if isinstance(value, dict | list) else ""
                raise TypeError(f"{name} must be a {kind.__name__}, not a {type(value).__name__}.{advice}")


@dataclass(frozen=True)
class _QiskitPrimitive(Payload):
    """The JSON input of IBM's Sampler or Estimator."""

    input: str = field(repr=False)
    program_id: str

    def __post_init__(self) -> None:
        self._require(str, "input", "program_id")


@dataclass(frozen=True)
class _PasqalCloud(Payload):
    """A Pulser sequence, as JSON. It is also for Pasqal on site."""

    sequence: str = field(repr=False)
    job_runs: int

    def __post_init__(self) -> None:
        self._require(str, "sequence")
        object.__setattr__(self, "job_runs", operator.index(self.job_runs))


@dataclass(frozen=True)
class _AliceBobFelis(Payload):
    """No resource takes it."""

    human_qir: str = field(repr=False)
    input_params: str

    def __post_init__(self) -> None:
        self._require(str, "human_qir", "input_params")


@dataclass(frozen=True)
class _IQMServer(Payload):
    """An IQM job, as JSON."""

    iqmjson: str = field(repr=False)
    job_type: str
    use_timeslot: bool | None = None
    tag: str | None = None

    def __post_init__(self) -> None:
        self._require(str, "iqmjson", "job_type")
        self._require(bool, "use_timeslot", or_none=True)
        self._require(str, "tag", or_none=True)


@dataclass(frozen=True)
class _Oqtopus(Payload):
    """No resource takes it."""

    job_spec: str = field(repr=False)

    def __post_init__(self) -> None:
        self._require(str, "job_spec")


def encode(payload: Payload) -> tuple[str, bytes]:
    if isinstance(payload, _QiskitPrimitive):
        program = _PROGRAMS.get(payload.program_id)
        if program is None:
            known = "sampler, estimator, executor or noiselearner"
            raise InvalidInputError(f"program_id must be {known}, not {payload.program_id!r}.")
        keys = _require_object(payload.input, "input").keys()
        if program in ("sampler", "estimator") and "pubs" not in keys:
            advice = ' This is the form for task_runner: give only its "parameters".' if "parameters" in keys else ""
            raise InvalidInputError(f'the payload\'s input has no "pubs".{advice}')
        return program, payload.input.encode()
    if isinstance(payload, _PasqalCloud):
        _require_object(payload.sequence, "sequence")
        return "pulser", json.dumps(asdict(payload)).encode()
    if isinstance(payload, _IQMServer):
        return "iqm", json.dumps(asdict(payload)).encode()
    if isinstance(payload, Payload):
        raise UnsupportedPayloadError(
            f"this release has no type of resource that takes a {type(payload).__qualname__}."
        )
    raise TypeError(f"expected a Payload, such as Payload.QiskitPrimitive(input, program_id), not {type(payload)}.")


def decode(program: str, body: bytes) -> Payload:
    if program not in ("pulser", "iqm"):
        return _QiskitPrimitive(body.decode(), program)
    fields = json.loads(body)
    if program == "pulser":
        return _PasqalCloud(as_text(fields["sequence"]), fields["job_runs"])
    kind = fields.get("job_type") or "circuit"
    return _IQMServer(as_text(fields["iqmjson"]), kind, fields.get("use_timeslot"), fields.get("tag"))


def as_text(value: Any) -> str:
    """Files have some fields as JSON, or as text that holds it."""
    return value if isinstance(value, str) else json.dumps(value)


def _require_object(text: str, name: str) -> dict[str, Any]:
    try:
        value = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InvalidInputError(f"the payload's {name} is not JSON: {error}") from None
    if not isinstance(value, dict):
        twice = " It seems to have been encoded twice." if isinstance(value, str) else ""
        raise InvalidInputError(f"the payload's {name} must be a JSON object.{twice}")
    return value
