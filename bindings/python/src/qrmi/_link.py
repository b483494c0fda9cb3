"""A socket to the service that connects again by itself, and says each time whose it is."""

from __future__ import annotations

import contextlib
import socket
import struct
import time
from collections.abc import Callable
from typing import Any

import zmq

from ._errors import ConfigError
from ._identity import Introduction
from ._locate import Service

# The first frame of a monitor's message. pyzmq's reader for it would load asyncio and ssl.
_EVENT = struct.Struct("=hi")

# The reasons for these are in docs/protocol.md, under "Writing a client".
_OPTIONS = {
    zmq.IMMEDIATE: 1,
    zmq.SNDHWM: 0,
    zmq.RCVHWM: 0,
    zmq.SNDTIMEO: 200,
    zmq.LINGER: 0,
    zmq.RECONNECT_IVL: 50,
    zmq.RECONNECT_IVL_MAX: 500,
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: 2,
    zmq.TCP_KEEPALIVE_INTVL: 2,
    zmq.TCP_KEEPALIVE_CNT: 3,
    zmq.TCP_MAXRT: 8000,
}


class Link:
    """Only one thread may call its methods. That polls `socket` and `monitor`."""

    def __init__(
        self,
        service: Service,
        make_header: Callable[[str, dict[str, Any]], tuple[str, bytes]],
        on_ready: Callable[[], None],
    ) -> None:
        #: The service's address as the kernel reports it, by which a forked child knows the socket.
        self.peer: object = None
        self.endpoint: str | None = None
        #: None while connected and known to the service.
        self.away_since: float | None = time.monotonic()
        self.ever_connected = False
        #: A full service refuses a handshake, and after that ZeroMQ would never try again.
        self.retry_at: float | None = None
        #: The last handshake that came to an end was refused.
        self.is_turned_away = False
        self._needs_introduction = service.key is not None
        self._on_ready = on_ready
        self._context = zmq.Context()
        self.socket = self._context.socket(zmq.DEALER)
        self.introduction = Introduction(self.socket, service.key, make_header)
        for option, value in _OPTIONS.items():
            self.socket.setsockopt(option, value)
        events = zmq.EVENT_CONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        self.monitor = self.socket.get_monitor_socket(events | zmq.EVENT_HANDSHAKE_FAILED_AUTH)
        if service.address:
            try:
                self.connect(service.address)
            except zmq.ZMQError as error:
                self._context.destroy()
                raise ConfigError(f"cannot connect to {service.address}: {error}") from None

    def hear(self, header: dict[str, Any]) -> None:
        """For an answer that no request is waiting for."""
        if self.introduction.is_completed_by(header):
            self._begin()

    def follow(self) -> None:
        """Acts on the monitor's next event."""
        event, value = _EVENT.unpack(self.monitor.recv_multipart()[0])
        if event == zmq.EVENT_CONNECTED:
            self.peer = peer_of(value) or self.peer
        elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            if self._needs_introduction:
                self.introduction.start()
            else:
                self._begin()
        elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            self.retry_at, self.is_turned_away = time.monotonic() + 1, True
        else:
            self.introduction.stop()
            if self.away_since is None:
                self.away_since = time.monotonic()

    def connect(self, endpoint: str) -> None:
        if endpoint != self.endpoint:
            if self.endpoint:
                self.socket.disconnect(self.endpoint)
            self.socket.connect(endpoint)
            self.endpoint = endpoint

    def retry_if_due(self) -> None:
        if self.retry_at is None or time.monotonic() < self.retry_at:
            return
        self.retry_at = None
        if self.endpoint and self.away_since is not None:
            with contextlib.suppress(zmq.ZMQError):
                self.socket.disconnect(self.endpoint)
            self.socket.connect(self.endpoint)

    def close(self) -> None:
        self._context.destroy()

    def _begin(self) -> None:
        self.away_since, self.ever_connected, self.is_turned_away = None, True, False
        self._on_ready()


def peer_of(descriptor: int) -> object:
    """The address that a descriptor is connected to, or None if it is not a connected socket."""
    try:
        borrowed = socket.socket(fileno=descriptor)
    except OSError:
        return None
    try:
        return borrowed.getpeername()
    except OSError:
        return None
    finally:
        borrowed.detach()
