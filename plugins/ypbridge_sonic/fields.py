"""SONiC's strings as values. Whatever is missing, empty or `N/A` becomes None."""

import ipaddress
import re
from datetime import UTC, datetime

from ypbridge.model.data.tree import Tree, format_time
from ypbridge.model.errors import YpbridgeError
from ypbridge.model.interfaces import IPV4, IPV6, clean_text

#: The content of a hash.
Fields = dict[bytes, bytes]

#: What SONiC's daemons write where they know nothing.
NO_VALUE = (b"", b"N/A", b"None")

MAX_TEXT_BYTES = 1024

# Far beyond any measurement, and within all the types that hold one.
_MAX_REAL = 1e9
_FLAGS = {b"true": True, b"false": False}
_MAC_ADDRESS = re.compile(rb"[0-9a-fA-F]{2}(:[0-9a-fA-F]{2}){5}")


class Malformed(YpbridgeError):
    """A hash is not as SONiC writes it."""


def known(leaves: Tree) -> Tree:
    """Those that have a value."""
    return {name: value for name, value in leaves.items() if value not in (None, "", {}, [])}


def text(content: Fields, field: bytes) -> str | None:
    written = content.get(field, b"")[:MAX_TEXT_BYTES].strip(b" \t\r\n\0")
    return None if written in NO_VALUE else clean_text(written)


def flag(content: Fields, field: bytes) -> bool | None:
    """Platforms also write the likes of `Updating` there."""
    return _FLAGS.get(content.get(field, b"").lower())


def real(content: Fields, field: bytes) -> float | None:
    """Raises Malformed."""
    if (written := content.get(field, b"").strip()) in (*NO_VALUE, b"Unknown"):
        return None
    try:
        value = float(written)
    except ValueError:
        raise Malformed(f"{field.decode()} is not a number") from None
    return value if abs(value) < _MAX_REAL else None


def decimal(value: float | None, digits: int) -> str | None:
    """A decimal64 in its canonical form."""
    return None if value is None else repr(round(value, digits) + 0.0)


def number(written: bytes | None, bits: int = 64) -> int | None:
    if written is None or not written.isdigit() or len(written) > 20:
        return None
    value = int(written)
    return None if value >> bits else value


def mac_address(written: bytes | None) -> str | None:
    return written.decode().lower() if written and _MAC_ADDRESS.fullmatch(written) else None


def moment(written: bytes | None) -> str | None:
    """A yang:date-and-time, from the likes of `Sat Jan 20 00:04:42 2024`."""
    try:
        parsed = datetime.strptime((written or b"").decode(), "%a %b %d %H:%M:%S %Y")
        return format_time(int(parsed.replace(tzinfo=UTC).timestamp()) * 10**9)
    except ValueError:
        return None


def address(written: bytes) -> tuple[str, Tree] | None:
    """The family and the `address` entry for the likes of `FC00::71/126`."""
    if b"%" in written:
        return None  # ietf-ip allows no zone.
    try:
        parsed = ipaddress.ip_interface(written.decode())
    except ValueError:
        return None
    entry = {"ip": str(parsed.ip), "prefix-length": parsed.network.prefixlen, "origin": "static"}
    return IPV4 if parsed.version == 4 else IPV6, entry
