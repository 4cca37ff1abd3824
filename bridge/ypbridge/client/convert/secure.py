"""The certificate with which a collector proves itself to the routers."""

import contextlib
import ipaddress
import os
from pathlib import Path

from cryptography import x509

from ypbridge.auth.keys import self_signed
from ypbridge.client.wording import printable
from ypbridge.model.errors import YpbridgeError

CERTIFICATE, KEY = Path("collector.crt"), Path("collector.key")
#: Where the router is to have its copy of the certificate.
CA_FILE = f"/etc/ypbridge/{CERTIFICATE}"


def provide_certificate(host: str) -> str:
    """Makes the two files in the current folder, unless it has the certificate. Says which."""
    try:
        if os.path.lexists(CERTIFICATE):
            _check_name(CERTIFICATE.read_bytes(), host)
            return f"the receiver is known by the existing {CERTIFICATE}"
        if os.path.lexists(KEY):
            raise YpbridgeError(f"{KEY} exists without {CERTIFICATE}: add that, or move it away")
        certificate, key = self_signed(host, [host])
        for path, content, mode in ((KEY, key, 0o600), (CERTIFICATE, certificate, 0o644)):
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
                file.write(content)
    except OSError as error:
        raise YpbridgeError(f"cannot use {error.filename or KEY}: {error.strerror}") from None
    except UnicodeError:
        raise YpbridgeError(f"a certificate cannot name {host!r}") from None
    return f"made {CERTIFICATE} and {KEY} for the collector"


def _check_name(pem: bytes, host: str) -> None:
    try:
        extensions = x509.load_pem_x509_certificate(pem).extensions
        named = extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except ValueError:
        raise YpbridgeError(f"{CERTIFICATE} is not a PEM certificate") from None
    except x509.ExtensionNotFound:
        return  # It is an authority's, which vouches for the collector's own.
    names = [str(each.value).lower() for each in named]
    with contextlib.suppress(ValueError):
        host = str(ipaddress.ip_address(host.partition("%")[0]))
    if not {host.lower(), f"*.{host.lower().partition('.')[2]}"} & set(names):
        raise YpbridgeError(
            f"{CERTIFICATE} names {printable(', '.join(names), 400)}, but not {host}, so routers "
            f"would refuse it: change --receiver, or move it and {KEY} away to have new ones made"
        )
