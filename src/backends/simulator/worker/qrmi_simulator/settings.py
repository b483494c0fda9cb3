"""What a payload says beside its pubs."""

from __future__ import annotations

import difflib
import json
import math
import warnings
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from .errors import BadInputError

# IBM's defaults.
_DEFAULT_SHOTS = 4096
_DEFAULT_PRECISION = 0.015625

_KEYS = {"sampler": ("shots",), "estimator": ("precision", "resilience_level")}
_COMMON_KEYS = ("pubs", "options", "version", "support_qiskit")
_USED_OPTIONS = ("default_shots", "default_precision", "seed_estimator", "simulator", "execution")
# These tune how hardware runs or corrects a circuit. A payload that has them still runs here, with a note in its log.
_HARDWARE_OPTIONS = ("dynamical_decoupling", "twirling", "resilience", "resilience_level", "experimental")


@dataclass(frozen=True)
class Settings:
    pubs: list[Any]
    shots: int
    precision: float
    seed: int | None
    #: Whether the result is to be in IBM's typed form, or the plain one.
    typed: bool


def read_json(payload: bytes) -> Any:
    try:
        # Given bytes, this would take UTF-16 too, in which the service has not counted the pubs and shots.
        return json.loads(payload.decode("utf-8-sig", "surrogatepass"))
    except (ValueError, RecursionError) as error:
        raise BadInputError(f"the payload is not JSON: {error}.") from None


def read_input(payload: bytes) -> dict[str, Any]:
    data = read_json(payload)
    if not isinstance(data, dict) or not isinstance(data.get("pubs"), list):
        raise BadInputError('the payload needs a list of pubs: {"pubs": […]}.')
    return data


def read_settings(payload: bytes, program: str) -> Settings:
    data = read_input(payload)
    _only(data, (*_COMMON_KEYS, *_KEYS[program]), f"a{'n' * (program == 'estimator')} {program} payload")
    if data.get("version") not in (None, 2):
        raise BadInputError('"version" must be 2.')
    if not isinstance(typed := _first(data.get("support_qiskit"), True), bool):
        raise BadInputError('"support_qiskit" must be true or false.')

    options = _section(data, "options")
    _only(options, (*_USED_OPTIONS, *_HARDWARE_OPTIONS), "options")
    simulator = _section(options, "simulator")
    # A noise model or a coupling map that was ignored would be a wrong result. Those come from the admin's config.
    _only(
        {key: value for key, value in simulator.items() if value is not None}, ("seed_simulator",), "options.simulator"
    )
    if _section(options, "execution").get("meas_type") not in (None, "classified"):
        raise BadInputError('the simulator has only the meas_type "classified".')
    if ignored := [key for key in _HARDWARE_OPTIONS if options.get(key) or data.get(key)]:
        warnings.warn(f"The simulator does not act on {', '.join(ignored)}.", stacklevel=1)

    seed = _first(simulator.get("seed_simulator"), options.get("seed_estimator"))
    if seed is not None and (type(seed) is not int or seed < 0):
        raise BadInputError(f"the seed must be a whole number of 0 or more, not {seed!r}.")
    shots = check_shots(_first(data.get("shots"), options.get("default_shots"), _DEFAULT_SHOTS))
    by_shots = 1 / math.sqrt(shots) if options.get("default_shots") else None
    precision = _first(data.get("precision"), by_shots, options.get("default_precision"), _DEFAULT_PRECISION)
    return Settings(data["pubs"], shots, check_precision(precision), seed, typed)


def check_shots(shots: Any) -> int:
    if type(shots) not in (int, float) or not 1 <= shots < 2**63 or shots != int(shots):
        raise BadInputError(f"shots must be a whole number above 0, not {repr(shots)[:40]}.")
    return int(shots)


def check_precision(precision: Any) -> float:
    if type(precision) not in (int, float) or not 0 <= precision < 1e100:
        raise BadInputError(f"precision must be a number of 0 or more, not {repr(precision)[:40]}.")
    return float(precision)


def _first(*values: Any) -> Any:
    return next((value for value in values if value is not None), None)


def _section(parent: dict[str, Any], key: str) -> dict[str, Any]:
    section = _first(parent.get(key), {})
    if not isinstance(section, dict):
        raise BadInputError(f'"{key}" must be an object.')
    return section


def _only(section: dict[str, Any], known: Collection[str], where: str) -> None:
    for key in section:
        if key not in known:
            close = difflib.get_close_matches(key.lower(), list(known), 1, 0.7)
            advice = f"Did you mean {close[0]}?" if close else f"The simulator takes {', '.join(known)}."
            raise BadInputError(f'unknown key "{key[:40]}" in {where}. {advice}')
