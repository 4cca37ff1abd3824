"""How the agent checks a receiver and proves who it is. Files are read for each new session."""

import ssl
from pathlib import Path

from ypbridge.transport.settings import LinkSettings, TlsSettings
from ypbridge.transport.sockets import LinkError, literal


def server_name(settings: LinkSettings) -> str:
    """The name or address that the receiver's certificate must bear."""
    name = (settings.tls and settings.tls.server_name) or settings.host
    return str(literal(name) or name.rstrip(".").encode("idna").decode().lower())


def client_context(settings: LinkSettings) -> ssl.SSLContext:
    """This blocks. Raises LinkError, naming the file that is at fault."""
    tls = settings.tls or TlsSettings()
    files = {"ca-file": tls.ca_file, "cert-file": tls.cert_file, "key-file": tls.key_file}
    for leaf, file in files.items():
        if file is not None:
            _check_readable(leaf, file)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    # So that ca-file may hold an intermediate, or the receiver's own certificate.
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    try:
        if tls.ca_file is None:
            context.load_default_certs()
        else:
            context.load_verify_locations(tls.ca_file)
    except OSError:
        raise LinkError(f"ca-file {tls.ca_file!r} holds no PEM certificate") from None
    if tls.cert_file is not None:
        try:
            # Without a password, OpenSSL would ask the terminal for one.
            context.load_cert_chain(tls.cert_file, tls.key_file, password=b"")
        except OSError:
            raise LinkError(
                f"cert-file {tls.cert_file!r} and key-file {tls.key_file!r}"
                " are not a PEM certificate and its unencrypted key"
            ) from None
    return context


def _check_readable(leaf: str, file: str) -> None:
    path = Path(file)
    try:
        if path.exists() and not path.is_file():
            raise LinkError(f"{leaf} {file!r} is not a regular file")
        path.open("rb").close()
    except OSError as error:
        raise LinkError(f"cannot read {leaf} {file!r}: {error.strerror}") from None
