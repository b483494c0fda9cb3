"""The QPUs that a job's variables list."""

from __future__ import annotations

import os

from .._call import logger
from .._errors import EnvVarNotSetError, InvalidInputError, UnsupportedResourceTypeError
from .resource import QuantumResource
from .values import TYPES, ResourceStatusCode


def get_job_qpu_resources_and_types() -> tuple[list[str], list[str]]:
    """The names of the job's QPUs, and their types as a config file spells them."""
    names, types = _listed("RESOURCES"), _listed("TYPES")
    if len(names) != len(types):
        raise InvalidInputError(
            f"the job's list of QPUs, {names}, and its list of their types, {types}, differ in length."
        )
    if not names:
        logger.warning("the job's list of QPUs is empty.")
    return names, types


class QRMIService:
    """The job's QPUs that are online at present, in the order asked."""

    def __init__(self) -> None:
        self._online: dict[str, QuantumResource] = {}
        for listed, kind in zip(*get_job_qpu_resources_and_types(), strict=True):
            name = listed.strip()
            try:
                if kind.strip() not in TYPES:
                    raise UnsupportedResourceTypeError(f'there is no type "{kind}".')
                resource = QuantumResource(name, TYPES[kind.strip()])
            except UnsupportedResourceTypeError as error:
                logger.warning("%s is left out: %s", name, error)
                continue
            found = resource.status()
            if found.status is ResourceStatusCode.Online:
                self._online[name] = resource
            else:
                reason = f" ({found.status_reason})" if found.status_reason else ""
                logger.warning("%s is left out: it is %s%s.", name, found.status.name.lower(), reason)

    def resources(self) -> list[QuantumResource]:
        """The job's QPUs that are online, in the order asked."""
        return list(self._online.values())

    def resource(self, resource_id: str) -> QuantumResource | None:
        """The one of those with this name, or None."""
        by_id = {each.resource_id(): each for each in self._online.values()}
        return self._online.get(resource_id) or by_id.get(resource_id)


def _listed(what: str) -> list[str]:
    name = f"QRMI_JOB_QPU_{what}"
    text = os.environ.get(name, os.environ.get(f"SLURM_JOB_QPU_{what}"))
    if text is None:
        raise EnvVarNotSetError(
            f"{name} environment variable is not set, so this program has no QPU. "
            "Add --qpu=NAME to sbatch, srun or salloc, or start it with `qrun hold --qpu NAME --`."
        )
    # Our own lists always have commas.
    is_ours = text == os.environ.get(f"SLURM_JOB_QPU_{what}") and "SLURM_QPU_NAMES" in os.environ
    delimiter = "," if is_ours else os.environ.get("QRMI_LIST_DELIMITER") or ","
    return text.split(delimiter) if text else []
