"""An inventory as the entries of ietf-hardware (RFC 8348)."""

from collections.abc import Iterator

from ypbridge.model.data.tree import Tree, format_time
from ypbridge_hardware.hwmon import Reading
from ypbridge_hardware.inventory import CHASSIS, CPU, Inventory, known, parent_of

#: By hwmon's kind: the value's type and scale, its unit for people, and hwmon's units in one.
_UNITS = {
    "temp": ("celsius", "milli", "millidegrees Celsius", 1),
    "fan": ("rpm", "units", "rpm", 1),
    "in": ("volts-DC", "milli", "mV", 1),
    "curr": ("amperes", "milli", "mA", 1),
    "power": ("watts", "milli", "mW", 1000),
}
#: A `sensor-value` of this size, with either sign, means that the real one is out of range.
_OVERFLOW = 10**9


def components(inventory: Inventory) -> list[Tree]:
    entries = list(_entries(inventory))
    by_name = {entry["name"]: entry for entry in entries}
    for entry in entries:
        if parent := entry.get("parent"):
            by_name[parent].setdefault("contains-child", []).append(entry["name"])
    return entries


def _entries(inventory: Inventory) -> Iterator[Tree]:
    plate = inventory.nameplate
    chassis = {
        "mfg-name": plate.maker,
        "model-name": plate.model,
        "hardware-rev": plate.version,
        "firmware-rev": plate.firmware,
        "software-rev": inventory.software,
        "serial-num": plate.serial,
    }
    yield _component(CHASSIS, "chassis", None, chassis)
    yield _component(CPU, "cpu", CHASSIS, {"description": plate.processor})
    for name in inventory.supplies:
        yield _component(name, "power-supply", CHASSIS, {})
    for reading in inventory.readings:
        sensor = reading.sensor
        name, parent, leaves = sensor.name, parent_of(sensor), {"description": sensor.label}
        if sensor.kind == "fan":  # Only a component of the class `sensor` can have a value.
            yield _component(name, "fan", parent, leaves)
            name, parent = f"{name}:speed", name
        data = _sensor_data(reading, inventory.time_ns)
        yield _component(name, "sensor", parent, leaves | {"sensor-data": data})


def _component(name: str, kind: str, parent: str | None, leaves: Tree) -> Tree:
    return known({"name": name, "class": f"iana-hardware:{kind}", "parent": parent} | leaves)


def _sensor_data(reading: Reading, time_ns: int) -> Tree:
    kind, scale, display, unit = _UNITS[reading.sensor.kind]
    data = {
        "value-type": kind,
        "value-scale": scale,
        "value-precision": 0,
        "units-display": display,
    }
    if reading.value is None:
        is_broken = reading.numbers.get("fault")
        return data | {"oper-status": "nonoperational" if is_broken else "unavailable"}
    value = min(max(round(reading.value / unit), -_OVERFLOW), _OVERFLOW)
    return data | {"oper-status": "ok", "value": value, "value-timestamp": format_time(time_ns)}
