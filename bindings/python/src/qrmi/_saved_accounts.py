"""The file in which qiskit-ibm-runtime keeps accounts. Both packages can read what the other has saved."""

from __future__ import annotations

import json
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ._errors import ConfigError, InvalidInputError
from ._text import as_stored
from ._upstream.files import read_json, with_lower_keys

#: By channel.
DEFAULT_NAMES = {"ibm_quantum_platform": "default-ibm-quantum-platform", "ibm_cloud": "default-ibm-cloud"}


class SavedAccounts:
    """QiskitRuntimeService's methods for that file."""

    @staticmethod
    def save_account(
        token: str | None = None,
        url: str | None = None,
        instance: str | None = None,
        channel: str | None = None,
        filename: str | None = None,
        name: str | None = None,
        *,
        overwrite: bool | None = False,
        set_as_default: bool | None = None,
        region: str | None = None,
        plans_preference: list[str] | None = None,
        tags: list[str] | None = None,
    ) -> None:
        """Writes an account to IBM's file, which both packages read."""
        channel = _channel(channel)
        if not (isinstance(token, str) and token.strip()):
            raise InvalidInputError("an account needs token=, which is an IBM Cloud API key.")
        file, name = accounts_file(filename), name or DEFAULT_NAMES[channel]
        saved = read_saved(file)
        marked = [each for each in saved if set_as_default and saved[each].pop("is_default_account", False)]
        if not overwrite and (name in saved or marked):
            what = f'an account "{name}"' if name in saved else f'a default account, "{marked[0]}"'
            raise InvalidInputError(f"{file} already has {what}. Add overwrite=True to replace it.")
        account = {"channel": channel, "token": token, "url": url or "https://cloud.ibm.com", "instance": instance}
        choices = {"region": region, "plans_preference": plans_preference, "tags": tags}
        saved[name] = {key: value for key, value in (account | choices).items() if value}
        saved[name] |= {"is_default_account": True} if set_as_default else {}
        write_saved(file, saved)

    @staticmethod
    def saved_accounts(
        default: bool | None = None, channel: str | None = None, filename: str | None = None, name: str | None = None
    ) -> dict[str, dict[str, Any]]:
        """The accounts in that file, by name."""
        return {
            each: account
            for each, account in read_saved(accounts_file(filename)).items()
            if name in (None, each)
            and channel in (None, account.get("channel"))
            and default in (None, each in ("default", *DEFAULT_NAMES.values()))
        }

    @staticmethod
    def delete_account(filename: str | None = None, name: str | None = None, channel: str | None = None) -> bool:
        """Takes an account out of that file. False if there was none."""
        file = accounts_file(filename)
        saved = read_saved(file)
        if saved.pop(name or DEFAULT_NAMES[_channel(channel)], None) is None:
            return False
        write_saved(file, saved)
        return True


def _channel(given: str | None) -> str:
    channel = given or os.environ.get("QISKIT_IBM_CHANNEL") or "ibm_quantum_platform"
    if channel not in DEFAULT_NAMES:
        raise InvalidInputError(f'the channel must be "ibm_quantum_platform" or "ibm_cloud", not {channel!r}.')
    return channel


def accounts_file(filename: str | None) -> Path:
    return as_stored(Path(filename or "~/.qiskit/qiskit-ibm.json").expanduser())


def read_saved(file: Path) -> dict[str, dict[str, Any]]:
    try:
        file.stat()
    except FileNotFoundError:
        return {}
    except OSError:
        pass  # Reading it says why.
    try:
        saved = read_json(file, ConfigError)
        if isinstance(saved, dict) and all(isinstance(each, dict) for each in saved.values()):
            return {name: with_lower_keys(account) for name, account in saved.items()}
        cause = "it is not an object of accounts by name."
    except (ConfigError, ValueError) as error:
        cause = str(error)
    raise ConfigError(f"cannot read the saved accounts in {file}: {cause} Mend or remove the file.")


def write_saved(file: Path, saved: Mapping[str, Any]) -> None:
    """Whole or not at all, and for its owner's eyes only."""
    file = file.resolve()
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=file.parent) as folder:
            draft = Path(folder, file.name)
            draft.touch(0o600)
            draft.write_text(json.dumps(saved, sort_keys=True, indent=4))
            draft.replace(file)
    except OSError as error:
        raise ConfigError(f"cannot write {file}: {error.strerror}.") from None


def default_name(saved: Mapping[str, Mapping[str, Any]], channel: str | None) -> str | None:
    """The saved account that qiskit-ibm-runtime would take."""
    usual = channel or os.environ.get("QISKIT_IBM_CHANNEL") or "ibm_quantum_platform"
    marked = [name for name, each in saved.items() if each.get("is_default_account")]
    in_channel = [name for name, each in reversed(list(saved.items())) if each.get("channel") == usual]
    choices = [
        *(name for name in marked if channel is None or name in in_channel),
        *(name for name in in_channel if name == DEFAULT_NAMES.get(usual)),
        *in_channel,
        *(name for name in DEFAULT_NAMES.values() if name in saved),
    ]
    return next(iter(choices), None)
