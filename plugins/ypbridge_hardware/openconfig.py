"""An inventory as the entries of openconfig-platform."""

import base64
import struct
from collections.abc import Iterator

from ypbridge.model.data.tree import Tree
from ypbridge_hardware.hwmon import Reading
from ypbridge_hardware.inventory import CHASSIS, CPU, OPERATING_SYSTEM, Inventory, known, parent_of

_TYPES = "openconfig-platform-types"
#: By rail, the leaf, and how many of hwmon's units make one of its own.
_SUPPLY_LEAVES = {
    "vin": ("input-voltage", 10**3),
    "iin": ("input-current", 10**3),
    "vout": ("output-voltage", 10**3),
    "iout": ("output-current", 10**3),
    "pout": ("output-power", 10**6),
}


def components(inventory: Inventory) -> list[Tree]:
    entries = list(_entries(inventory))
    by_name = {entry["name"]: entry for entry in entries}
    for entry in entries:
        if parent := entry["state"].get("parent"):
            name = {"name": entry["name"]}
            children = by_name[parent].setdefault("subcomponents", {"subcomponent": []})
            children["subcomponent"].append(name | {"config": name, "state": name})
    return entries


def _entries(inventory: Inventory) -> Iterator[Tree]:
    plate, memory = inventory.nameplate, inventory.memory
    chassis = {
        "mfg-name": plate.maker,
        "model-name": plate.model,
        "description": plate.model,
        "hardware-version": plate.version,
        "firmware-version": plate.firmware,
        "software-version": inventory.software,
        "serial-no": plate.serial,
        "boot-time": str(inventory.boot_time_ns),
        "memory": {"available": str(memory.total), "utilized": str(memory.used)},
    }
    yield _component(CHASSIS, "CHASSIS", None, chassis)
    software = {"description": inventory.kernel, "software-version": inventory.software}
    yield _component(OPERATING_SYSTEM, "OPERATING_SYSTEM", CHASSIS, software)
    cpu = _component(CPU, "CPU", CHASSIS, {"description": plate.processor})
    if inventory.utilization:
        cpu["cpu"] = {"openconfig-platform-cpu:utilization": {"state": inventory.utilization}}
    yield cpu
    for name, readings in inventory.supplies.items():
        yield _supply(name, readings)
    for reading in inventory.readings:
        # The model has no place for a voltage or a current outside a power supply.
        if reading.sensor.kind == "temp":
            yield _sensor(reading, "SENSOR", {"temperature": _temperature(reading)})
        elif reading.sensor.kind == "fan":
            speed = known({"openconfig-platform-fan:speed": _uint32(reading.value)})
            yield _sensor(reading, "FAN", {}) | ({"fan": {"state": speed}} if speed else {})
        elif reading.sensor.kind == "power" and not reading.sensor.rail:
            yield _sensor(reading, "SENSOR", {"used-power": _uint32(reading.value, 10**6)})


def _component(name: str, kind: str, parent: str | None, state: Tree) -> Tree:
    common = {"name": name, "type": f"{_TYPES}:{kind}", "parent": parent}
    state = common | {"oper-status": f"{_TYPES}:ACTIVE"} | state
    return {"name": name, "config": {"name": name}, "state": known(state)}


def _sensor(reading: Reading, kind: str, state: Tree) -> Tree:
    sensor = reading.sensor
    status = "DISABLED" if reading.is_disabled else "ACTIVE" if reading.works else "INACTIVE"
    state = {"description": sensor.label, "oper-status": f"{_TYPES}:{status}"} | state
    return _component(sensor.name, kind, parent_of(sensor), state)


def _temperature(reading: Reading) -> Tree:
    """The chip's own alarm decides, for it has hysteresis. Without one, the limit does."""
    numbers = reading.numbers
    leaves: Tree = {}
    if reading.value is not None:
        leaves["instant"] = f"{round(reading.value / 100) / 10:.1f}"
    for attribute, severity in (("crit", "CRITICAL"), ("max", "WARNING")):
        limit = numbers.get(attribute, 0)  # Chips say 0 where none is set.
        flag = numbers.get(
            f"{attribute}_alarm", numbers.get("alarm") if attribute == "max" else None
        )
        if not reading.works or (flag is None and limit <= 0):
            continue
        is_raised = numbers["input"] >= limit if flag is None else bool(flag)
        leaves["alarm-status"] = is_raised
        leaves |= known({"alarm-threshold": _uint32(limit, 10**3) or None})
        if is_raised:
            return leaves | {"alarm-severity": f"openconfig-alarm-types:{severity}"}
    return leaves


def _supply(name: str, readings: list[Reading]) -> Tree:
    rails = {reading.sensor.rail: reading for reading in reversed(readings)}
    leaves = {
        leaf: _float32(rails[rail].value, unit)
        for rail, (leaf, unit) in _SUPPLY_LEAVES.items()
        if rail in rails
    }
    if "pout" in rails:
        leaves["capacity"] = _float32(rails["pout"].numbers.get("rated_max"), 10**6)
    is_dead = not any(reading.works for reading in readings) or any(
        reading.sensor.rail and reading.numbers.get("lcrit_alarm") for reading in readings
    )
    state = {
        "oper-status": f"{_TYPES}:{'INACTIVE' if is_dead else 'ACTIVE'}",
        "used-power": _uint32(rails["pin"].value, 10**6) if "pin" in rails else None,
    }
    entry = _component(name, "POWER_SUPPLY", CHASSIS, state)
    if measured := {f"openconfig-platform-psu:{leaf}": v for leaf, v in known(leaves).items()}:
        entry["power-supply"] = {"state": measured}
    return entry


def _uint32(number: int | None, unit: int = 1) -> int | None:
    return round(number / unit) if number is not None and 0 <= number / unit < 2**32 - 1 else None


def _float32(number: int | None, unit: int) -> str | None:
    return None if number is None else base64.b64encode(struct.pack("!f", number / unit)).decode()
