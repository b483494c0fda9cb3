"""Keeps the text of vendors and other users from forging a line of a log, or steering a terminal."""

from __future__ import annotations

import logging
import re

_OBEYED = re.compile(r"[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]")


def one_line(text: str) -> str:
    return _OBEYED.sub("\ufffd", re.sub(r"\r?\n|\t", " ", text))


def _flatten(record: logging.LogRecord) -> bool:
    message = record.getMessage()
    if _OBEYED.search(message):
        record.msg, record.args = one_line(message), ()
    return True


def logger_named(name: str) -> logging.Logger:
    """In place of `logging.getLogger`, since a logger's filter does not see its children's records."""
    logger = logging.getLogger(name)
    logger.addFilter(_flatten)
    return logger
