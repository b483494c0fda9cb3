"""The one limit that a client has to keep itself: ZeroMQ hangs up on a frame that is too long, without a word."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ._errors import from_reply

#: Every service reads a payload of this size far enough to refuse it by name. For a larger one, a client asks first.
UNASKED_BYTES = 2**20
_NAME = "max_payload_bytes"
#: For a service that states no limits.
_MOST_BYTES = 500 * 2**20


def require_size(size: int, hello: Mapping[str, Any]) -> None:
    most = hello.get("limits", {}).get(_NAME) or _MOST_BYTES
    if size > most:
        message = f"the payload has {size} bytes, and the limit is {_NAME}={most}. Split it into several tasks."
        raise from_reply({"code": "limit_exceeded", "message": message, "limit": _NAME})
