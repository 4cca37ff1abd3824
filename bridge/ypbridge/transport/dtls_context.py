"""The DTLS client's context. pyOpenSSL checks the chain, and leaves the name to its user."""

from cryptography import x509
from OpenSSL import SSL, crypto

from ypbridge.transport.settings import LinkSettings
from ypbridge.transport.sockets import LinkError, literal
from ypbridge.transport.tls import client_context, server_name

_DTLS_1_2 = 0xFEFD
# RFC 9325 §4.2.
_CIPHERS = b"ECDHE+AESGCM:ECDHE+CHACHA20:DHE+AESGCM:!aNULL"
_VERIFY_ERRORS = {
    number: name.removeprefix("ERR_").replace("_", " ").lower()
    for name, number in vars(SSL.X509VerificationCodes).items()
    if name.startswith("ERR_")
}


def dtls_context(settings: LinkSettings) -> SSL.Context:
    """This blocks. A connection's app data tells why its peer's certificate was refused."""
    tls = settings.tls
    assert tls is not None
    # For its clear errors about the files.
    client_context(settings)
    name = server_name(settings)

    def verify(peer: SSL.Connection, cert: crypto.X509, error: int, depth: int, ok: int) -> bool:
        if not ok:
            peer.set_app_data(_VERIFY_ERRORS.get(error, f"error {error}"))
        elif depth == 0 and not bears_name(cert.to_cryptography(), name):
            peer.set_app_data(f"it is not valid for {name!r}")
        return peer.get_app_data() is None

    context = SSL.Context(SSL.DTLS_CLIENT_METHOD)
    context.set_min_proto_version(_DTLS_1_2)
    context.set_cipher_list(_CIPHERS)
    context.set_options(SSL.OP_NO_QUERY_MTU | SSL.OP_NO_RENEGOTIATION)
    context.set_verify(SSL.VERIFY_PEER, verify)
    if store := context.get_cert_store():
        store.set_flags(crypto.X509StoreFlags.PARTIAL_CHAIN)
    try:
        if tls.ca_file is None:
            context.set_default_verify_paths()
        else:
            context.load_verify_locations(tls.ca_file)
        if tls.cert_file is not None and tls.key_file is not None:
            context.use_certificate_chain_file(tls.cert_file)
            context.use_privatekey_file(tls.key_file)
    except SSL.Error as error:
        raise failure(error) from None
    return context


def failure(error: SSL.Error) -> LinkError:
    causes = error.args[0] if error.args else None
    return LinkError(f"DTLS failed: {causes[0][-1] if causes and type(causes) is list else error}")


def bears_name(certificate: x509.Certificate, name: str) -> bool:
    """The rules that OpenSSL applies for HTTPS (RFC 6125 §6.4)."""
    others = [
        other
        for extension in certificate.extensions
        if isinstance(extension.value, x509.SubjectAlternativeName)
        for other in extension.value
    ]
    if address := literal(name):
        return x509.IPAddress(address) in others
    common = certificate.subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)
    borne = [other.value for other in others if isinstance(other, x509.DNSName)]
    borne = borne or [str(entry.value) for entry in common]
    domain = name.partition(".")[2]
    wanted = {name, f"*.{domain}"} if "." in domain else {name}
    return any(entry.lower() in wanted for entry in borne)
