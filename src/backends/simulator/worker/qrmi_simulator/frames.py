"""Messages on the pipes to the service. frames.ts describes them."""

from __future__ import annotations

import json
import struct
from typing import Any, BinaryIO

_PREFIX = struct.Struct(">II")


def read_frame(pipe: BinaryIO) -> tuple[dict[str, Any], bytes]:
    """Raises EOFError when the service has gone."""
    header_bytes, body_bytes = _PREFIX.unpack(_read(pipe, _PREFIX.size))
    return json.loads(_read(pipe, header_bytes)), _read(pipe, body_bytes)


def write_frame(pipe: BinaryIO, header: dict[str, Any], body: bytes = b"") -> None:
    text = json.dumps(header).encode()
    pipe.write(_PREFIX.pack(len(text), len(body)) + text)
    pipe.write(body)
    pipe.flush()


def _read(pipe: BinaryIO, count: int) -> bytes:
    data = pipe.read(count)
    if len(data) < count:
        raise EOFError
    return data
