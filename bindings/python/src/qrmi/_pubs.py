"""Turns pubs into the payload that a resource takes."""

from __future__ import annotations

import json
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.primitives import DataBin

from ._checked import checked
from ._circuit import names_of, portable, qpy_of, values_for
from ._containers import EstimatorPub, SamplerPub
from ._encoding import encode_array, pack, typed
from ._errors import InvalidInputError
from ._locate import Service
from ._resource import Resource


def with_names(pub: Any, place: int) -> Any:
    """The pub, with a list of values at `place` keyed by names. Qiskit keys it by parameters, at twice the cost."""
    if not (isinstance(pub, tuple) and len(pub) > place and isinstance(pub[0], QuantumCircuit)):
        return pub
    if not isinstance(pub[place], np.ndarray | list):
        return pub
    return (*pub[:place], {names_of(pub[0]): pub[place]}, *pub[place + 1 :])


def encode_pubs(service: Service, resource: Resource, pubs: Sequence[SamplerPub | EstimatorPub]) -> list[list[Any]]:
    """Raises for a pub that does not fit the resource."""
    return [_encode_pub(service, resource, index, pub) for index, pub in enumerate(pubs)]


def payload_of(encoded: list[list[Any]], options: Mapping[str, Any]) -> bytes:
    within = dict(options)
    # IBM takes it beside the options, and refuses it among them.
    beside = {name: within.pop(name) for name in ("resilience_level",) if name in within}
    document = {"pubs": encoded, "options": within, **beside, "version": 2, "support_qiskit": True}
    return json.dumps(document, default=plain).encode()


def check_registers(pubs: Sequence[SamplerPub]) -> None:
    for pub in pubs:
        # Raises for a register with a name that a result cannot have, before any QPU time is spent on it.
        DataBin(**{register.name: None for register in pub.circuit.cregs}, shape=())
    if any(not pub.circuit.cregs for pub in pubs):
        message = "A circuit has no output classical registers, so its result will be empty. Add measurements."
        warnings.warn(message, UserWarning, stacklevel=3)


def plain(value: Any) -> Any:
    """Options are often computed with NumPy."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(
        f"an option holds a {type(value).__name__}, which cannot be sent. Give plain numbers, lists and dicts."
    )


def _encode_pub(service: Service, resource: Resource, index: int, pub: SamplerPub | EstimatorPub) -> list[Any]:
    bindings = pub.parameter_values
    if not resource.needs_transpiling:
        packed, array = _for_any_gates(pub, resource)
    elif isinstance(pub, EstimatorPub) and pub.precision == 0 and resource.type != "simulator":
        raise InvalidInputError(f"pub {index}: {resource.name} cannot give exact values. Give a precision above 0.")
    else:
        packed, array = checked(service, resource, index, pub.circuit, bindings)
    circuit = typed("QuantumCircuit", packed)
    values = encode_array(array) if bindings.num_parameters or bindings.shape else None
    if isinstance(pub, SamplerPub):
        return [circuit, values, int(pub.shots or 1024)]
    return [circuit, pub.observables.tolist(), values, float(pub.precision)]


def _for_any_gates(pub: SamplerPub | EstimatorPub, resource: Resource) -> tuple[str, NDArray[np.float64]]:
    bindings = pub.parameter_values
    try:
        circuit = portable(pub.circuit, resource)
    except InvalidInputError:
        if bindings.size != 1 or not bindings.num_parameters:
            raise
        # Some gates have no form until they are bound, which for a single point can be done here.
        circuit = portable(bindings.bind(pub.circuit, (0,) * bindings.ndim), resource)
    names = names_of(pub.circuit)
    array = values_for(names, bindings) if names else np.empty((*bindings.shape, 0))
    if circuit is not pub.circuit:
        columns = {name: index for index, name in enumerate(names)}
        array = array[..., [columns[name] for name in names_of(circuit)]]
    return pack(qpy_of(circuit, resource)), array
