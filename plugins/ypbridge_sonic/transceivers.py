"""The ports' modules and their diagnostics, as `openconfig-platform-transceiver`. No I/O."""

import re
from collections.abc import Iterator
from datetime import date

from ypbridge.model.data.tree import Tree
from ypbridge.model.interfaces import clean_name
from ypbridge_sonic.components import COMPONENT, FRAME, component
from ypbridge_sonic.fields import Fields, decimal, known, real, text
from ypbridge_sonic.layout import STATE_DB
from ypbridge_sonic.translation import Entry, Table

#: Stands for no light at all. It is 0.1 µW, the least that a module can report.
DARK_DBM = -40.0

_TRANSCEIVER = "openconfig-platform-transceiver:transceiver"
# By how SFF-8024's names begin. Its `SFP/SFP+/SFP28` and `QSFP-DD` do not tell the generation.
_FORM_FACTORS = {
    "QSFP28": "QSFP28",
    "QSFP+ or later with CMIS": "QSFP",
    "QSFP+": "QSFP_PLUS",
    "QSFP-DD": "QSFP56_DD",
    "QSFP": "QSFP",
    "OSFP": "OSFP",
    "SFP-DD": "SFP_DD",
    "SFP": "SFP",
    "DSFP": "DSFP",
    "XFP": "XFP",
}
_CONNECTORS = {name: f"{name}_CONNECTOR" for name in ("LC", "SC", "CS", "MPO")}
_OF_A_LANE = re.compile(rb"(rx|tx)([1-9]\d?)(power|bias)")
_LANE_LEAVES = {
    b"rxpower": "input-power",
    b"txpower": "output-power",
    b"txbias": "laser-bias-current",
}


def _module(port: bytes, content: Fields) -> Iterator[Entry]:
    """SONiC has the hash while a module is plugged in."""
    vendor, part = text(content, b"manufacturer"), text(content, b"model")
    serial, made = text(content, b"serial"), _day(text(content, b"vendor_date") or "")
    revision = text(content, b"vendor_rev") or text(content, b"hardware_rev")
    state = {
        "description": text(content, b"type"),
        "mfg-name": vendor,
        "mfg-date": made,
        "part-no": part,
        "serial-no": serial,
        "hardware-version": revision,
        "removable": True,
        "empty": False,
    }
    own = {
        "present": "PRESENT",
        "form-factor": _identity(_FORM_FACTORS, text(content, b"type")),
        "connector-type": _identity(_CONNECTORS, text(content, b"connector")),
        "vendor": vendor,
        "vendor-part": part,
        "vendor-rev": revision,
        "serial-no": serial,
        "date-code": made and f"{made}T00:00:00Z",
    }
    return component(port, "TRANSCEIVER", state, {_TRANSCEIVER: {"state": known(own)}})


def _diagnostics(port: bytes, content: Fields) -> Iterator[Entry]:
    lanes: dict[int, Tree] = {}
    for field, written in content.items():
        if (parts := _OF_A_LANE.fullmatch(field)) and (
            leaf := _LANE_LEAVES.get(parts[1] + parts[3])
        ):
            is_dark = written == b"-inf" and parts[3] == b"power"
            if measured := _instant(DARK_DBM if is_dark else real(content, field), 2):
                lanes.setdefault(int(parts[2]), {})[leaf] = measured
    channels = [
        {"index": index, "config": {"index": index}, "state": {"index": index, **lanes[index]}}
        for index in sorted(lanes)
    ]
    own = {
        "state": known({"supply-voltage": _instant(real(content, b"voltage"), 2)}),
        "physical-channels": known({"channel": channels}),
    }
    name, state = clean_name(port), {"temperature": _instant(real(content, b"temperature"), 1)}
    value = {"name": name, "state": known(state), _TRANSCEIVER: known(own)}
    yield Entry(COMPONENT, (name,), known(value))


def _instant(value: float | None, digits: int) -> Tree:
    return known({"instant": decimal(value, digits)})


def _identity(by_beginning: dict[str, str], written: str | None) -> str | None:
    names = (name for start, name in by_beginning.items() if (written or "").startswith(start))
    return next((f"openconfig-transport-types:{name}" for name in names), None)


def _day(written: str) -> str | None:
    """A lot code may follow the date. Many modules have no valid one."""
    try:
        return date.fromisoformat(written[:10]).isoformat()
    except ValueError:
        return None


TABLES = (
    Table(STATE_DB, b"TRANSCEIVER_INFO", _module, FRAME),
    Table(STATE_DB, b"TRANSCEIVER_DOM_SENSOR", _diagnostics, is_overlay=True),
)
