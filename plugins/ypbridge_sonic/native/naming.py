"""The rows of a view of COUNTERS_DB, from its name map and the ports' configuration. No I/O."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ypbridge_sonic.fields import Fields
from ypbridge_sonic.layout import HOST
from ypbridge_sonic.native.catalog import PER_ASIC_VIEWS, PFCWD, PORT, PORT_VIEWS

#: Rows of CONFIG_DB, by table and key.
Config = Mapping[bytes, Mapping[bytes, Fields]]


class Named(NamedTuple):
    key: bytes
    alias: bytes | None
    #: What follows the table's name in the key of its hash.
    object_id: bytes


def config_tables(view: str) -> tuple[bytes, ...]:
    """What `named_rows` needs of CONFIG_DB. None of it is served for that."""
    if view == PFCWD:
        return b"PORT", b"PFC_WD", b"PORT_QOS_MAP", b"MAP_PFC_PRIORITY_TO_QUEUE"
    return (b"PORT",) if view in PORT_VIEWS else ()


def named_rows(view: str, asic: str, name_map: Fields, config: Config) -> Iterator[Named]:
    ports = config.get(b"PORT", {})
    watched = set(_watched_queues(config)) if view == PFCWD else None
    suffix = f"-{asic}".encode() if view in PER_ASIC_VIEWS and asic != HOST else b""
    for key, object_id in name_map.items():
        if key and object_id and (watched is None or key in watched):
            port, colon, index = (key, b"", b"") if view == PORT else key.rpartition(b":")
            alias = ports.get(port, {}).get(b"alias") if view in PORT_VIEWS else None
            yield Named(key + suffix, alias + colon + index if alias else None, object_id)


def _watched_queues(config: Config) -> Iterator[bytes]:
    """The queues of the priorities that have PFC, on the ports that have its watchdog."""
    settings = {
        port: fields
        for ports, fields in sorted(config.get(b"PORT_QOS_MAP", {}).items())
        for port in ports.split(b",")
        if port.lower() != b"global"
    }
    for port in config.get(b"PFC_WD", {}):
        # sonic-gnmi applies one port's priorities to all, so a port without its own has those.
        own = settings.get(port) or next(iter(settings.values()), {})
        name = own.get(b"pfc_to_queue_map", b"AZURE").rpartition(b"|")[2].rstrip(b"]")
        queues = config.get(b"MAP_PFC_PRIORITY_TO_QUEUE", {}).get(name, {})
        for priority in own.get(b"pfc_enable", b"").split(b","):
            if priority in queues:
                yield port + b":" + queues[priority]
