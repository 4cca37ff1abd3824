"""Which state leaves are counters or gauges: they are reported, but trigger nothing.

The rule goes by type and place, and not by a mark in our modules, so that it also holds for the
official ones in sysrepo.
"""

import re

from ypbridge.model.schema.nodes import Node

COUNTER_TYPES = frozenset({"counter32", "counter64"})

#: By module, how the paths of its gauges end. Paths are written without modules' names.
_GAUGES = {
    # These move with every notification, so a subscription to them would feed on itself.
    "ietf-yp-lite-config": ("last-(notification|periodic-collection|on-change-notification)-time",),
    "ietf-hardware": ("sensor-data/(value|value-timestamp)",),
    "ietf-system": ("clock/current-datetime",),
    "openconfig-lldp": (
        "neighbor/state/(age|last-update)",
        "state/(last-packet-transmitted|last-good-packet-received)",
    ),
    "openconfig-network-instance": (
        "global/(.*/)?state/total-(paths|prefixes)",
        "messages/(sent|received)/(UPDATE|NOTIFICATION)",
        "state/queues/(input|output)",
        "state/prefixes/(received|received-pre-policy|sent|installed)",
        "entry/state/age",
    ),
    "openconfig-platform": ("state/memory/(available|utilized)", "state/used-power"),
    "openconfig-platform-cpu": ("utilization/state/[a-z-]+",),
    "openconfig-platform-fan": ("state/speed",),
    "openconfig-platform-psu": ("state/(input|output)-(current|voltage|power)",),
    "openconfig-system": (
        "system/state/(current-datetime|up-time)",
        "memory/state/(reserved|used|free|available)",
        "mount-point/state/(size|available|utilized)",  # The size of ZFS moves with its pool.
        "process/state/(cpu|memory)-[a-z-]+",
    ),
    "ypbridge-sonic": ("field/counter",),
}
#: What holds in all of OpenConfig: its `counters`, and its statistics over an interval.
_OPENCONFIG = (
    "counters/(?!last-clear$)[^/]+",
    "state/.+/(instant|avg|min|max|interval|min-time|max-time)",
)


def is_gauge(leaf: Node) -> bool:
    """Whether a state leaf moves all the time, though its type is no counter's."""
    endings = _GAUGES.get(leaf.module, ())
    if leaf.module.startswith("openconfig-"):
        endings += _OPENCONFIG
    if not endings:
        return False
    path = "".join(f"/{node.name}" for node in leaf.lineage)
    return re.search(f"/({'|'.join(endings)})$", path) is not None
