"""What SamplerV2 and EstimatorV2 share: where they run, and how their pubs get there."""

from __future__ import annotations

import json
import numbers
import re
import secrets
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from copy import deepcopy
from typing import Any, Generic, TypeVar

import numpy as np
from qiskit.transpiler import Target

from ._backend import Backend, ResourceLike, given_by_a_service, name_of
from ._containers import EstimatorPub, SamplerPub
from ._device import device_of, require_circuits
from ._errors import InvalidInputError
from ._fingerprint import fingerprint
from ._job import Job
from ._lease import Lease, undone_if_unanswered
from ._locate import job_lease, locate
from ._option_rules import OptionError
from ._process import connection
from ._pubs import encode_pubs, payload_of, plain
from ._resource import Resource, to_resource, user_variables
from ._runtime_job import RuntimeJobV2
from ._scope import selector, terms
from ._session import Session, current_session
from ._wishes import wishes_of
from .options import OptionsV2

Seed = np.random.Generator | int | None
OptionsT = TypeVar("OptionsT", bound=OptionsV2)

_KEY = re.compile(r"[^\x00-\x1f\x7f-\x9f]{1,256}")


class Primitive(Generic[OptionsT]):
    version = 2
    _OPTIONS: type[OptionsT]
    #: The option that the pubs themselves carry, unless the primitive is IBM's kind.
    _DEFAULT: str

    def __init__(
        self,
        places: Sequence[ResourceLike | Target | Session | None],
        mode: ResourceLike | Session | None,
        seed: Seed,
        options: OptionsT | Mapping[str, Any] | None,
    ) -> None:
        if not isinstance(seed, np.random.Generator | numbers.Integral | None):
            raise TypeError(f"seed must be an integer, a NumPy Generator or None, not {type(seed)}.")
        if isinstance(seed, numbers.Integral) and seed < 0:
            raise ValueError("seed must not be negative.")
        self._seed = seed
        self.options = options

        given = [each for each in (*places, mode) if each is not None]
        self._lease = next((each for each in given if isinstance(each, Lease)), None)
        self._session = next((each for each in given if isinstance(each, Session)), None)
        if self._lease and self._session:
            raise InvalidInputError("give a lease or a session, not both.")
        if self._lease is None and self._session is None:
            self._session = current_session()
        named = [each for each in given if not isinstance(each, Lease | Session)]
        named += [self._session._backend] if self._session else []
        names = {str(name_of(each)) for each in named}
        if len(names) > 1:
            whose = "the session and the arguments" if self._session else "the arguments"
            raise InvalidInputError(f"{whose} name different QPUs: {' and '.join(sorted(names))}.")
        self._backend = next((each for each in named if isinstance(each, Backend)), None)
        #: Whether it was made as IBM's are, and so has their defaults and their jobs.
        self._is_ibms = bool(mode is not None or self._session or (self._backend and self._backend.service))
        self._name = names.pop() if names else name_of(self._lease)
        self._service = self._lease._service if self._lease else self._backend._service if self._backend else locate()
        self._found: dict[str, Resource] = {}
        self._chosen: Resource | None = None
        carriers = [each.resource if isinstance(each, Backend) else each for each in named]
        self._account = next((each.account for each in carriers if isinstance(each, Resource) and each.account), None)
        if self._name is not None:
            # A pool or a selector chooses once, so that a circuit transpiled for `resource` keeps fitting.
            self._chosen = self._find()

    @property
    def options(self) -> OptionsT:
        """IBM's options, which are checked as they are set."""
        return self._options

    @options.setter
    def options(self, options: OptionsT | Mapping[str, Any] | None) -> None:
        if isinstance(options, self._OPTIONS):
            self._options, self._run_options = deepcopy(options), {}
        elif isinstance(options, Mapping | None):
            values = dict(options or {})
            run_options: dict[str, Any] = dict(values.pop("run_options", None) or {})
            self._options, self._run_options = self._OPTIONS(**values), run_options
        else:
            raise OptionError(f"options must be a dict or qrmi.{self._OPTIONS.__name__}, not {type(options)}.")

    @property
    def seed(self) -> Seed:
        """The seed for a simulator. An integer gives the same result at each run; a Generator moves on."""
        return self._seed

    @property
    def resource(self) -> Resource:
        """The QPU that a task would now run on."""
        return self._find()

    @property
    def mode(self) -> Session | None:
        """The `Session` or `Batch` that it runs in, if any."""
        return self._session

    def backend(self) -> Backend:
        """The QPU that a task would now run on, as a `Backend`."""
        return self._backend or Backend(self._find(), service=self._service)

    def _find(self) -> Resource:
        if self._chosen is not None:
            return self._chosen
        wanted = selector(self._service, self._name)
        if self._lease is not None:
            wanted["within"] = self._lease._token
        key = repr(wanted)
        if key not in self._found:
            resource = to_resource(connection(self._service).call("resource.find", wanted), self._account)
            require_circuits(resource)
            self._found[key] = resource
        return self._found[key]

    def _submit(
        self, program: str, pubs: Sequence[SamplerPub | EstimatorPub], defaulted: Sequence[bool], key: str | None
    ) -> Job[Any]:
        """`defaulted` tells of each pub whether its shots or its precision are the primitive's default."""
        if key is not None and not (isinstance(key, str) and _KEY.fullmatch(key)):
            raise InvalidInputError("a key must be a string of 1 to 256 characters, none of them a control character.")
        options, request = wishes_of(self._options, self._run_options, [pub.circuit for pub in pubs])
        if not self._is_ibms and self._DEFAULT not in self._run_options:
            options.pop(self._DEFAULT, None)
        resource = self._find()
        self._require_meant(resource)
        if resource.needs_transpiling:
            # Only a vendor's first reply shows that an emulator stands in for it.
            resource = device_of(self._service, resource)[1]
        payload = self._payload(resource, pubs, defaulted, dict(options))

        task = secrets.token_hex(10)
        request |= {"task": task, "program": program, "resource": resource.name, **user_variables(resource)}
        if key is not None:
            # What a Generator draws differs in a program that has resumed.
            fixed = self._seed if resource.simulated and isinstance(self._seed, numbers.Integral) else None
            asked = json.loads(json.dumps([options, fixed], default=plain))
            request |= {"key": key, "fingerprint": fingerprint(pubs, resource, asked)}
        kind: type[Job[Any]] = RuntimeJobV2 if self._is_ibms else Job
        job = kind(self._service, task, [pub.circuit.metadata for pub in pubs])
        job._place = self._backend or resource
        self._send(job, request, payload)
        return job

    def _require_meant(self, resource: Resource) -> None:
        """IBM's classes refuse to run with no mode. A program for them must not get a default in place of its QPU."""
        if self._name is not None:
            return
        session = current_session()
        others = [each for each in list(given_by_a_service) if each._service == self._service]
        meant = [session._backend] if session else others if resource.type == "simulator" else []
        if meant and all(each.resource.name != resource.name for each in meant):
            raise InvalidInputError(
                f"this primitive was made with no backend or session, so it would run on {resource.name} and not on "
                f"{meant[0].name}. Give it mode=, or make it inside the `with` block of its session."
            )

    def _payload(
        self,
        resource: Resource,
        pubs: Sequence[SamplerPub | EstimatorPub],
        defaulted: Sequence[bool],
        options: dict[str, Any],
    ) -> bytes:
        if self._seed is not None and resource.simulated:
            seed = self._seed.integers(2**53) if isinstance(self._seed, np.random.Generator) else self._seed
            options["simulator"] = {**options.get("simulator", {}), "seed_simulator": int(seed)}
        encoded = encode_pubs(self._service, resource, pubs)
        for pub, is_defaulted in zip(encoded, defaulted, strict=True):
            # IBM then works it out from the options, where twirling has a say too.
            if self._is_ibms and is_defaulted and pub[-1]:
                pub[-1] = None
        return payload_of(encoded, options)

    def _send(self, job: Job[Any], request: dict[str, Any], payload: bytes) -> None:
        with ExitStack() as stack:
            lease = stack.enter_context(self._session._admitting(request)) if self._session else self._lease
            if "key" not in request:
                stack.enter_context(undone_if_unanswered(self._service, "task.cancel", {"task": request["task"]}))
            request |= terms(self._service, request["resource"], request["task"], lease)
            if self._is_ibms and "lease" not in request:
                request["detach"] = True
            info = job._submit(request, payload)
            if self._session:
                self._session._stay.note(info["id"])
        if isinstance(job, RuntimeJobV2):
            if "key" not in request and job_lease():
                job._note_in_job()
            # Its program may never ask for the result.
            job._warn(info["notices"], stacklevel=5)
