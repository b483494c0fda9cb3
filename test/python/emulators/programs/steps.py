"""Lets a test call a program's functions, by lines of JSON on standard input and output."""

import json
import sys
import traceback


def serve(functions):
    for line in sys.stdin:
        name, *args = json.loads(line)
        try:
            reply = {"value": functions[name](*args)}
        except Exception:
            reply = {"traceback": traceback.format_exc()}
        print(json.dumps(reply, default=str), flush=True)


def error_of(action):
    try:
        action()
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    return None
