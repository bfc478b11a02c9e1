"""The heart-rate sensor and the power meter that a FIT file's `device_info` messages name."""

from collections.abc import Iterable, Mapping
from typing import Any

from truebeat.core.sensors import LONGEST_SENSOR_ID, Kind, Sensors

_BLUETOOTH, _LOCAL = (2, 3), 5  # values of `source_type`, each with its own numbers for devices
_WRIST = 10
# A device's ANT+ type and its Bluetooth type, best first. A head unit prefers a meter to a trainer.
_HEART_RATE, _POWER = ((120, 1),), ((11, 2), (17, 7))

Device = Mapping[str, Any]


def sensors_of(messages: Iterable[Device]) -> Sensors:
    """A device is listed several times, and its serial number may come only in the last."""
    merged: dict[object, dict[str, Any]] = {}
    for message in messages:
        key = message.get("device_index"), message.get("device_type")
        merged.setdefault(key, {}).update(message)
    devices = list(merged.values())
    pulse, meter = _find(devices, _HEART_RATE), _find(devices, _POWER)
    power = meter and _name(meter)
    if pulse is not None:  # it may be a strap or an armband, and the file does not say which
        return Sensors(_name(pulse), None, power or None)
    if not any((d.get("source_type"), d.get("device_type")) == (_LOCAL, _WRIST) for d in devices):
        return Sensors(power=power or None)
    watch = next((_name(each) for each in devices if each.get("device_index") == 0), None)
    return Sensors(watch and f"wrist-{watch}"[:LONGEST_SENSOR_ID], Kind.OPTICAL, power or None)


def _find(devices: list[dict[str, Any]], types: tuple[tuple[int, int], ...]) -> Device | None:
    for ant, bluetooth in types:
        for device in devices:
            kind, source = device.get("device_type"), device.get("source_type")
            if (kind == ant and source != _LOCAL) or (kind == bluetooth and source in _BLUETOOTH):
                return device
    return None


def _name(device: Device) -> str | None:
    """The number alone: one head unit knows a sensor's maker, and the next does not."""
    fields = (device.get(key) for key in ("serial_number", "ant_device_number", "product_name"))
    name = "".join(filter(str.isprintable, str(next(filter(None, fields), "")))).strip()
    return name[:LONGEST_SENSOR_ID] or None
