"""Reads `/ietf-yp-lite-config:datastore-telemetry`, and finds what cannot be served (§10.3)."""

from dataclasses import dataclass, field

from ypbridge.encode import ENCODINGS
from ypbridge.model.data.tree import Tree, text
from ypbridge.model.errors import DataError, TolerableError
from ypbridge.model.schema.nodes import Schema
from ypbridge.model.syntax.ypath import Step
from ypbridge.push.classic.policy import SN, YP, selection_filter
from ypbridge.push.terms import Terms, inline_filter, parse_terms, select
from ypbridge.push.versions import check_pins
from ypbridge.transport import check_settings
from ypbridge.transport.settings import LinkSettings, TlsSettings
from ypbridge.transport.sockets import misspelling

TELEMETRY = "ietf-yp-lite-config:datastore-telemetry"
#: Configured and dynamic subscriptions together.
MAX_SUBSCRIPTIONS = 128
MAX_RECEIVERS = 32
MAX_FILTERS = 256

#: The format that pmacct and NetGauze read.
ENVELOPED = "rfc8641-envelope"
#: Its `max-message-size`: pmacct keeps a message's length, with a header's, in 16 bits.
ENVELOPED_MESSAGE_BYTES = 65_000

_ENVELOPE = "enable-notification-envelope"


@dataclass(frozen=True)
class Receiver:
    settings: LinkSettings
    #: `lite`, `rfc8641` or `rfc8641-envelope`.
    format: str
    #: With `rfc8641`: whether messages have draft-ahuang's envelope for a header.
    envelope: bool = False


@dataclass(frozen=True)
class Configured:
    """One subscription. Without `terms` it is invalid, and `error` says why."""

    entry: Tree
    terms: Terms | None = None
    receivers: dict[str, Receiver] = field(default_factory=dict)
    error: DataError | None = None


@dataclass
class Configuration:
    filters: dict[str, Tree] = field(default_factory=dict)
    #: RFC 8641's named filters.
    selection_filters: dict[str, Tree] = field(default_factory=dict)
    receivers: dict[str, Receiver] = field(default_factory=dict)
    subscriptions: dict[str, Configured] = field(default_factory=dict)
    errors: list[DataError] = field(default_factory=list)


def parse_config(schema: Schema, running: Tree) -> Configuration:
    """Raises DataError for the first thing in valid configuration that cannot be served."""
    configuration = read_config(schema, running)
    if configuration.errors:
        raise configuration.errors[0]
    return configuration


def read_config(schema: Schema, running: Tree) -> Configuration:
    """All that can be served of valid configuration, and the errors of the rest."""
    telemetry = running.get(TELEMETRY, {})
    config = Configuration()
    for index, entry in enumerate(_entries(telemetry, "filter")):
        config.filters[entry["name"]] = entry
        try:
            _check_count(index, MAX_FILTERS, "filter", entry)
            kind, content = inline_filter(entry)
            select(schema, kind, content, f"{_place('filter', entry)}/{kind}")
        except DataError as error:
            config.errors.append(error)
    _read_selection_filters(schema, running, config)
    for index, entry in enumerate(_entries(telemetry, "receiver")):
        try:
            _check_count(index, MAX_RECEIVERS, "receiver", entry)
            config.receivers[entry["name"]] = _receiver(entry)
        except DataError as error:
            config.errors.append(error)
    for index, entry in enumerate(_entries(telemetry, "subscription")):
        try:
            _check_count(index, MAX_SUBSCRIPTIONS, "subscription", entry)
            config.subscriptions[entry["name"]] = _subscription(schema, entry, config)
        except DataError as error:
            config.errors.append(error)
            config.subscriptions[entry["name"]] = Configured(entry, error=error)
    # These come last, so that whoever overlooks them overlooks no other. Their links never open.
    for name, receiver in config.receivers.items():
        if (cause := misspelling(receiver.settings.host)) is not None:
            place = _place("receiver", {"name": name})
            config.errors.append(TolerableError(f"remote-address {cause}", place))
    return config


