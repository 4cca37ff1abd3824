"""How the client proves who it is, and how it checks the other end."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path

from ypbridge.model.errors import YpbridgeError


@dataclass(frozen=True)
class Security:
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    #: PEM files. A listener with `ca` demands a certificate of every router.
    ca: Path | None = None
    cert: Path | None = None
    key: Path | None = None
    server_name: str | None = None
    ssh_key: Path | None = None
    known_hosts: Path | None = None
    #: gNMI without TLS.
    insecure: bool = False
    #: Whether the router's TLS certificate and SSH host key are checked.
    verify: bool = True

    def server_context(self) -> ssl.SSLContext:
        """Also proves that the PEM files are usable, which gRPC and DTLS report poorly."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        if self.cert:
            try:
                context.load_cert_chain(self.cert, self.key, password=b"")
            except OSError:
                raise YpbridgeError(
                    f"{self.cert} and {self.key or self.cert} are not a PEM certificate "
                    "and its unencrypted key"
                ) from None
        if self.ca:
            try:
                context.load_verify_locations(self.ca)
            except OSError:
                raise YpbridgeError(f"{self.ca} holds no PEM certificate") from None
            context.verify_mode = ssl.CERT_REQUIRED
        return context
