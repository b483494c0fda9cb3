"""This process's connections: made on first use, closed at exit, and left behind by a fork."""

from __future__ import annotations

import atexit
import os
import socket
import threading

from ._connection import Connection
from ._link import peer_of
from ._locate import Service

_lock = threading.Lock()
_connections: dict[Service, Connection] = {}
# A parent's connections are kept from the garbage collector: their ZeroMQ threads did not survive the fork.
_inherited: list[Connection] = []


def connection(service: Service) -> Connection:
    with _lock:
        if service not in _connections:
            parents = [each.standing for each in _inherited if each.service == service]
            _connections[service] = Connection(service, parents[-1] if parents else None)
        return _connections[service]


def _close_all() -> None:
    for each in list(_connections.values()):
        each.close()


def _after_fork() -> None:
    global _lock
    _lock = threading.Lock()
    peers = [each.peer for each in _connections.values() if each.peer]
    _inherited.extend(_connections.values())
    _connections.clear()
    if peers:
        _hang_up(peers)


def _hang_up(peers: list[object]) -> None:
    """The service takes an open socket for a living holder. If the child kept its copy, a killed parent's lease would
    last as long as the child."""
    # With a default timeout, merely looking at a socket would make it non-blocking for the parent too.
    timeout = socket.getdefaulttimeout()
    socket.setdefaulttimeout(None)
    null = os.open(os.devnull, os.O_RDWR)
    try:
        for descriptor in map(int, os.listdir("/dev/fd")):
            if peer_of(descriptor) in peers:
                os.dup2(null, descriptor, inheritable=False)
    finally:
        os.close(null)
        socket.setdefaulttimeout(timeout)


atexit.register(_close_all)
os.register_at_fork(after_in_child=_after_fork)
