"""The requests of all threads of a process, on one socket to the service."""

from __future__ import annotations

import contextlib
import itertools
import json
import os
import socket
import threading
import time
from collections import deque
from typing import Any

import zmq

from ._call import Call
from ._errors import ConfigError, InvalidInputError, QrmiError, ServiceUnavailableError, from_reply
from ._limits import UNASKED_BYTES, require_size
from ._link import Link
from ._locate import Service, ensure_embedded

PROTOCOL_VERSION = 1
_MAX_HEADER_BYTES = 64 * 1024

# How long a release or a cancel may keep its caller waiting.
_FAREWELL_SECONDS = 5.0

# As plain numbers, since each use of pyzmq's enums costs as much as the call that it is for.
_READABLE, _MORE_FOLLOWS, _HAS_MORE = int(zmq.POLLIN), int(zmq.SNDMORE), int(zmq.RCVMORE)


class Connection:
    """A thread of its own owns the socket. Each time that connects, every unanswered request is sent again."""

    def __init__(self, service: Service, standing: dict[str, tuple[str, dict[str, Any]]] | None = None) -> None:
        self.service = service
        #: Requests whose effect a restarted service may have forgotten.
        self.standing = dict(standing or {})
        self._first_patience = _seconds("QRMI_CONNECT_SECONDS", 10)
        self._later_patience = _seconds("QRMI_RECONNECT_SECONDS", 300)
        self._closed = False
        self._next_start = 0.0
        self._ids = itertools.count(1)
        self._lock = threading.Lock()
        self._pending: dict[str, Call] = {}
        self._unsent: deque[Call] = deque()
        #: Refused for now, each with the time to send it again.
        self._later: deque[tuple[float, Call]] = deque()

        self._link = Link(service, self._header, self._send_all_again)
        self._socket = self._link.socket
        self._doorbell, self._ring = socket.socketpair()
        self._ring.setblocking(False)
        self._thread = threading.Thread(target=self._serve, name="qrmi", daemon=True)
        self._thread.start()

    @property
    def peer(self) -> object:
        return self._link.peer

    @property
    def is_quiet(self) -> bool:
        """Whether every request has been answered."""
        return not self._pending

    def send(self, op: str, args: dict[str, Any], body: bytes | None = None, *, insistent: bool = False) -> Call:
        call = self.draft(op, args, body, insistent=insistent)
        self.post(call)
        return call

    def draft(self, op: str, args: dict[str, Any], body: bytes | None = None, *, insistent: bool = False) -> Call:
        """A request for `post`."""
        if body and len(body) > UNASKED_BYTES:
            require_size(len(body), self.call("hello", {}))
        request_id, header = self._header(op, args)
        if len(header) > _MAX_HEADER_BYTES:
            raise InvalidInputError(f"the arguments of {op} are too long.", "bad_request")
        return Call(request_id, [header] if body is None else [header, body], insistent)

    def post(self, *calls: Call) -> None:
        """Sends them in this order. Together they wake each thread on their way only once."""
        with self._lock:
            if self._closed:
                raise ServiceUnavailableError("the connection to the service is closed.")
            for call in calls:
                self._pending[call.id] = call
                self._unsent.append(call)
        self._wake()

    def call(self, op: str, args: dict[str, Any], body: bytes | None = None) -> Any:
        call = self.send(op, args, body)
        try:
            return call.get()
        finally:
            self.forget(call)

    def establish(self, op: str, args: dict[str, Any]) -> Any:
        """A call that is made again, ahead of all others, after each reconnection."""
        key = json.dumps([op, args], sort_keys=True)
        is_new = key not in self.standing
        self.standing[key] = (op, args)
        try:
            return self.call(op, args)
        except QrmiError:
            if is_new:
                self.standing.pop(key, None)
            raise

    def reach(self) -> None:
        """Waits for the first contact, which may take the start of the embedded service."""
        if not self._link.ever_connected:
            self.call("hello", {})

    def forget(self, call: Call) -> None:
        """Stops sending it and listening for its answer. It does not undo the request."""
        with self._lock:
            self._pending.pop(call.id, None)

    def let_go(self, op: str, args: dict[str, Any]) -> None:
        """Sends a release or a cancel. If the service is away it stays pending, and the caller is not kept waiting:
        dropped, it would leave a QPU held for as long as this process lives."""
        with contextlib.suppress(QrmiError):
            call = self.send(op, args, insistent=True)
            while self._link.away_since is None and time.monotonic() < call.since + _FAREWELL_SECONDS:
                if call.wait(0.05):
                    return

    def close(self) -> None:
        """Ends this process's leases at once, rather than a few seconds later when the service misses it."""
        # The service may exit on this word, and must not be started again only to hear it twice.
        self._next_start = float("inf")
        if self._link.away_since is None:
            self.let_go("goodbye", {})
        self._closed = True
        self._wake()
        self._thread.join(1)

    def _header(self, op: str, args: dict[str, Any]) -> tuple[str, bytes]:
        request_id = str(next(self._ids))
        return request_id, json.dumps({"v": PROTOCOL_VERSION, "id": request_id, "op": op, "args": args}).encode()

    def _queue(self, call: Call) -> None:
        with self._lock:
            self._unsent.append(call)
        self._wake()

    def _queue_later(self, call: Call) -> None:
        self._later.append((time.monotonic() + 1, call))

    def _wake(self) -> None:
        # A full buffer means that it has been woken already.
        with contextlib.suppress(BlockingIOError):
            self._ring.send(b"!")

    def _serve(self) -> None:
        doorbell = self._doorbell.fileno()
        sources = [(source, _READABLE) for source in (self._socket, self._link.monitor, doorbell)]
        reason = "the connection to the service is closed."
        try:
            while not self._closed:
                busy = self._unsent if self._link.away_since is None else self._pending or self._link.retry_at
                ready: dict[object, int] = dict(zmq.zmq_poll(sources, 100 if busy or self._later else -1))
                if doorbell in ready:
                    self._doorbell.recv(4096)
                if self._socket in ready:
                    self._receive()
                if self._link.monitor in ready:
                    self._link.follow()
                self._link.retry_if_due()
                while self._later and self._later[0][0] <= time.monotonic():
                    self._queue(self._later.popleft()[1])
                if self._link.away_since is None and self._unsent:
                    self._flush()
                elif self._link.away_since is not None and self._pending:
                    self._while_away(self._link.away_since)
        except Exception as error:
            reason = f"the connection to the service broke: {error!r}"
        finally:
            with self._lock:
                self._closed = True
            for call in self._calls():
                self._fail(call, ServiceUnavailableError(reason))
            self._link.close()

    def _receive(self) -> None:
        header, rest = json.loads(self._socket.recv().decode()), []
        while self._socket.get(_HAS_MORE):
            rest.append(self._socket.recv(copy=False).buffer)
        call = self._pending.get(header.get("id"))
        if call is None:
            self._link.hear(header)
            return
        if "progress" in header:
            call.progress = header["progress"]
        elif "part" in header:
            call.add_part(rest[0], **header["part"])
        elif call.is_stale(header):
            return
        elif call.lacks_parts(header):
            call.give_up_parts()
            self._queue(call)
        elif call.insistent and header.get("error", {}).get("code") == "storage_failed":
            self._queue_later(call)
        elif header.get("error", {}).get("retry"):
            call.progress = f"waiting: you are at the limit {header['error'].get('limit')}"
            self._queue_later(call)
        elif "error" in header:
            self._fail(call, from_reply(header["error"]))
        elif "result" in header:
            self.forget(call)
            call.finish(header["result"], rest[0] if rest else None, in_parts="parts" in header)

    def _send_all_again(self) -> None:
        headers = [self._header(op, args) for op, args in list(self.standing.values())]
        with self._lock:
            self._pending = {each: Call(each, [header], False) for each, header in headers} | self._pending
            self._unsent = deque(self._pending.values())

    def _flush(self) -> None:
        # A send fails if the connection has just gone. The request is then sent when it is back.
        with contextlib.suppress(zmq.Again):
            while self._unsent:
                if self._unsent[0].id in self._pending:
                    *leading, last = self._unsent[0].frames
                    for frame in leading:
                        self._socket.send(frame, _MORE_FOLLOWS)
                    self._socket.send(last)
                self._unsent.popleft()

    def _while_away(self, away_since: float) -> None:
        named = self.service.endpoint is not None
        if not named and time.monotonic() >= self._next_start:
            try:
                self._link.connect(ensure_embedded(self.service.home, by_name=bool(self.standing)))
            except QrmiError as error:
                for call in self._calls():
                    if not call.insistent:
                        self._fail(call, error)
            self._next_start = time.monotonic() + 1
        self._link.introduction.retry_if_due()
        rebuff = self._link.introduction.rebuff
        patience = self._first_patience if named and not self._link.ever_connected else self._later_patience
        with_key = ", with its key" if self.service.key else ""
        advice = f" Check that it is running, and that QRMI_ENDPOINT is right{with_key}." if named else ""
        for call in self._calls():
            waited = time.monotonic() - max(away_since, call.since)
            if waited > 1:
                call.progress = f"waiting for the service at {self._link.endpoint}"
            # A program that has been let in before sits out a fault of munge's.
            if (waited > patience or (rebuff and not self._link.ever_connected)) and not call.insistent:
                message = f"no service has answered at {self._link.endpoint} for {patience:g} s.{advice}"
                if self._link.is_turned_away:
                    message = f"the service at {self._link.endpoint} has turned this program away for {patience:g} s."
                    message += " You are past max_connections, or it is out of open files."
                    message += " End some of your programs, or ask your admin."
                self._fail(call, rebuff or ServiceUnavailableError(message))

    def _calls(self) -> list[Call]:
        with self._lock:
            return list(self._pending.values())

    def _fail(self, call: Call, error: Exception) -> None:
        self.forget(call)
        call.finish(error=error)


def _seconds(name: str, default: float) -> float:
    with contextlib.suppress(ValueError):
        if (seconds := float(os.environ.get(name) or default)) >= 0:
            return seconds
    raise ConfigError(f'{name} must be a number of seconds, not "{os.environ[name]}".')
