"""The input files of `task_runner`. Their keys tell the kind of payload."""

from __future__ import annotations

from typing import Any

from ..._errors import InvalidInputError
from ..._upstream.files import read_json, with_lower_keys
from ..._upstream.payload import Payload, as_text

_FORMS = '{"program_id", "parameters"} for IBM, {"sequence", "job_runs"} for Pasqal, {"iqmjson", "job_type"} for IQM'


def read_payload(path: str) -> Payload:
    fields = read_json(path, InvalidInputError, object_pairs_hook=_each_key_once)
    try:
        if not isinstance(fields, dict):
            raise ValueError(f"it must be a JSON object: {_FORMS}.")
        return _payload(with_lower_keys(fields))
    except KeyError as error:
        raise InvalidInputError(f'{path} has no "{error.args[0]}". The forms are {_FORMS}.') from None
    except (TypeError, ValueError) as error:
        raise InvalidInputError(f"{path}: {error}") from None


def _payload(fields: dict[str, Any]) -> Payload:
    if fields.keys() & {"sequence", "job_runs"}:
        if type(fields["job_runs"]) is not int or fields["job_runs"] < 1:
            raise ValueError("job_runs must be a whole number, 1 or more.")
        return Payload.PasqalCloud(as_text(fields["sequence"]), fields["job_runs"])
    if fields.keys() & {"iqmjson", "job_type"}:
        return Payload.IQMServer(
            as_text(fields["iqmjson"]), fields["job_type"], fields.get("use_timeslot"), fields.get("tag")
        )
    if "human_qir" in fields:
        return Payload.AliceBobFelis(fields["human_qir"], as_text(fields["input_params"]))
    if "job_spec" in fields:
        return Payload.Oqtopus(as_text(fields["job_spec"]))
    if "pubs" in fields:
        raise ValueError('it has bare pubs. Wrap it in {"program_id": …, "parameters": …}, or use `qrun sample`.')
    parameters, program = fields["parameters"], fields["program_id"]
    # Otherwise "Shots" would be passed over in silence.
    parameters = with_lower_keys(parameters) if isinstance(parameters, dict) else parameters
    return Payload.QiskitPrimitive(as_text(parameters), program.lower() if isinstance(program, str) else program)


def _each_key_once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        keys = [key for key, _ in pairs]
        raise ValueError(f'"{next(key for key in keys if keys.count(key) > 1)}" is given twice.')
    return fields
