"""A resource's documents, and what checks circuits against them."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

from ._errors import UnsupportedPayloadError
from ._fit import Fit
from ._locate import Service
from ._process import connection
from ._resource import Resource, to_resource, user_variables
from ._target import build_target

# A gate that has broken since then is refused by the vendor, and one that has been mended leads to a new look.
_FRESH_SECONDS = 300

_fits: dict[tuple[Service, str], tuple[float, Fit, Resource]] = {}


def fetch_documents(service: Service, resource: Resource) -> tuple[Resource, dict[str, Any]]:
    """The resource as it is known after its vendor has been asked, and the arguments of `build_target`."""
    reply = connection(service).call("resource.target", {"resource": resource.name, **user_variables(resource)})
    documents = {part: reply[part] for part in ("configuration", "properties")}
    return to_resource(reply["resource"], resource.account), documents


def require_circuits(resource: Resource) -> None:
    if "sampler" in resource.programs:
        return
    ways = {"pulser": "qrmi.pulser or qrmi.primitives.pasqal", "iqm": "qrmi.qiskit_iqm"}
    advice = "".join(f" Use {ways[program]}." for program in resource.programs if program in ways)
    kinds = " or ".join(resource.programs)
    message = f"{resource.name} ({resource.type}) takes {kinds} payloads, not a Sampler's or an Estimator's pubs."
    raise UnsupportedPayloadError(message + advice)


def device_of(service: Service, resource: Resource, *, anew: bool = False) -> tuple[Fit, Resource]:
    key = (service, resource.name)
    known = _fits.get(key)
    if anew or known is None or time.monotonic() > known[0]:
        resource, documents = fetch_documents(service, resource)
        fit = Fit(resource.name, build_target(**documents, fractional_gates=True))
        known = _fits[key] = (time.monotonic() + _FRESH_SECONDS, fit, resource)
    return known[1], replace(known[2], account=resource.account)
