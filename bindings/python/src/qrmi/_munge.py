"""Asks munged for a credential through its socket, as a container has neither `munge` nor libmunge."""

from __future__ import annotations

import errno
import socket
import struct
import time

_DEFAULT_SOCKET = "/var/run/munge/munge.socket.2"
_PATIENCE_SECONDS = 20
_MAX_REPLY_BYTES = 2**21

# Magic, version, type, tries so far, and the length of the rest.
_HEADER = struct.Struct("!IBBBI")
_MAGIC, _VERSION, _ENCODE, _ENCODED = 0x00606D4B, 4, 2, 3
# The daemon's own cipher, MAC, compression and time to live; no realm; any user and group may decode.
_TERMS = struct.pack("!BBBBIII", 1, 1, 1, 0, 0, 0xFFFFFFFF, 0xFFFFFFFF)


class MungeError(Exception):
    """Its text completes a sentence."""


def encode(path: str | None, payload: bytes) -> str:
    """A credential that names this process's user, as the kernel knows it outside any user namespace."""
    path = path or _DEFAULT_SOCKET
    body = _TERMS + struct.pack("!I", len(payload)) + payload
    try:
        reply = _exchange(path, _HEADER.pack(_MAGIC, _VERSION, _ENCODE, 0, len(body)) + body)
    except TimeoutError:
        raise MungeError(f"munge at {path} gave no answer in {_PATIENCE_SECONDS} s") from None
    except OSError as error:
        raise MungeError(
            f"munge cannot be reached at {path} ({errno.errorcode.get(error.errno or 0, error)})"
        ) from None

    rest = reply[_HEADER.size :]
    if len(rest) < 2 or _HEADER.unpack_from(reply) != (_MAGIC, _VERSION, _ENCODED, 0, len(rest)):
        raise MungeError(f"what answers at {path} is no munge that we know")
    fault, end = rest[0], 2 + rest[1]
    if fault:
        raise MungeError(f"munge says: {_text(rest[2:end]) or f'error {fault}'}")
    return _text(rest[end + 4 :])


def _exchange(path: str, request: bytes) -> bytes:
    """munged answers one request, and hangs up."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    with socket.socket(socket.AF_UNIX) as link:
        link.settimeout(_PATIENCE_SECONDS)
        while True:
            try:
                link.connect(path)
                break
            except BlockingIOError:
                # Its queue of connections is full.
                if time.monotonic() > deadline:
                    raise TimeoutError from None
                time.sleep(0.02)
        link.sendall(request, socket.MSG_NOSIGNAL)
        with link.makefile("rb") as stream:
            return stream.read(_MAX_REPLY_BYTES)


def _text(field: bytes) -> str:
    return field.rstrip(b"\0").decode(errors="replace").strip()
