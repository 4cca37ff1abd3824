"""SONiC's copy of the state of FRR's BGP sessions, as `openconfig-network-instance`. No I/O."""

from collections.abc import Iterator

from ypbridge.model.data.answers import address
from ypbridge.model.data.tree import Tree
from ypbridge_sonic.fields import Fields, Malformed, known, text
from ypbridge_sonic.layout import STATE_DB
from ypbridge_sonic.translation import Entry, Table

_INSTANCE = "/openconfig-network-instance:network-instances/network-instance"
_PROTOCOL = f"{_INSTANCE}/protocols/protocol"

_STATES = {
    **{name: name.upper() for name in ("Idle", "Connect", "Active", "OpenSent", "OpenConfirm")},
    "Established": "ESTABLISHED",
    # FRR's own, for a session that is over while its routes are still being removed.
    **dict.fromkeys(("Clearing", "Deleted"), "IDLE"),
}
_PEER_TYPES = {b"i-BGP": "INTERNAL", b"e-BGP": "EXTERNAL"}

# SONiC asks FRR about the default VRF alone.
_DEFAULT = {"name": "default", "type": "openconfig-network-instance-types:DEFAULT_INSTANCE"}
_BGP: Tree = {"identifier": "openconfig-policy-types:BGP", "name": "BGP"}
_KEY = "default", *_BGP.values()
_FRAME = (
    Entry(_INSTANCE, _KEY[:1], {"name": "default", "config": _DEFAULT, "state": _DEFAULT}),
    Entry(_PROTOCOL, _KEY, _BGP | {"config": _BGP, "state": _BGP}),
)


def _peer(name: bytes, content: Fields) -> Iterator[Entry]:
    """Its state is the last column of FRR's summary, such as `Idle (Admin)`."""
    if (ip := address(name.decode(errors="replace"))) is None:
        raise Malformed("OpenConfig knows a neighbour only by its address")
    word, _, reason = (text(content, b"state") or "").partition(" ")
    # For a session that is up, that column may have the number of prefixes.
    if (session := "ESTABLISHED" if word.isdigit() else _STATES.get(word)) is None:
        raise Malformed("its state is none that BGP has")
    config = {
        "neighbor-address": ip,
        "enabled": reason != "(Admin)",
        **known({"peer-type": _PEER_TYPES.get(content.get(b"peerType", b""))}),
    }
    value = {"neighbor-address": ip, "config": config, "state": config | {"session-state": session}}
    yield Entry(f"{_PROTOCOL}/bgp/neighbors/neighbor", (*_KEY, ip), value)


# Not the instance: whoever reads its routes or MAC table must not depend on Redis.
PATHS = (_PROTOCOL,)
TABLES = (Table(STATE_DB, b"NEIGH_STATE_TABLE", _peer, _FRAME),)
