"""What the agent's own sources fill, so that a filter that can give no data is known beforehand.

With sysrepo or a source from elsewhere, other programs may fill the rest.
"""

import re

from ypbridge.model.data.scalars import canonical, shown
from ypbridge.model.errors import DataError
from ypbridge.model.filters.selection import PathSelection, Selection
from ypbridge.model.schema.modules import source_of
from ypbridge.model.schema.nodes import Node, Schema

_SOURCES = {"ietf-system": "system", "ietf-hardware": "hardware", "ypbridge-sonic": "sonic"}
_EITHER = "(config|state)"
#: By the top node's module: how the paths of the subtrees end that are valid, and never filled.
_SILENT = {
    "ietf-interfaces": ("interfaces-state", "link-up-down-trap-enable", "ipv6/autoconf"),
    "ietf-hardware": ("parent-rel-pos|asset-id|is-fru|uri|uuid|value-update-rate",),
    "ietf-system": ("system/(contact|location|clock|dns-resolver)",),
    "openconfig-interfaces": (
        "hold-time|penalty-based-aied|proxy-arp|unnumbered|router-advertisement",
        f"{_EITHER}/(loopback-mode|logical|management|cpu|dhcp-client|enable-flow-control)",
        "ipv[46]/state/counters",
        "(in|out)-(mac-control|8021q)-frames",
        "in-block-errors|in-interrupted-tx|out-vlan-filter-discards",
    ),
    "openconfig-lldp": (
        "suppress-tlv-advertisement|management-interface|lldp/state/counters",
        "frame-error-(in|out)|tlv-discard",
        "last-(update|packet-transmitted|good-packet-received)",
    ),
    "openconfig-network-instance": (
        "route-distinguisher|default-metric|total-(paths|prefixes)",
        "neighbor-port|remove-private-as|route-flap-damping|send-community(-type)?",
        "last-prefix-limit-exceeded|last-notification-time|restart-time",
        "tcp-mss|mtu-discovery|passive-mode|prefixes/(installed|received-pre-policy)",
    ),
    "openconfig-platform": (
        "install-position|clei-code|redundant-role|last-reboot-(reason|time)",
        "base-mac-address|allocated-power",
    ),
    "openconfig-system": (
        "(login|motd)-banner|last-configuration-timestamp|storage-component",
        "memory/state/counters|process/state/args",
    ),
}


def source_for(node: Node) -> str | None:
    """What `--source` must say for a node to have data."""
    module = node.lineage[0].module if node.lineage else ""
    if module.startswith("openconfig-"):
        return source_of([each.name for each in node.lineage])
    return _SOURCES.get(module)


def is_silent(node: Node) -> bool:
    endings = _SILENT.get(node.lineage[0].module) if node.lineage else None
    path = "".join(f"/{each.name}" for each in node.lineage)
    return bool(endings and re.search(f"/({'|'.join(endings)})(/|$)", path))


def selected_nodes(selection: Selection) -> tuple[Node, ...]:
    """Nodes that hold all that is selected."""
    return (selection.node,) if isinstance(selection, PathSelection) else selection.tables


def why_empty(schema: Schema, selection: Selection, is_alone: bool = True) -> str | None:
    """Why nothing can ever be selected. The agent `is_alone` unless it has sysrepo."""
    if not (nodes := selected_nodes(selection)):
        return "the filter selects no node"
    if is_alone and all(map(is_silent, nodes)):
        if nodes[0].lineage[0].name == "interfaces-state":
            return "interfaces-state is deprecated, and its data is in /ietf-interfaces:interfaces"
        return f"no source of ypbridge's reports {nodes[0].name}"
    if not isinstance(selection, PathSelection):
        return None
    for node, step in zip(selection.node.lineage, selection.steps, strict=True):
        for name, value in step.keys:
            if not isinstance(value, str):
                continue
            if value.endswith("*"):
                return f"{shown(value)} is no pattern: leave the key out, or write {name}=r'...'"
            try:
                canonical(schema, node.children[name], value, as_text=True)
            except DataError as error:
                return f"no {node.name} has that {name}: {error}"
            if is_alone and (node.name, name) == ("subinterface", "index") and value != "0":
                return "the only subinterface is 0; a VLAN is an interface of its own"
    return None
