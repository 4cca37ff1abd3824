"""What the sources of `openconfig-lldp` have in common, so that their entries merge."""

import hashlib
from collections.abc import Sequence

from ypbridge.model.data.tree import Tree

LLDP = "/openconfig-lldp:lldp"
STATE = f"{LLDP}/state"
ADDRESS = f"{LLDP}/mgmt-addresses/mgmt-address"
INTERFACE = f"{LLDP}/interfaces/interface"

#: By their numbers in IEEE 802.1AB's tables 8-2 and 8-3.
ID_TYPES = {
    leaf: dict(enumerate(names.split(), 1))
    for leaf, names in {
        "chassis-id": "CHASSIS_COMPONENT INTERFACE_ALIAS PORT_COMPONENT MAC_ADDRESS "
        "NETWORK_ADDRESS INTERFACE_NAME LOCAL",
        "port-id": "INTERFACE_ALIAS PORT_COMPONENT MAC_ADDRESS NETWORK_ADDRESS INTERFACE_NAME "
        "AGENT_CIRCUIT_ID LOCAL",
    }.items()
}
# By their bits in table 8-4.
_CAPABILITIES = (
    "OTHER REPEATER MAC_BRIDGE WLAN_ACCESS_POINT ROUTER TELEPHONE DOCSIS_CABLE_DEVICE "
    "STATION_ONLY C_VLAN S_VLAN TWO_PORT_MAC_RELAY"
)


def neighbor_id(identifiers: Sequence[tuple[int, bytes]]) -> str:
    """From the subtype and octets of its chassis id and its port id, which identify it (§6.1)."""
    return hashlib.sha256(repr(list(identifiers)).encode()).hexdigest()[:16]


def neighbor(state: Tree, addresses: list[Tree], has: int, uses: int) -> Tree:
    """The entry round a `state`, with its `mgmt-address` entries and two sets of capabilities."""
    value = {"id": state["id"], "state": state}
    if addresses:
        first = addresses[0]["address"]
        kind = "ipV6" if ":" in first else "ipV4"
        value["state"] = state | {"management-address": first, "management-address-type": kind}
        value["mgmt-addresses"] = {"mgmt-address": addresses}
    capabilities = []
    for bit, name in enumerate(_CAPABILITIES.split()):
        if has >> bit & 1:
            key: Tree = {"name": f"openconfig-lldp-types:{name}"}
            capabilities.append(key | {"state": key | {"enabled": bool(uses >> bit & 1)}})
    return value | ({"capabilities": {"capability": capabilities}} if capabilities else {})
