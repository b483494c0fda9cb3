"""Reads each [kind, path] of its input as the package does, and prints what came of them."""

import json
import os
import sys
from pathlib import Path

from qrmi import QrmiError
from qrmi._locate import locate
from qrmi._saved_accounts import SavedAccounts
from qrmi._text import read_text
from qrmi._upstream.config import Config
from qrmi._upstream.values import spelling_of
from qrmi.tools.task_runner.envelope import read_payload
from qrmi.tools.task_runner.main import _load_dotenv


def endpoint(path):
    os.environ["QRMI_CONFIG_DIR"] = os.path.dirname(path)
    return locate().endpoint


def config(path):
    (found,) = Config.load(path).resource_map.values()
    return [found.name, spelling_of(found.resource_type), found.environment["QRMI_IQM_ISA_ENDPOINT"]]


def accounts(path):
    return {name: each["token"] for name, each in SavedAccounts.saved_accounts(filename=path).items()}


def payload(path):
    found = read_payload(path)
    given = json.loads(found.input)
    return [found.program_id, given["shots"], given["pubs"][0].split("\n")[-1]]


def dotenv(path):
    os.chdir(Path(path).parent)
    _load_dotenv()
    return os.environb.pop(b"WHO", b"").decode()


def text(path):
    return read_text(path, QrmiError)


def outcome(kind, path):
    try:
        return {"value": globals()[kind](os.fsdecode(path.encode()))}
    except QrmiError as error:
        # A cause could hold the file's text, and so a key.
        message = "it kept its cause" if error.__context__ else str(error)
        return {"error": message.encode(errors="surrogateescape").decode()}


json.dump([outcome(*each) for each in json.load(sys.stdin.buffer)], sys.stdout)
