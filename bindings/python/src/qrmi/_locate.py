"""Which service to talk to. The rules are those of src/client/locate.ts."""

from __future__ import annotations

import contextlib
import json
import os
import re
import shlex
import shutil
import socket
import stat
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from ._errors import ConfigError, ServiceUnavailableError
from ._text import read_text

_JOB_VARIABLES = ("QRMI_LEASE", "SLURM_QPU_NAMES", "QRMI_JOB_QPU_RESOURCES", "SLURM_JOB_QPU_RESOURCES")
_TCP_KEY = r"^tcp://([0-9a-fA-F]{64})@"


@dataclass(frozen=True)
class Service:
    """A named endpoint, or else the embedded service that lives under `home`."""

    endpoint: str | None = None
    home: str = ""

    @property
    def key(self) -> str | None:
        """The service's public key, in hex, which a TCP endpoint begins with."""
        found = re.match(_TCP_KEY, self.endpoint or "")
        return found[1].lower() if found else None

    @property
    def address(self) -> str | None:
        """The endpoint as ZeroMQ takes it."""
        return self.endpoint and re.sub(_TCP_KEY, "tcp://", self.endpoint)


def locate() -> Service:
    """The service that the environment names now. Where there is a sign of real QPUs, never the embedded one."""
    if endpoint := os.environ.get("QRMI_ENDPOINT"):
        return _named(endpoint, "QRMI_ENDPOINT")
    if reason := os.environ.get("QRMI_NO_SERVICE"):
        raise ServiceUnavailableError(reason)
    site = os.environ.get("QRMI_CONFIG_DIR") or "/etc/qrmi"
    file, config = os.path.join(site, "endpoint"), os.path.join(site, "qpu.conf")
    if os.path.exists(file):
        lines = [line.strip() for line in read_text(file, ConfigError).split("\n")]
        given = [line for line in lines if line and not line.startswith("#")]
        if len(given) != 1:
            raise ConfigError(f"{file} must hold one line, with the service's endpoint.")
        return _named(given[0], file)

    variable = next((name for name in _JOB_VARIABLES if os.environ.get(name)), None)
    if variable or os.path.exists(config):
        sign = f"this job has QPUs ({variable} is set)" if variable else f"this site has QPUs ({config})"
        raise ServiceUnavailableError(
            f"{sign}, but nothing names their service, and a simulator will not stand in. "
            f"Set QRMI_ENDPOINT, or put the endpoint in {file}."
        )
    return embedded()


def embedded() -> Service:
    """This user's embedded service, whatever the site has."""
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    return Service(home=os.path.abspath(os.environ.get("QRMI_HOME") or os.path.join(state, "qrmi")))


def job_lease() -> str | None:
    """The token of the job, or of the `qrun hold`, that this program runs in.

    No hook of Slurm's can give one to salloc's shell, so there it is a stand-in that the service checks with Slurm.
    """
    job, request = os.environ.get("SLURM_JOB_ID"), os.environ.get("SLURM_QPU_REQUEST")
    return os.environ.get("QRMI_LEASE") or (f"job:{job}:{request}" if job and request else None)


def label() -> str:
    """How this program is named to those who wait for it."""
    if re.fullmatch(r"\d{1,20}", job := os.environ.get("SLURM_JOB_ID", "")):
        return f"job {job}"
    name = "".join(filter(str.isprintable, os.path.basename(sys.argv[0] if sys.argv else "")))
    return f"{'python' if name in ('', '-', '-c', '__main__.py') else name[:40]} (pid {os.getpid()})"


def _named(endpoint: str, origin: str) -> Service:
    if not re.fullmatch(r"ipc://.+|tcp://.+:\d+", endpoint):
        raise ConfigError(f'{origin}: "{endpoint}" is not an endpoint. Use ipc://PATH or tcp://HOST:PORT.')
    if endpoint.startswith("tcp://") and not re.match(_TCP_KEY, endpoint):
        raise ConfigError(
            f'{origin}: "{endpoint}" lacks the service\'s key of 64 digits. '
            "Use the whole tcp://KEY@HOST:PORT that `qrun serve` prints."
        )
    return Service(endpoint)


