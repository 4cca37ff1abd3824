"""The sensors, fans and power supplies in STATE_DB, as `openconfig-platform`. No I/O."""

import base64
import struct
from collections.abc import Iterator

from ypbridge.model.data.tree import Tree
from ypbridge.model.interfaces import clean_name
from ypbridge_sonic.fields import Fields, Malformed, decimal, flag, known, real, text
from ypbridge_sonic.layout import STATE_DB
from ypbridge_sonic.translation import Entry, Table

COMPONENT = "/openconfig-platform:components/component"

_TYPES = "openconfig-platform-types"
# As the hardware source names them.
_CHASSIS, _CPU = "Chassis", "CPU"
_SUPPLY = {
    "capacity": b"max_power",
    "input-current": b"input_current",
    "input-voltage": b"input_voltage",
    "output-current": b"current",
    "output-voltage": b"voltage",
    "output-power": b"power",
}


def _entry(name: str, kind: str, state: Tree, rest: Tree) -> Entry:
    state = known({"name": name, "type": f"{_TYPES}:{kind}", **state})
    value = {"name": name, "config": {"name": name}, "state": state, **known(rest)}
    return Entry(COMPONENT, (name,), value)


FRAME = (_entry(_CHASSIS, "CHASSIS", {}, {}),)


def component(key: bytes, kind: str, state: Tree, rest: Tree | None = None) -> Iterator[Entry]:
    """A component, and its place in the chassis."""
    if not key:
        raise Malformed("it has no name")
    name = clean_name(key)
    if name == _CHASSIS:
        name = f"{name} {kind.lower()}"
    yield _entry(name, _CPU if name == _CPU else kind, {"parent": _CHASSIS, **state}, rest or {})
    own: Tree = {"name": name}
    path = f"{COMPONENT}/subcomponents/subcomponent"
    yield Entry(path, (_CHASSIS, name), own | {"config": own, "state": own})


def oper_status(works: bool | None) -> str | None:
    return None if works is None else f"{_TYPES}:{'ACTIVE' if works else 'INACTIVE'}"


def _unit(content: Fields) -> Tree:
    """The state of something that is plugged in. SONiC keeps the hash of an empty slot."""
    is_present = flag(content, b"presence")
    state: Tree = {"removable": flag(content, b"is_replaceable")}
    if is_present is False:
        return state | {"empty": True, "oper-status": oper_status(False)}
    return state | {
        "empty": False if is_present else None,
        "oper-status": oper_status(flag(content, b"status")),
        "part-no": text(content, b"model"),
        "serial-no": text(content, b"serial"),
        "hardware-version": text(content, b"revision"),
    }


def _temperature(degrees: float | None, high: float | None, critical: float | None = None) -> Tree:
    """Platforms say 0 where no threshold is set."""
    limits = {"CRITICAL": critical, "WARNING": high}
    leaves: Tree = known({"instant": decimal(degrees, 1)})
    for severity, limit in limits.items():
        if degrees is not None and limit is not None and limit > 0:
            leaves |= {"alarm-status": degrees > limit, "alarm-threshold": round(limit)}
            if degrees > limit:
                return leaves | {"alarm-severity": f"openconfig-alarm-types:{severity}"}
    return leaves


def _sensor(name: bytes, content: Fields) -> Iterator[Entry]:
    degrees = real(content, b"temperature")
    limits = real(content, b"high_threshold"), real(content, b"critical_high_threshold")
    temperature = _temperature(degrees, *limits)
    # SONiC also warns of cold.
    if flag(content, b"warning_status") and not temperature.get("alarm-status"):
        temperature |= {"alarm-status": True, "alarm-severity": "openconfig-alarm-types:WARNING"}
        temperature.pop("alarm-threshold", None)
    state = {
        "removable": flag(content, b"is_replaceable"),
        "oper-status": oper_status(degrees is not None),
        "temperature": temperature,
    }
    return component(name, "SENSOR", state)


def _fan(name: bytes, content: Fields) -> Iterator[Entry]:
    state = _unit(content) | {"location": text(content, b"drawer_name")}
    # Up to 100 it is a percentage, as for `show platform fan`, and the model has only rpm.
    speed = real(content, b"speed") or 0
    if speed <= 100 or state["empty"]:
        return component(name, "FAN", state)
    turning = {"state": {"openconfig-platform-fan:speed": round(speed)}}
    return component(name, "FAN", state, {"fan": turning})


def _drawer(name: bytes, content: Fields) -> Iterator[Entry]:
    return component(name, "FAN_TRAY", _unit(content))


def _supply(name: bytes, content: Fields) -> Iterator[Entry]:
    state = _unit(content)
    if state["empty"]:
        return component(name, "POWER_SUPPLY", state)
    state["temperature"] = _temperature(real(content, b"temp"), real(content, b"temp_threshold"))
    measured = {
        f"openconfig-platform-psu:{leaf}": base64.b64encode(struct.pack("!f", value)).decode()
        for leaf, field in _SUPPLY.items()
        if (value := real(content, field)) is not None
    }
    return component(name, "POWER_SUPPLY", state, {"power-supply": known({"state": measured})})


TABLES = (
    Table(STATE_DB, b"PSU_INFO", _supply, FRAME),
    Table(STATE_DB, b"FAN_INFO", _fan, FRAME),
    Table(STATE_DB, b"FAN_DRAWER_INFO", _drawer, FRAME),
    Table(STATE_DB, b"TEMPERATURE_INFO", _sensor, FRAME),
)
