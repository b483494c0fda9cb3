"""A pub's parameter values, by the rules of Qiskit's BindingsArray."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qrmi._encoding import decode_array, type_of

from .errors import BadInputError, cause_of, plural


def read_values(value: Any, names: Sequence[str]) -> NDArray[np.float64]:
    """An array whose last axis runs over `names`. The axes before it are the sweep's."""
    if isinstance(value, dict) and type_of(value) is None:
        return _by_name(value, names)
    if value is None and not names:
        return np.zeros(0)
    array = _numbers([] if value is None else value)
    given = array.shape[-1] if array.ndim else 1
    if given == len(names) and array.ndim:
        return array
    # For a single parameter the last axis may be left out.
    if len(names) == 1 and given > 0:
        return array[..., np.newaxis]
    raise BadInputError(f"has {plural(len(names), 'parameter')} but {plural(given, 'value')}.")


def _by_name(values: dict[str, Any], names: Sequence[str]) -> NDArray[np.float64]:
    if unknown := sorted(values.keys() - set(names)):
        raise BadInputError(f'has a value for "{unknown[0]}", which is not one of its parameters.')
    if missing := [name for name in names if name not in values]:
        raise BadInputError(f'has no value for its parameter "{missing[0]}".')
    arrays = [_numbers(values[name]) for name in names]
    arrays = [array[..., 0] if array.shape[-1:] == (1,) else array for array in arrays]
    shape = broadcast([array.shape for array in arrays], "its named values")
    return np.stack([np.broadcast_to(array, shape) for array in arrays], axis=-1) if arrays else np.zeros(0)


def _numbers(value: Any) -> NDArray[np.float64]:
    try:
        array = decode_array(value["__value__"]) if type_of(value) == "ndarray" else np.array(value)
    except (ValueError, TypeError, EOFError, zlib.error) as error:
        cause = "their lists differ in length" if "inhomogeneous" in str(error) else cause_of(error)
        raise BadInputError(f"its values cannot be read: {cause}.") from error
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise BadInputError("has a value that is not a finite number.")
    return array.astype(np.float64)


def broadcast(shapes: Sequence[tuple[int, ...]], what: str) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        listed = " and ".join(map(str, dict.fromkeys(shapes)))
        raise BadInputError(f"{what} have the shapes {listed}, which do not broadcast.") from None