def ensure_embedded(home: str, *, by_name: bool = False) -> str:
    """The endpoint of the embedded service, which `qrun` starts if it is not up: with `by_name`, even at a site."""
    if starter := os.environ.get("QRMI_STARTER"):
        return _ask_starter(starter)
    if endpoint := _running_endpoint(Path(home, socket.gethostname())):
        return endpoint
    env = {name: value for name, value in os.environ.items() if name not in (*_JOB_VARIABLES, "QRMI_ENDPOINT")}
    # If this Python has Aer, the simulator need not install its own.
    env |= {"QRMI_HOME": home, "QRMI_CLIENT_PYTHON": sys.executable}
    command = [*_find_qrun(), "endpoint", *(["--embedded"] if by_name else [])]
    try:
        done = subprocess.run(command, env=env, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False)
    except OSError as error:
        raise ServiceUnavailableError(f"cannot run {command[0]} to start the service: {error.strerror}.") from None
    if done.returncode != 0 or not done.stdout.startswith("ipc://"):
        cause = done.stderr.strip().removeprefix("qrun: ")
        raise ServiceUnavailableError(cause or f"`{' '.join(command)}` did not start the service.")
    return done.stdout.strip()


def _ask_starter(path: str) -> str:
    """In a container, a process outside runs `qrun endpoint` for whoever connects."""
    try:
        with socket.socket(socket.AF_UNIX) as link:
            link.connect(path)
            with link.makefile("rb") as stream:
                answer = stream.read().decode(errors="replace")
    except OSError as error:
        raise ServiceUnavailableError(
            "the embedded service cannot be started from this container, "
            f"whose first command has ended ({error.strerror})."
        ) from None
    if found := re.search(r"^ipc://.+", answer, re.MULTILINE):
        return found[0]
    raise ServiceUnavailableError(answer.strip().removeprefix("qrun: ") or "the embedded service did not start.")


def _running_endpoint(state: Path) -> str | None:
    try:
        endpoint: str = json.loads((state / "service.json").read_bytes())["endpoint"]
        path = endpoint.removeprefix("ipc://")
        # After a reboot anyone may own the old socket's folder.
        folder = os.lstat(os.path.dirname(path))
        if not stat.S_ISDIR(folder.st_mode) or folder.st_uid != os.getuid() or folder.st_mode & 0o077:
            return None
        with socket.socket(socket.AF_UNIX) as probe:
            probe.settimeout(1)
            probe.connect(path)
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return endpoint


def _find_qrun() -> list[str]:
    if named := os.environ.get("QRMI_QRUN"):
        return [named]
    # An editable install lies within the checkout, whose own build is then the one to use.
    for folder in Path(__file__).resolve().parents[4:5]:
        if (main := folder / "dist" / "qrun" / "main.cjs").exists():
            return ["node", str(main)]
    if found := shutil.which("qrun") or _qrun_of_project():
        return [found]
    url = _source()
    pack = f"`npm pack {url}`" if url else "`npm pack` in a clone of QRMI"
    raise ServiceUnavailableError(
        "there is no service to run on: QRMI_ENDPOINT is not set, and no `qrun` is on PATH to start one. "
        f"Ask your admin for the endpoint, or install `qrun`, which needs Node 20.19 or newer: run {pack}, "
        "and then `npm install -g ./qrmi-service-*.tgz`."
    )


def _qrun_of_project() -> str | None:
    """Where `npm install` without -g has put it, for the current folder or one above."""
    with contextlib.suppress(OSError):
        for folder in (Path.cwd(), *Path.cwd().parents):
            steps = [folder / name for name in ("node_modules", "node_modules/.bin", "node_modules/.bin/qrun")]
            # Above us may be /tmp, or a colleague's folder.
            if os.access(steps[-1], os.X_OK) and all(step.lstat().st_uid in (0, os.getuid()) for step in steps):
                return str(steps[-1])
    return None


def _source() -> str | None:
    """The git URL that pip took this package from, which npm takes too."""
    from importlib import metadata

    try:
        origin = json.loads(metadata.distribution("qrmi-client").read_text("direct_url.json") or "{}")
        return shlex.quote(f"git+{origin['url']}#{origin['vcs_info']['commit_id']}")
    except (metadata.PackageNotFoundError, ValueError, KeyError):
        return None
