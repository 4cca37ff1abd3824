"""What the sources of `ietf-interfaces` entries have in common."""

import re
from functools import cache

from ypbridge.model.counters import Slot
from ypbridge.model.data.tree import Tree

INTERFACE_TABLE = "/ietf-interfaces:interfaces/interface"
IPV4 = "ietf-ip:ipv4"
IPV6 = "ietf-ip:ipv6"


#: The counters under `statistics` in the module's order, each with its width.
COUNTER_BITS = {
    "in-octets": 64,
    "in-unicast-pkts": 64,
    "in-broadcast-pkts": 64,
    "in-multicast-pkts": 64,
    "in-discards": 32,
    "in-errors": 32,
    "in-unknown-protos": 32,
    "out-octets": 64,
    "out-unicast-pkts": 64,
    "out-broadcast-pkts": 64,
    "out-multicast-pkts": 64,
    "out-discards": 32,
    "out-errors": 32,
}

MIN_MTU = {IPV4: 68, IPV6: 1280}
_MAX_MTU = {IPV4: 2**16 - 1, IPV6: 2**32 - 1}

# What RFC 7950 §9.4 keeps out of a string, and the remaining control characters. The surrogates
# stand for bytes that are not UTF-8.
_UNFIT = "[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\udc80-\udcff\ufdd0-\ufdef{}]".format(
    "".join(chr(plane << 16 | last) for plane in range(17) for last in (0xFFFE, 0xFFFF))
)
_UNFIT_IN_TEXT = re.compile(_UNFIT)
_UNFIT_IN_NAME = re.compile(rf"{_UNFIT}|\\(?=x[0-9a-f]{{2}})")


def clean_text(raw: bytes) -> str:
    """Any bytes as a YANG string. Those that cannot be in one are written `\\xNN`."""
    return _UNFIT_IN_TEXT.sub(_escape, raw.decode(errors="surrogateescape"))


def clean_name(raw: bytes) -> str:
    """Like `clean_text`, but also escapes what looks like an escape, so no two names collide."""
    return _UNFIT_IN_NAME.sub(_escape, raw.decode(errors="surrogateescape"))


def statistics(counters: tuple[str, ...], discontinuity_time: str) -> Tree:
    """The `statistics` container for samples that hold these counters in this order."""
    return {"discontinuity-time": discontinuity_time, **_slots(counters)}


def ip_mtu(family: str, link_mtu: int) -> Tree:
    """The family's `mtu` leaf on such a link, or nothing if the link is too small to carry it."""
    return {"mtu": min(link_mtu, _MAX_MTU[family])} if link_mtu >= MIN_MTU[family] else {}


@cache
def _slots(counters: tuple[str, ...]) -> dict[str, Slot]:
    return {name: Slot(index, COUNTER_BITS[name]) for index, name in enumerate(counters)}


def _escape(match: re.Match[str]) -> str:
    return "".join(f"\\x{byte:02x}" for byte in match[0].encode(errors="surrogateescape"))
