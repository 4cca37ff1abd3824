"""Ties OpenConfig's interfaces to the IETF nodes whose data they show again."""

from ypbridge.model.schema.nodes import Node

MIRROR = "openconfig-interfaces:interfaces"
ORIGINAL = "ietf-interfaces:interfaces"

_SUBINTERFACE = "subinterfaces/subinterface/"
_CASTS = ("unicast", "multicast", "broadcast")
#: Both sides start at the interface, without modules' names. On the left, `config`, `state` and
#: the subinterface are left out too. Any other leaf goes with its namesake, or with its parent.
_TELLS_OF = {
    "mtu": ("ipv4/mtu",),
    "ifindex": ("if-index",),
    "counters": ("statistics",),
    "counters/last-clear": ("statistics/discontinuity-time",),
    "counters/in-fcs-errors": ("statistics/in-errors",),
    **{
        f"counters/{way}-pkts": (
            *(f"statistics/{way}-{cast}-pkts" for cast in _CASTS),
            f"statistics/{way}-errors",
        )
        for way in ("in", "out")
    },
    "ethernet/mac-address": ("phys-address",),
    "ethernet/hw-mac-address": ("phys-address",),
    "ethernet/port-speed": ("speed",),
    "ethernet/negotiated-port-speed": ("speed",),
    "ethernet/aggregate-id": ("higher-layer-if",),
    "ethernet/counters": ("statistics",),
    "ethernet/counters/in-crc-errors": ("statistics/in-errors",),
    "aggregation/lag-speed": ("speed",),
    "aggregation/member": ("lower-layer-if",),
    **{family: (family,) for family in ("ipv4", "ipv6")},
    **{f"{family}/addresses/address": (f"{family}/address",) for family in ("ipv4", "ipv6")},
    **{f"{family}/neighbors/neighbor": (f"{family}/neighbor",) for family in ("ipv4", "ipv6")},
    "ipv6/neighbors/neighbor/neighbor-state": ("ipv6/neighbor/state",),
}


def tie(root: Node) -> None:
    """Sets `counterparts` throughout OpenConfig's interfaces, if the tree has them."""
    if MIRROR not in root.children or ORIGINAL not in root.children:
        return
    top, interface = root.children[MIRROR], root.children[ORIGINAL].children["interface"]
    top.counterparts = (root.children[ORIGINAL],)
    for node in top.walk():
        if node is top:
            continue
        assert node.parent is not None
        names = (each.name for each in node.lineage[2:] if each.name not in ("config", "state"))
        path = "/".join(names).removeprefix(_SUBINTERFACE)
        if node.lineage[1].name != "interface":
            node.counterparts = top.counterparts
        elif node.parent is top:
            node.counterparts = (interface,)
        elif path in _TELLS_OF:
            node.counterparts = tuple(_nearest(interface, each) for each in _TELLS_OF[path])
        elif node.children:
            node.counterparts = node.parent.counterparts
        else:
            node.counterparts = (_nearest(node.parent.counterparts[0], node.name),)


def _nearest(node: Node, path: str) -> Node:
    """A router's schema may lack the end of the path."""
    for name in path.split("/"):
        child = next((each for each in node.children.values() if each.name == name), None)
        if child is None:
            break
        node = child
    return node
