"""What the Pulser connection and the Sampler both need of a Pasqal resource: its devices, limits and counts."""

from __future__ import annotations

import json
from functools import lru_cache
from numbers import Integral
from typing import Any

from pulser.abstract_repr import deserialize_device
from pulser.devices import Device
from pulser.exceptions.serialization import DeserializeDeviceError

from .. import InvalidInputError, QrmiError, QuantumResource, ResourceType
from .._harmless import logger_named

logger = logger_named("qrmi.pulser")

# Pulser checks the text against a schema, which would take longer than the rest of a submit.
_device = lru_cache(maxsize=16)(deserialize_device)


class NoCountsError(QrmiError):
    """A task has completed, and what the vendor gave for it is unusable."""


def require_pasqal(qrmi: QuantumResource) -> None:
    if qrmi.resource_type() not in (ResourceType.PasqalCloud, ResourceType.PasqalLocal):
        kind = f"{qrmi.resource_id()} is of {qrmi.resource_type()}"
        raise InvalidInputError(f"{kind}, and Pulser's sequences run only on PasqalCloud and PasqalLocal.")


def read_devices(qrmi: QuantumResource) -> dict[str, Device]:
    """By Pasqal's name for each. One that this Pulser cannot read is left out, with a warning in the log."""
    devices: dict[str, Any] = {}
    for entry in json.loads(qrmi.target().value):
        try:
            devices[entry["device_type"]] = _device(entry["specs"])
        except DeserializeDeviceError as error:
            cause = str(error.__cause__ or error).partition("\n")[0]
            logger.warning("Pulser cannot read the device %s (%s). Try a newer Pulser.", entry["device_type"], cause)
    return devices


def to_runs(what: str, runs: object, most: int | None) -> int:
    if isinstance(runs, bool) or not isinstance(runs, Integral) or int(runs) < 1:
        raise InvalidInputError(f"{what} must be a whole number above 0, not {runs!r}.")
    if most is not None and int(runs) > most:
        raise InvalidInputError(f"{what} are {runs}, and the device takes at most {most}. Split them among jobs.")
    return int(runs)


def read_counts(task: str, text: str) -> dict[str, int]:
    """The first character of a key is the register's first atom."""
    try:
        counts: dict[str, int] = json.loads(text)["counter"]
        is_sound = bool(counts) and all(count == int(count) >= 0 for count in counts.values())
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError):
        is_sound = False
    if not is_sound:
        raise NoCountsError(f"the result of task {task} holds no counts: {text[:200]}")
    return {bits: int(count) for bits, count in counts.items()}
