"""Upstream's qrmi_config.json, and the providers that its dynamic entries describe."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from .._errors import ConfigError, UnsupportedResourceTypeError
from .files import read_json, with_lower_keys
from .opening import ACCOUNT, define, offers
from .resource import QuantumResource
from .values import TYPES, ResourceType, spelling_of

_FORM = '{"resources": [{"name": …, "type": …, "environment": {…}}]}'
_WITH_PROVIDER = (
    ResourceType.IBMQuantumSystem,
    ResourceType.IBMQiskitRuntimeService,
    ResourceType.IBMQuantumComputeService,
)


@dataclass(frozen=True)
class ResourceDef:
    """One entry of a `qrmi_config.json`."""

    name: str
    resource_type: ResourceType
    #: It describes an account, for a `ResourceProvider`.
    is_dynamic: bool
    environment: dict[str, str] = field(repr=False)


@dataclass(frozen=True)
class Config:
    """A `qrmi_config.json`."""

    resource_map: dict[str, ResourceDef]

    @staticmethod
    def load(path: str | os.PathLike[str]) -> Config:
        """Of two entries with one name, the last counts. No error quotes a value, since those are keys."""
        document = read_json(path, ConfigError)
        entries = _fields(document, str(path)).get("resources")
        if not isinstance(entries, list):
            raise ConfigError(f"{path} must have the form {_FORM}.")
        found = [_definition(entry, f"{path}: resource {number}") for number, entry in enumerate(entries, 1)]
        return Config({each.name: each for each in found})


class ResourceProvider:
    """The backends of one IBM account. `environment` is as for `QuantumResource.from_config`."""

    def __init__(self, resource_type: ResourceType, environment: Mapping[str, str]) -> None:
        self._kind, self._type, self._config = spelling_of(resource_type), resource_type, dict(environment)
        if resource_type not in _WITH_PROVIDER:
            raise UnsupportedResourceTypeError(f"{resource_type} has no provider. Only IBM's types have.")
        # It calls no vendor, and raises for a key that is missing.
        define(ACCOUNT, self._kind, self._config)

    def resources(self, filters: str | None = None) -> list[QuantumResource]:
        """Those that pass `filters`, such as "num_qubits=127&name=ibm_*", the least busy first."""
        return [self._open(name) for name in offers(self._kind, self._config, filters)]

    def least_busy(self, filters: str | None = None) -> QuantumResource | None:
        """The first that `resources` gives, or None."""
        return next(map(self._open, offers(self._kind, self._config, filters)), None)

    def _open(self, name: str) -> QuantumResource:
        return QuantumResource.from_config(name, self._type, self._config)


def _fields(value: Any, where: str) -> dict[str, Any]:
    try:
        return with_lower_keys(value) if isinstance(value, dict) else {}
    except ValueError as error:
        raise ConfigError(f"{where}: {error}") from None


def _definition(written: Any, where: str) -> ResourceDef:
    entry = _fields(written, where)
    if not all(isinstance(entry.get(key), str) for key in ("name", "type")):
        raise ConfigError(f'{where} needs a "name" and a "type", as in {_FORM}.')
    where = f"{where} ({entry['name']})"
    environment, is_dynamic = entry.get("environment", {}), entry.get("is_dynamic", False)
    if entry["type"].lower() not in TYPES:
        raise ConfigError(f'{where} has the unknown type "{entry["type"]}". Choose from {", ".join(TYPES)}.')
    if not isinstance(environment, dict):
        raise ConfigError(f'{where}: "environment" must be an object.')
    if not isinstance(is_dynamic, bool):
        raise ConfigError(f'{where}: "is_dynamic" must be true or false.')
    for key, value in environment.items():
        if not isinstance(value, str):
            raise ConfigError(f"{where}: {key} must be text, in quotes.")
    return ResourceDef(entry["name"], TYPES[entry["type"].lower()], is_dynamic, environment)
