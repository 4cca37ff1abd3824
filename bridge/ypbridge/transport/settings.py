"""How a configured receiver is reached (`ypbridge-transport`)."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TlsSettings:
    ca_file: str | None = None
    server_name: str | None = None
    cert_file: str | None = None
    key_file: str | None = None


@dataclass(frozen=True)
class LinkSettings:
    #: An IPv4 or IPv6 address, or a host name.
    host: str
    port: int
    #: `json`, `xml`, `cbor` or `cbor-sids`.
    encoding: str
    #: For HTTPS-notif, the path of its resources. None means UDP-notif.
    https_path: str | None = None
    #: With UDP-notif, this means DTLS.
    tls: TlsSettings | None = None
    dscp: int = 0
    source_address: str | None = None
    #: The `source-interface` or `source-vrf`: in Linux both are devices.
    source_device: str | None = None
    segmentation: bool = True
    max_segment_size: int | None = None
    #: In megabits per second.
    max_rate: int | None = None
    max_message_size: int | None = None
