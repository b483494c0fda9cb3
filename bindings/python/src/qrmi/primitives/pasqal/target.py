"""The Pulser device for which a resource's sequences are built."""

from __future__ import annotations

from pulser import DigitalAnalogDevice
from pulser.devices import Device
from qiskit.transpiler import Target

from ... import QrmiError, QuantumResource, ResourceType
from ..._harmless import logger_named
from ...pulser._pasqal import read_devices, require_pasqal

logger = logger_named(__name__)


def get_device(qrmi: QuantumResource) -> Device:
    """The QPU's own, or `DigitalAnalogDevice` for the cloud's emulators, which publish none."""
    require_pasqal(qrmi)
    # Pasqal's name for it. A site may have called the resource anything.
    name = qrmi.metadata()["backend_name"].upper()
    if qrmi.resource_type() == ResourceType.PasqalCloud and name.startswith("EMU"):
        return DigitalAnalogDevice
    devices = {key.upper(): device for key, device in read_devices(qrmi).items()}
    if name in devices:
        return devices[name]
    if len(devices) != 1:
        found = ", ".join(devices) or "none that this release of Pulser can read"
        raise QrmiError(f"the device of {qrmi.resource_id()} is not known: it offers {found}.")
    return next(iter(devices.values()))


def get_target(qrmi: QuantumResource) -> Target:
    """Always raises `NotImplementedError`."""
    raise NotImplementedError("an analog QPU has no gates, and so no Target. get_device() tells its limits.")
