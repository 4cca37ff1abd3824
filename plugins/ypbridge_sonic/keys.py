"""Which Redis keys concern interfaces, and what each is about. No I/O."""

import enum
import re
from typing import NamedTuple

from ypbridge_sonic.follower import Row
from ypbridge_sonic.layout import APPL_DB, CONFIG_DB, COUNTERS_DB, GB_COUNTERS_DB, STATE_DB


class Role(enum.Enum):
    PORT = enum.auto()
    LAG = enum.auto()
    MEMBER = enum.auto()
    ADDRESS = enum.auto()
    #: The switch as a whole.
    DEVICE = enum.auto()
    #: Says that SONiC has finished creating its ports.
    READY = enum.auto()
    #: From interfaces' names to the ids of their counters.
    NAME_MAP = enum.auto()
    #: Whether SONiC reads a group of counters from the ASIC.
    POLLING = enum.auto()
    #: A VLAN or a sub-interface. It counts while it has a router interface.
    ROUTED = enum.auto()


class Subject(NamedTuple):
    role: Role
    #: The interface, a name map's key, or a group of counters.
    name: bytes = b""
    #: A port channel's member, or an address with its prefix length.
    detail: bytes = b""


PORT_MAP, RIF_MAP = b"COUNTERS_PORT_NAME_MAP", b"COUNTERS_RIF_NAME_MAP"
#: The groups of counters that SONiC polls for interfaces.
POLLED = (b"PORT", b"RIF")

TABLES = {
    APPL_DB: {
        b"PORT_TABLE": Role.PORT,
        b"LAG_TABLE": Role.LAG,
        b"LAG_MEMBER_TABLE": Role.MEMBER,
        b"INTF_TABLE": Role.ADDRESS,
    },
    CONFIG_DB: {
        b"PORT": Role.PORT,
        b"PORTCHANNEL": Role.LAG,
        b"PORTCHANNEL_MEMBER": Role.MEMBER,
        b"INTERFACE": Role.ADDRESS,
        b"PORTCHANNEL_INTERFACE": Role.ADDRESS,
        b"DEVICE_METADATA": Role.DEVICE,
        b"FLEX_COUNTER_TABLE": Role.POLLING,
    },
    STATE_DB: {b"PORT_TABLE": Role.PORT, b"LAG_TABLE": Role.LAG},
    COUNTERS_DB: dict.fromkeys((PORT_MAP, RIF_MAP), Role.NAME_MAP),
    GB_COUNTERS_DB: {PORT_MAP: Role.NAME_MAP},
}


def is_routed(name: bytes) -> bool:
    """Whether it is a VLAN's or a sub-interface's."""
    return name.startswith(b"Vlan") or b"." in name


def subject_of(row: Row) -> Subject | None:
    database, table, rest, separator = row
    role = TABLES[database][table]
    if role is Role.NAME_MAP:
        return None if rest else Subject(role, table)
    if role is Role.POLLING:
        return Subject(role, rest) if rest in POLLED else None
    if role is Role.DEVICE:
        return Subject(role) if rest == b"localhost" else None
    if rest in (b"", b"PortConfigDone"):
        return None
    if rest == b"PortInitDone":
        return Subject(Role.READY)
    # Once only, for IPv6 addresses hold APPL_DB's separator. Some writers use '|' there too.
    name, *details = re.split(re.escape(separator) + rb"|\|", rest, maxsplit=1)
    if role is Role.ADDRESS and not details and is_routed(name):
        return Subject(Role.ROUTED, name)
    if bool(details) != (role in (Role.MEMBER, Role.ADDRESS)):
        return None
    return Subject(role, name, *details)
