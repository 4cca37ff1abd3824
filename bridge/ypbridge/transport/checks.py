"""Settings that can never work, and so are refused when they are configured.

Files, devices and local addresses are not looked at: they may appear later, and a configuration
may be checked on another machine than the one that runs it.
"""

from ypbridge.model.errors import DataError
from ypbridge.transport.settings import LinkSettings
from ypbridge.transport.sockets import literal

#: Linux's IFNAMSIZ, less the NUL.
MAX_DEVICE_BYTES = 15


def check_settings(settings: LinkSettings) -> None:
    """Raises DataError, without a path, with the first thing that is wrong."""
    _check_addresses(settings)
    device = settings.source_device
    if device is not None and (
        not 0 < len(device.encode(errors="replace")) <= MAX_DEVICE_BYTES
        or any(character in " \t\r\n\0/" for character in device)
    ):
        raise DataError(
            f"no Linux interface or VRF can be named {device!r}:"
            f" a name has 1 to {MAX_DEVICE_BYTES} bytes, and no space or slash"
        )
    if any(character in "?#" for character in settings.https_path or ""):
        raise DataError(f"the path {settings.https_path!r} may have no query or fragment")
    if settings.tls is not None:
        if (settings.tls.cert_file is None) != (settings.tls.key_file is None):
            raise DataError("cert-file and key-file must be given together")
        if settings.tls.server_name is not None:
            _check_name("server-name", settings.tls.server_name)


def _check_addresses(settings: LinkSettings) -> None:
    remote = literal(settings.host)
    if remote is None:
        _check_name("remote-address", settings.host)
    elif remote.is_unspecified:
        raise DataError(f"remote-address {settings.host} is not the address of any receiver")
    elif remote.is_multicast and (settings.tls or settings.https_path is not None):
        raise DataError(f"remote-address {settings.host} is multicast, which needs plain UDP")
    if settings.source_address is None:
        return
    source = literal(settings.source_address)
    if source is None or source.is_multicast:
        raise DataError(f"source-address {settings.source_address!r} is not a unicast address")
    if remote is not None and remote.version != source.version:
        raise DataError(
            f"source-address {settings.source_address} is IPv{source.version},"
            f" but remote-address {settings.host} is IPv{remote.version}"
        )


def _check_name(leaf: str, name: str) -> None:
    try:
        valid = name.encode("idna") and name.isprintable() and " " not in name and name[0] != "."
    except UnicodeError:
        valid = False
    if not valid:
        raise DataError(f"{leaf} {name!r} is neither an IP address nor a host name")