def _read_selection_filters(schema: Schema, running: Tree, config: Configuration) -> None:
    top, member = f"{SN}:filters", f"{YP}:selection-filter"
    for index, entry in enumerate(running.get(top, {}).get(member, ())):
        config.selection_filters[entry["filter-id"]] = entry
        place = f"/{top}/{Step(member, (('filter-id', entry['filter-id']),))}"
        try:
            if index >= MAX_FILTERS:
                reason = f"too many filters: at most {MAX_FILTERS} can be served"
                raise DataError(reason, place, "resource-denied")
            select(schema, *selection_filter(entry), place)
        except DataError as error:
            config.errors.append(error)


def _entries(telemetry: Tree, name: str) -> list[Tree]:
    entries: list[Tree] = telemetry.get(f"{name}s", {}).get(name, [])
    return entries


def _place(name: str, entry: Tree) -> str:
    return f"/{TELEMETRY}/{name}s/{Step(name, (('name', entry['name']),))}"


def _check_count(index: int, limit: int, name: str, entry: Tree) -> None:
    if index >= limit:
        raise DataError(
            f"too many {name}s: at most {limit} can be served",
            _place(name, entry),
            "resource-denied",
        )


def _subscription(schema: Schema, entry: Tree, config: Configuration) -> Configured:
    place = _place("subscription", entry)
    parameters = {member: value for member, value in entry.items() if member != "receivers"}
    terms = parse_terms(parameters, config.filters, place)
    check_pins(schema, parameters, place)
    terms.select(schema)
    names = [reference["name"] for reference in entry.get("receivers", ())]
    receivers = {name: config.receivers[name] for name in names if name in config.receivers}
    if not receivers:
        raise DataError("none of its receivers can be used", f"{place}/receivers")
    for what, values in (
        ("encoding", {name: each.settings.encoding for name, each in receivers.items()}),
        ("format", {name: each.format for name, each in receivers.items()}),
        (_ENVELOPE, {name: text(each.envelope) for name, each in receivers.items()}),
    ):
        if len(set(values.values())) > 1:
            found = ", ".join(f"{name!r} has {value}" for name, value in values.items())
            raise DataError(
                f"the receivers of one subscription must share one {what}, but {found}",
                f"{place}/receivers",
            )
    return Configured(entry, terms, receivers)


def _receiver(entry: Tree) -> Receiver:
    place = _place("receiver", entry)
    encoding = entry["encoding"].removeprefix("ietf-yp-lite:")
    if encoding not in ENCODINGS:
        raise DataError(f"the encoding {encoding} is not supported", f"{place}/encoding")
    udp = entry.get("ypbridge-transport:udp-notif-receiver")
    https = entry.get("ypbridge-transport:https-notif-receiver")
    transport = udp or https
    if transport is None:
        raise DataError("give a udp-notif-receiver or an https-notif-receiver", place)
    tls = transport.get("tls", {}) if https else transport.get("dtls")
    format = entry.get("ypbridge-transport:format", "lite")
    largest = ENVELOPED_MESSAGE_BYTES if udp and format == ENVELOPED else None
    settings = LinkSettings(
        host=transport["remote-address"],
        port=transport.get("remote-port", 443),
        encoding=encoding,
        https_path=https.get("path", "/") if https else None,
        tls=None if tls is None else _tls(tls),
        dscp=entry.get("dscp", 0),
        source_address=entry.get("source-address"),
        source_device=entry.get("source-interface", entry.get("source-vrf")),
        segmentation=transport.get("enable-segmentation", True),
        max_segment_size=transport.get("max-segment-size"),
        max_rate=transport.get("max-rate"),
        max_message_size=transport.get("max-message-size", largest),
    )
    try:
        check_settings(settings)
    except DataError as error:
        raise DataError(str(error), place, error.tag) from None
    return Receiver(settings, format, entry.get(f"ypbridge-transport:{_ENVELOPE}", False))


def _tls(tls: Tree) -> TlsSettings:
    return TlsSettings(
        ca_file=tls.get("ca-file"),
        server_name=tls.get("server-name"),
        cert_file=tls.get("cert-file"),
        key_file=tls.get("key-file"),
    )
