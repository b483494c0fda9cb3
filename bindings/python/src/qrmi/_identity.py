"""How the service learns who is calling. docs/protocol.md gives the steps."""

from __future__ import annotations

import os
import secrets
import time
from collections.abc import Callable
from typing import Any

import zmq
from zmq.utils import z85

from . import _munge
from ._errors import PermissionDeniedError, QrmiError, from_reply


class Introduction:
    """Ties a socket to this process's user. Over TCP that takes two requests after each handshake."""

    def __init__(
        self,
        socket: zmq.Socket[bytes],
        server_key: str | None,
        make_header: Callable[[str, dict[str, Any]], tuple[str, bytes]],
    ) -> None:
        #: Why the last try failed.
        self.rebuff: QrmiError | None = None
        self._socket = socket
        self._server_key = server_key
        self._make_header = make_header
        self._routing_id = secrets.token_hex(12).encode()
        self._awaited: tuple[str, str] | None = None
        self._retry_at: float | None = None
        _secure(socket, self._routing_id, server_key)

    def start(self) -> None:
        self._ask("hello", {})

    def stop(self) -> None:
        self._awaited = self._retry_at = None

    def retry_if_due(self) -> None:
        if self._retry_at is not None and time.monotonic() >= self._retry_at:
            self.start()

    def is_completed_by(self, reply: dict[str, Any]) -> bool:
        """Takes the next step, if this is the answer to the last."""
        if self._awaited is None or self._server_key is None or reply.get("id") != self._awaited[0]:
            return False
        op = self._awaited[1]
        self.stop()
        try:
            if "error" in reply:
                raise from_reply(reply["error"])
            if op == "authenticate":
                self.rebuff = None
                return True
            proof = _credential(self._routing_id, self._server_key, reply["result"]["munge_socket"])
            self._ask("authenticate", {"credential": proof})
        except QrmiError as error:
            self.rebuff, self._retry_at = error, time.monotonic() + 1
        return False

    def _ask(self, op: str, args: dict[str, Any]) -> None:
        request_id, header = self._make_header(op, args)
        self._awaited, self._retry_at = (request_id, op), None
        try:
            self._socket.send(header)
        except zmq.Again:
            self._retry_at = time.monotonic()


def _secure(socket: zmq.Socket[bytes], routing_id: bytes, server_key: str | None) -> None:
    """Over IPC the kernel tells the service whose routing id this is. Over TCP the link is only encrypted so far."""
    socket.setsockopt(zmq.ROUTING_ID, routing_id)
    if server_key is None:
        socket.setsockopt(zmq.PLAIN_USERNAME, b"qrmi")
        socket.setsockopt(zmq.PLAIN_PASSWORD, routing_id)
        return
    public, secret = zmq.curve_keypair()
    socket.setsockopt(zmq.CURVE_SERVERKEY, z85.encode(bytes.fromhex(server_key)))
    socket.setsockopt(zmq.CURVE_PUBLICKEY, public)
    socket.setsockopt(zmq.CURVE_SECRETKEY, secret)


def _credential(routing_id: bytes, server_key: str, munge_socket: str | None) -> str:
    """Munge's word for who this is, which is good for this one connection to this one service."""
    socket = os.environ.get("QRMI_MUNGE_SOCKET") or munge_socket
    try:
        return _munge.encode(socket, f"qrmi:1:{server_key}:{routing_id.decode()}".encode())
    except _munge.MungeError as error:
        message = f"over TCP the service needs munge to tell who you are, and {error}."
        raise PermissionDeniedError(message, "not_authenticated") from None
