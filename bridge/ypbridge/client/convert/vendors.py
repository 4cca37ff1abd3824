"""The standard path that comes nearest to a vendor's own path for interfaces.

It is only ever suggested: vendors count differently, and name their ports differently.
"""

import re

from ypbridge.client.decode.envelope import local_name
from ypbridge.client.decode.paths import WrittenPath

_INTERFACE = "/interfaces/interface"
_COUNTERS = "state/counters"
#: Matched at the start of `origin/names`, in lower case and without modules or keys.
_ABOUT_INTERFACES = re.compile(
    r"""[^/]*/(
        interface(/|$)                                          # SR Linux
        | (state|configure)/(port|lag|router/interface)(/|$)    # SR OS
        | infra-statistics | interface-configurations           # IOS XR
        | interfaces(/|$) | native/interface                    # IOS XR and XE, Junos, augments
        | system/intf-items                                     # NX-OS
        | junos/system/linecard/(interface|intf-exp)
        | sysdb/interface | smash/(interface/counter|counters/ethintf)  # EOS
        | ifm(/|$)                                              # Huawei, H3C
        | sonic-(port|portchannel|interface)(/|$)
        | (\w+_db/)?(counters/ethernet|port_table|port(/|$))    # SONiC's databases
    )""",
    re.VERBOSE,
)
_WAYS = {"in": "in|input|rx|receive|received", "out": "out|output|tx|send|sent|transmitted"}
_COUNTED = {
    "unicast-pkts": "unicast|ucast",
    "multicast-pkts": "multicast|mcast",
    "broadcast-pkts": "broadcast|bcast",
    "discards": "discards?|discarded|drops?",
    "errors": "errors?",
    "octets": "octets|bytes?|bps",
    "pkts": "packets?|pkts",
}
#: The first that matches the end of the path counts.
_TOPICS = (
    ("oper.?(state|status|st)|line-state", "state/oper-status"),
    ("admin.?(state|status|st)", "state/admin-status"),
    ("descr(iption)?", "state/description"),
    ("mtu", "state/mtu"),
    ("if-?index", "state/ifindex"),
    ("last-change", "state/last-change"),
    ("speed", "ethernet/state/port-speed"),
    ("(mac|phys)-address", "ethernet/state/mac-address"),
    ("ipv4(/.*)?", "subinterfaces/subinterface/ipv4"),
    ("ipv6(/.*)?", "subinterfaces/subinterface/ipv6"),
    ("(statistics|stats|counter|-rate|dbgif|rmon|linecard/interface).*", _COUNTERS),
)


def nearest_standard(path: WrittenPath) -> str | None:
    """An OpenConfig path without keys, or None if this one is not about interfaces."""
    names = [local_name(step.name) for step in path.steps]
    plain = "/".join([path.origin, *names]).lower()
    if not _ABOUT_INTERFACES.match(plain):
        return None
    below = next((to for ending, to in _TOPICS if re.search(f"({ending})$", plain)), "state")
    if below == _COUNTERS:
        # Words are parted by signs or by capitals.
        words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", "-", names[-1]).lower())
        way, what = _first(_WAYS, words), _first(_COUNTED, words)
        below += f"/{way}-{what}" if way and what else ""
    return f"{_INTERFACE}/{below}"


def _first(meanings: dict[str, str], words: list[str]) -> str | None:
    fitting = (name for name, forms in meanings.items() for w in words if re.fullmatch(forms, w))
    return next(fitting, None)
