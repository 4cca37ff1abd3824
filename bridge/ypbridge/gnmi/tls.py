"""The port's certificates, checked here because gRPC reports a bad one as a port it cannot bind."""

import grpc
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    load_pem_private_key,
)

from ypbridge.model.errors import YpbridgeError


def server_credentials(
    cert_pem: bytes, key_pem: bytes, client_ca_pem: bytes | None
) -> grpc.ServerCredentials:
    chain = _certificates(cert_pem, "--tls-cert")
    trusted = None if client_ca_pem is None else _pem(_certificates(client_ca_pem, "--client-ca"))
    try:
        key = load_pem_private_key(key_pem, None, unsafe_skip_rsa_key_validation=True)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise YpbridgeError("--tls-key must be a private key in PEM, with no passphrase") from None
    if key.public_key() != chain[0].public_key():
        raise YpbridgeError("--tls-key is not the key of the first certificate in --tls-cert")
    plain_key = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    return grpc.ssl_server_credentials([(plain_key, _pem(chain))], trusted, trusted is not None)


def _certificates(pem: bytes, option: str) -> list[x509.Certificate]:
    try:
        return x509.load_pem_x509_certificates(pem)
    except ValueError:
        raise YpbridgeError(f"{option} must hold certificates in PEM") from None


def _pem(certificates: list[x509.Certificate]) -> bytes:
    """Written afresh, since gRPC trips over a byte-order mark or an indented line."""
    return b"".join(each.public_bytes(Encoding.PEM) for each in certificates)
