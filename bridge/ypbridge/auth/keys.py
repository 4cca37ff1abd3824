"""The agent's own TLS certificate and SSH host key, made on first use."""

import contextlib
import fcntl
import ipaddress
import re
import socket
import struct
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, ed25519
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    load_pem_private_key,
)
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from ypbridge.auth.state import StateDir
from ypbridge.model.errors import YpbridgeError

TLS_CERTIFICATE = "tls-cert.pem"
TLS_KEY = "tls-key.pem"
SSH_HOST_KEY = "ssh-host-key"
MAX_ADDRESSES_NAMED = 64
_SIOCGIFADDR = 0x8915

# Clients pin this certificate, and a router's clock is often wrong at its first start. So it is
# always valid (RFC 5280 §4.1.2.5).
_VALID_FROM = datetime(2000, 1, 1, tzinfo=UTC)
_VALID_UNTIL = datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC)
_HOST_NAME = re.compile(r"(?=.{1,64}$)[\w-]+(\.[\w-]+)*", re.ASCII)


def tls_identity(state: StateDir, listening: str | None = None) -> tuple[bytes, bytes]:
    """The certificate and its private key, as PEM. A new one also names where it listens."""
    with state.locked():
        certificate, key = state.read(TLS_CERTIFICATE), state.read(TLS_KEY)
        if certificate is None or key is None:
            certificate, key = self_signed(socket.gethostname(), _reached_at(listening))
            # Without a certificate, a start that is cut short here begins again.
            (state.path / TLS_CERTIFICATE).unlink(missing_ok=True)
            state.write(TLS_KEY, key)
            state.write(TLS_CERTIFICATE, certificate)
    try:
        certified = x509.load_pem_x509_certificate(certificate).public_key()
        if certified == load_pem_private_key(key, None).public_key():
            return certificate, key
    except (ValueError, TypeError):
        pass
    raise YpbridgeError(
        f"{state.path / TLS_CERTIFICATE} and {TLS_KEY} are not a certificate and its key: "
        "delete them to have new ones made"
    )


def ssh_host_key(state: StateDir) -> Path:
    """The file of the private key, in OpenSSH's format."""
    with state.locked():
        if state.read(SSH_HOST_KEY) is None:
            key = ed25519.Ed25519PrivateKey.generate()
            content = key.private_bytes(Encoding.PEM, PrivateFormat.OpenSSH, NoEncryption())
            state.write(SSH_HOST_KEY, content)
    return state.path / SSH_HOST_KEY


def _reached_at(listening: str | None) -> list[str]:
    if listening not in ("0.0.0.0", "::"):
        return [listening] if listening else []
    return list(_own_addresses())[:MAX_ADDRESSES_NAMED]


def _own_addresses() -> Iterator[str]:
    """Each interface's first IPv4 address, and the global IPv6 ones."""
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        for _, name in socket.if_nameindex():
            with contextlib.suppress(OSError, UnicodeError):
                reply = fcntl.ioctl(probe, _SIOCGIFADDR, struct.pack("40s", name.encode()))
                yield socket.inet_ntoa(reply[20:24])
    with contextlib.suppress(OSError):
        for line in Path("/proc/net/if_inet6").read_bytes().splitlines():
            address, _, _, scope, *_ = line.split()
            if scope == b"00":
                yield str(ipaddress.IPv6Address(int(address, 16)))


def _general_name(name: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(name.partition("%")[0]))
    except ValueError:
        return x509.DNSName(name.encode("idna").decode())


def self_signed(host: str, others: Iterable[str] = ()) -> tuple[bytes, bytes]:
    """A server's certificate and its key, as PEM. `others` are more names and addresses."""
    host = host if _HOST_NAME.fullmatch(host) else "localhost"
    key = ec.generate_private_key(ec.SECP256R1())
    public = key.public_key()
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, host)])
    written = (host, host.partition(".")[0], "localhost", "127.0.0.1", "::1", *others)
    names = list(dict.fromkeys(map(_general_name, written)))
    certificate = (
        x509.CertificateBuilder(
            subject, subject, public, x509.random_serial_number(), _VALID_FROM, _VALID_UNTIL
        )
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        # Not an authority: whoever trusts it trusts this key for these names and nothing else.
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(public), critical=False)
        .sign(key, hashes.SHA256())
    )
    private = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    return certificate.public_bytes(Encoding.PEM), private
