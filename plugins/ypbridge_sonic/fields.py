"""SONiC's strings as values. Whatever is missing, empty, `N/A` or nonsense becomes None."""

import ipaddress
import re
from datetime import UTC, datetime

from ypbridge.model.data.tree import Tree, format_time
from ypbridge.model.interfaces import IPV4, IPV6

#: The content of a hash.
Fields = dict[bytes, bytes]

#: What SONiC's daemons write where they know nothing.
NO_VALUE = (b"", b"N/A", b"None")

_MAC_ADDRESS = re.compile(rb"[0-9a-fA-F]{2}(:[0-9a-fA-F]{2}){5}")


def known(leaves: Tree) -> Tree:
    """Those that have a value."""
    return {name: value for name, value in leaves.items() if value not in (None, "", {}, [])}


def number(text: bytes | None, bits: int = 64) -> int | None:
    if text is None or not text.isdigit() or len(text) > 20:
        return None
    value = int(text)
    return None if value >> bits else value


def mac_address(text: bytes | None) -> str | None:
    return text.decode().lower() if text and _MAC_ADDRESS.fullmatch(text) else None


def moment(text: bytes | None) -> str | None:
    """A yang:date-and-time, from the likes of `Sat Jan 20 00:04:42 2024`."""
    try:
        parsed = datetime.strptime((text or b"").decode(), "%a %b %d %H:%M:%S %Y")
        return format_time(int(parsed.replace(tzinfo=UTC).timestamp()) * 10**9)
    except ValueError:
        return None


def address(text: bytes) -> tuple[str, Tree] | None:
    """The family and the `address` entry for the likes of `FC00::71/126`."""
    if b"%" in text:
        return None  # ietf-ip allows no zone.
    try:
        parsed = ipaddress.ip_interface(text.decode())
    except ValueError:
        return None
    entry = {"ip": str(parsed.ip), "prefix-length": parsed.network.prefixlen, "origin": "static"}
    return IPV4 if parsed.version == 4 else IPV6, entry
