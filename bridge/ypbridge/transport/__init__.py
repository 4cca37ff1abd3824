"""The transports of configured subscriptions: UDP-notif, the same in DTLS, and HTTPS-notif."""

from ypbridge.transport.checks import check_settings
from ypbridge.transport.link import Link
from ypbridge.transport.settings import LinkSettings

__all__ = ["check_settings", "open_link"]


def open_link(settings: LinkSettings) -> Link:
    """Starts to connect, on the running loop. Failures show in the link's `state` and `error`."""
    if settings.https_path is not None:
        from ypbridge.transport.https import HttpsLink

        return HttpsLink(settings)
    if settings.tls is not None:
        from ypbridge.transport.dtls import DtlsLink

        return DtlsLink(settings)
    from ypbridge.transport.udp import UdpLink

    return UdpLink(settings)
