"""Which tables are served, and the views that name their rows. No I/O."""

import re
from typing import NamedTuple

from ypbridge.model.errors import YpbridgeError
from ypbridge_sonic.layout import COUNTERS_DB

TABLES = "/ypbridge-sonic:sonic/table"
ROWS = f"{TABLES}/row"

OTHERS = "OTHERS"
RAW, PORT, QUEUE, PFCWD, GROUP = "raw", "port", "queue", "pfcwd", "priority-group"
FABRIC_PORT, SWITCH, VOQ, SID, ACL_RULE = "fabric-port", "switch", "voq", "sid", "acl-rule"

#: By view, the hash in COUNTERS_DB from the rows' names to their keys.
NAME_MAPS = {
    PORT: "COUNTERS_PORT_NAME_MAP",
    QUEUE: "COUNTERS_QUEUE_NAME_MAP",
    PFCWD: "COUNTERS_QUEUE_NAME_MAP",
    GROUP: "COUNTERS_PG_NAME_MAP",
    FABRIC_PORT: "COUNTERS_FABRIC_PORT_NAME_MAP",
    SWITCH: "COUNTERS_DEBUG_NAME_SWITCH_STAT_MAP",
    VOQ: "COUNTERS_VOQ_NAME_MAP",
    SID: "COUNTERS_SRV6_NAME_MAP",
    ACL_RULE: "ACL_COUNTER_RULE_MAP",
}
#: The views whose keys are a port's name, or that and an index after a colon.
PORT_VIEWS = frozenset({PORT, QUEUE, PFCWD, GROUP})
#: The views in which each ASIC uses the same names, so that a key ends in the ASIC's.
PER_ASIC_VIEWS = frozenset({FABRIC_PORT, SWITCH})

_VIEWS = {
    "COUNTERS": (PORT, QUEUE, PFCWD, FABRIC_PORT, SWITCH, VOQ, SID, ACL_RULE),
    "RATES": (PORT,),
    "PORT_PHY_ATTR": (PORT,),
    "PERIODIC_WATERMARKS": (QUEUE, GROUP),
    "PERSISTENT_WATERMARKS": (QUEUE, GROUP),
    "USER_WATERMARKS": (QUEUE, GROUP),
}
_OTHER_MAPS = """
    COUNTERS_BUFFER_POOL_NAME_MAP COUNTERS_LAG_NAME_MAP COUNTERS_PG_INDEX_MAP COUNTERS_PG_PORT_MAP
    COUNTERS_QUEUE_INDEX_MAP COUNTERS_QUEUE_PORT_MAP COUNTERS_QUEUE_TYPE_MAP COUNTERS_RIF_NAME_MAP
    COUNTERS_RIF_TYPE_MAP
"""
# A full table of routes is too large to serve unasked.
_APPL = """
    INTF_TABLE LAG_MEMBER_TABLE LAG_TABLE LLDP_ENTRY_TABLE NEIGH_TABLE PORT_TABLE
    ROUTE_TABLE/0.0.0.0/0 ROUTE_TABLE/::/0 VLAN_MEMBER_TABLE VLAN_TABLE
"""
_STATE = """
    BFD_SESSION_TABLE CHASSIS_INFO CHASSIS_MIDPLANE_TABLE CHASSIS_MODULE_TABLE DEVICE_METADATA
    DOCKER_STATS FAN_DRAWER_INFO FAN_INFO FEATURE INTERFACE_TABLE LAG_MEMBER_TABLE LAG_TABLE
    MGMT_PORT_TABLE MUX_CABLE_TABLE NEIGH_STATE_TABLE PORT_TABLE PSU_INFO REBOOT_CAUSE
    SWITCH_CAPABILITY SYSTEM_HEALTH_INFO SYSTEM_READY TEMPERATURE_INFO TRANSCEIVER_DOM_SENSOR
    TRANSCEIVER_DOM_THRESHOLD TRANSCEIVER_INFO TRANSCEIVER_PM TRANSCEIVER_STATUS
    TRANSCEIVER_STATUS_SW VLAN_MEMBER_TABLE VLAN_TABLE WARM_RESTART_TABLE
"""
_LISTED = {
    COUNTERS_DB: [*_VIEWS, "CRM", *NAME_MAPS.values(), *_OTHER_MAPS.split()],
    "APPL_DB": _APPL.split(),
    "STATE_DB": _STATE.split(),
}
_ENTRY = re.compile(r"([A-Z0-9_]+_DB)/([\w.-]{1,128})(?:/([ -~]{1,512}))?", re.ASCII)


class Table(NamedTuple):
    database: str
    name: str
    view: str = RAW

    @property
    def is_one_hash(self) -> bool:
        """Whether the table's name is all of a key in Redis."""
        is_map = self.database == COUNTERS_DB and self.name.endswith("_MAP")
        return is_map or self.name == "SYSTEM_HEALTH_INFO"

    @property
    def is_polled(self) -> bool:
        """SONiC rewrites these all the time, so their notifications would only be a flood."""
        return self.database == COUNTERS_DB and not self.is_one_hash


#: The tables that are served, each with the only keys that are, or None for all.
Catalog = dict[Table, frozenset[str] | None]


def catalog(added: str = "") -> Catalog:
    """The stated list, and the operator's entries, one on each line."""
    stated = [f"{database}/{name}" for database, names in _LISTED.items() for name in names]
    tables: Catalog = {}
    for entry in (*stated, *added.splitlines()):
        if not (parts := _ENTRY.fullmatch(entry)):
            raise YpbridgeError(
                f"--sonic-table {entry[:200]!r}: expected DATABASE/TABLE or DATABASE/TABLE/KEY, "
                "such as CONFIG_DB/PORT"
            )
        table, key = Table(parts[1], parts[2]), parts[3]
        keys = tables.get(table, frozenset())
        if table.is_one_hash:
            tables[table] = frozenset({""})
        else:
            tables[table] = None if key is None or keys is None else keys | {key}
    return tables | {
        Table(COUNTERS_DB, name, view): None for name, views in _VIEWS.items() for view in views
    }
