"""Says why a connection failed, without the libraries' codes and addresses."""

import errno
import os
import socket
import ssl

from ypbridge.model.errors import YpbridgeError

_CAUSES = {
    errno.ECONNREFUSED: "the connection was refused",
    errno.ENETUNREACH: "the network is unreachable",
    errno.EHOSTUNREACH: "there is no route to it",
    errno.ETIMEDOUT: "the router did not answer in time",
}
UNRESOLVED = "the name cannot be resolved"


class SessionError(YpbridgeError):
    """The cause lies with the router or the way to it, so another try may succeed."""


def cause_in(text: str) -> str | None:
    """For gRPC, and for asyncio after several addresses, which give only a text."""
    for number, cause in _CAUSES.items():
        if os.strerror(number) in text or f"[Errno {number}]" in text:
            return cause
    return None


def cause_of(error: OSError) -> str:
    if isinstance(error, socket.gaierror):
        return UNRESOLVED
    if isinstance(error, ssl.SSLError):
        return (getattr(error, "reason", None) or "the handshake failed").lower().replace("_", " ")
    return cause_in(str(error)) or error.strerror or str(error) or "the connection was lost"
