"""What is fuzzed. Each target may raise its one declared error, and checks what it accepts."""

import contextlib
import io
import json
import re
import tempfile
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from lxml import etree

from bench import fuzz_seeds as seeds
from bench import fuzz_sonic
from support.captures import Inbox
from support.prometheus import samples
from ypbridge.client.decode import (
    cbor,  # noqa: F401  Imported late by the product, so named here.
    xml,  # noqa: F401  Imported late by the product, so named here.
)
from ypbridge.client.decode.errors import DecodeError
from ypbridge.client.decode.message import Address, Message
from ypbridge.client.output.broker import BrokerFormat
from ypbridge.client.output.prometheus import page
from ypbridge.client.output.record import record
from ypbridge.client.output.series import SeriesOptions, SeriesStore
from ypbridge.client.receive.packets import Dissector
from ypbridge.client.receive.pcap import frames
from ypbridge.client.receive.udpnotif import Reassembler
from ypbridge.embedded.datastore import of_modules
from ypbridge.encode.json_codec import JsonCodec
from ypbridge.encode.xml_codec import XmlCodec
from ypbridge.engine.clock import Clock
from ypbridge.engine.datastore import EMBEDDED_AGENT_MODULES
from ypbridge.engine.store import OPERATIONAL, Rank, Store
from ypbridge.host.machine import Memory, parse_meminfo
from ypbridge.host.processors import Usage, parse_ticks
from ypbridge.model.access.rights import AccessRules, check_rules
from ypbridge.model.counters import NO_COUNTERS, materialize
from ypbridge.model.data.answers import Nonsense, parse_object
from ypbridge.model.data.document import has_comments, read_document
from ypbridge.model.data.scalars import canonical
from ypbridge.model.data.tree import assemble, key_of, leaves, rows
from ypbridge.model.data.validate import validate_config, with_defaults
from ypbridge.model.data.xmldata import parse_xml, subtree_from_xml
from ypbridge.model.data.yamldata import to_yaml
from ypbridge.model.errors import DataError, FilterError, YpbridgeError
from ypbridge.model.filters.selection import PathSelection
from ypbridge.model.filters.subtree import SubtreeSelection
from ypbridge.model.filters.xpath import XPathSelection
from ypbridge.model.interfaces import INTERFACE_TABLE
from ypbridge.model.schema.library import bundled_schema, full_schema
from ypbridge.model.syntax.iregexp import Regex
from ypbridge.model.syntax.ypath import format_ypath, parse_ypath
from ypbridge.push.config import parse_config
from ypbridge.transport.netconf_framing import Deframer, FramingError, frame
from ypbridge_bgp import BgpSource
from ypbridge_bgp.sessions import Sessions
from ypbridge_hardware import ietf, openconfig
from ypbridge_hardware.hwmon import Reading, find_sensors, read_numbers
from ypbridge_hardware.inventory import Inventory, Nameplate
from ypbridge_lldp import LldpSource
from ypbridge_lldp.neighbors import Neighbors
from ypbridge_netlink.forwarding.fdb import MacMirror
from ypbridge_netlink.forwarding.instances import INSTANCES, Instances
from ypbridge_netlink.forwarding.messages import parse_events
from ypbridge_netlink.forwarding.routes import RouteMirror, RoutesSource
from ypbridge_netlink.messages import (
    LinkGone,
    LinkReport,
    MalformedMessage,
    Row,
    parse,
    parse_samples,
)
from ypbridge_netlink.table import LinkTable
from ypbridge_system.mounts import parse_mountinfo
from ypbridge_system.processes import parse_stat

SOURCE, DESTINATION = Address("192.0.2.1", 4000), Address("192.0.2.2", 10003)


@dataclass(frozen=True)
class Target:
    #: Called with each input. It must accept every seed.
    parse: Callable[[bytes], None]
    refusals: tuple[type[Exception], ...]
    seeds: Callable[[], list[bytes]]
    #: Tokens that the fuzzer may insert whole.
    words: tuple[str, ...] = ()

    def run(self, data):
        with contextlib.suppress(*self.refusals):
            self.parse(data)


def _apply(selection):
    """What a filter selects must be data that can be sent."""
    schema = bundled_schema()
    if selection.context:
        selection.prepare(seeds.DATA)
    for table in selection.tables:
        selection.target(table, ())
        for key, value in rows(table, seeds.DATA).items():
            if (chosen := selection.project(table, key, value, NO_COUNTERS)) is not None:
                parse_ypath(selection.target(table, key))
                document = assemble([(table, [chosen] if table.keys else chosen)])
                parse_xml(b"<data>%b</data>" % _codec(XmlCodec, schema).encode(document))


@cache
def _codec(kind, schema):
    return kind(schema)


def ypath(data):
    text = data.decode(errors="replace")
    steps = parse_ypath(text)
    with contextlib.suppress(FilterError):  # Escapes may make it too long.
        assert parse_ypath(format_ypath(steps)) == steps
    _apply(PathSelection(bundled_schema(), text))


def regex(data):
    pattern, _, subject = data.decode(errors="replace").partition("\0")
    Regex(pattern).matches(subject)


def subtree(data):
    schema = bundled_schema()
    if data.startswith(b"<"):
        tree = subtree_from_xml(schema, parse_xml(data))
    else:
        # A filter in JSON comes only within a document, which is checked first.
        document = b'{"%b":{"filters":{"filter":[{"name":"f","subtree":%b}]}}}'
        running = validate_config(schema, read_document(schema, document % (seeds.TOP, data)))
        tree = next(iter(running.values()))["filters"]["filter"][0].get("subtree", {})
    for strict in (False, True):
        _apply(SubtreeSelection(schema, tree, strict=strict))


def xpath(data):
    for strict in (False, True):
        _apply(XPathSelection(bundled_schema(), data.decode(errors="replace"), strict=strict))


def config(data):
    """A configuration that is accepted must be the same after it is saved and read again."""
    schema = bundled_schema()
    running = validate_config(schema, read_document(schema, data))
    with_defaults(schema.root, running)
    own = of_modules(running, EMBEDDED_AGENT_MODULES)
    check_rules(schema, own)
    AccessRules(schema, own).prune("viewer", seeds.DATA)
    parse_config(schema, own)
    try:
        saved = json.dumps(running, ensure_ascii=False).encode()
        assert validate_config(schema, read_document(schema, saved)) == running
        in_yaml = to_yaml(schema, running)
        assert validate_config(schema, read_document(schema, in_yaml)) == running
        assert not has_comments(in_yaml, "yaml")
        parse_xml(b"<data>%b</data>" % _codec(XmlCodec, schema).encode(running))
    except DataError as error:
        raise AssertionError("it cannot be read again") from error


def framing(data):
    """The messages and the verdict must not depend on how the bytes were cut up."""
    chunked, stream = data[:1] == b"c", data[1:]

    def deframe(stream, step):
        deframer, messages = Deframer(limit=1000), []
        deframer.chunked = chunked
        try:
            for start in range(0, len(stream), step):
                deframer.feed(stream[start : start + step])
                messages += iter(deframer.next, None)
        except FramingError as error:
            return messages, error
        return messages, None

    (messages, error), (bytewise, other) = deframe(stream, len(stream) + 1), deframe(stream, 1)
    assert (messages, type(error)) == (bytewise, type(other))
    again = b"".join(frame(message, chunked) for message in messages)
    assert deframe(again, 7) == (messages, None)
    if error is not None:
        raise error


def udp_notif(data):
    inbox = Inbox()
    reassembler = Reassembler(inbox)
    for number, datagram in enumerate(data.split(seeds.BETWEEN)):
        reassembler.feed(datagram, SOURCE, DESTINATION, float(number))
    reassembler.finish()
    assert reassembler.held_bytes == 0
    assert sum(message.wire_bytes for message in inbox.messages) <= len(data)


def payload(data):
    encoding = {b"{": "json", b"<": "xml"}.get(data[:1], "cbor")
    message = Message("udp-notif", SOURCE, 0.0, encoding, data, len(data))
    json.dumps(message.body, allow_nan=False)
    assert message.notification is not None
    assert json.loads(line := record(message))["message"] == message.body
    assert line.decode("ascii").isprintable()
    if encoding == "json":
        assert message.body == json.loads(data.rstrip(b"\0").decode("utf-8-sig"), strict=False)


def outputs(data):
    """Messages become Kafka's records, and a page that a Prometheus parser reads."""
    store = SeriesStore(SeriesOptions(strings_as_labels=True, max_series=20), None, lambda _: None)
    broker = BrokerFormat("", "other", lambda _: None)
    for each in data.split(seeds.BETWEEN):
        message = Message("udp-notif", SOURCE, 0.0, "json", each, len(each))
        for topic, key, _ in broker.records(message):
            assert re.fullmatch(r"[A-Za-z0-9._-]{1,249}", topic) and key.count("\n") == 2
        with contextlib.suppress(FilterError):
            store.take(message)
        assert store.count == sum(len(series) for _, series in store.subscriptions()) <= 20
    assert len(samples(b"".join(page(store, list)).decode())) <= store.count


def capture(data):
    inbox = Inbox()
    dissector, reassembler = Dissector(inbox), Reassembler(inbox)
    for each in frames(io.BufferedReader(io.BytesIO(data)), "capture"):
        if found := dissector.datagram(each):
            reassembler.feed(found.payload, found.source, found.destination, found.time)
    dissector.finish()
    reassembler.finish()


def netlink(data):
    """Whatever parses goes through the table of links, and must come out as JSON."""
    schema, clock = bundled_schema(), _StillClock()
    store, node = Store(schema, clock), schema.node(INTERFACE_TABLE)
    table = LinkTable(store.layer(OPERATIONAL, Rank.KERNEL), node, clock)
    for datagram in data.split(seeds.BETWEEN):
        for report in parse(datagram):
            if isinstance(report, LinkReport):
                table.link_event(*report)
                table.set_speed(report.link.ifindex, None)
            elif isinstance(report, Row):
                table.set_row(report)
            elif isinstance(report, LinkGone):
                table.remove_link(report.ifindex)
            else:
                table.set_forwarding(report)
        table.set_samples(parse_samples(datagram))
        table.publish()
    entries = [
        materialize(e.value, e.counters.values) for e in store.entries(OPERATIONAL, node).values()
    ]
    json.loads(_codec(JsonCodec, schema).encode(assemble([(node, entries)])))


def forwarding(data):
    """Whatever events and a dump have written can all be cleared."""
    store = Store(bundled_schema(RoutesSource.modules), _StillClock())
    datagrams, instances = data.split(seeds.BETWEEN), Instances(store)
    routes, stations = RouteMirror(instances), MacMirror(instances)
    for datagram in datagrams:
        for event in parse_events(datagram):
            list(routes.take(event))
            list(stations.take(event))
    list(routes.load([deque(datagrams), deque(datagrams)], is_exact=True))
    instance = store.merged(OPERATIONAL, INSTANCES, ("default",)).materialized()
    json.dumps(instance, ensure_ascii=False).encode()
    list(routes.clear())
    list(stations.clear())
    assert store.size == 1


def proc(data):
    """The first line says which file of /proc the rest is."""
    name, _, content = data.partition(b"\n")
    if name == b"meminfo":
        assert 0 <= (memory := parse_meminfo(content)).used <= memory.total < 2**64
    elif name == b"mountinfo":
        assert all(path.startswith(b"/") for path in parse_mountinfo(content))
    elif name == b"pid/stat":
        parse_stat(content).name.encode()
    else:
        usage = Usage()
        for second, reading in enumerate(content.split(seeds.BETWEEN)):
            usage.add(parse_ticks(reading), second, second)
        for cpu in usage.processors:
            for share in usage.statistics(cpu).values():
                assert all(0 <= share[leaf] <= 100 for leaf in ("instant", "avg", "min", "max"))


def hwmon(data):
    """Lines of `file=content` make one chip, whose components must fit both models."""
    with tempfile.TemporaryDirectory() as folder:
        (chip := Path(folder, "hwmon0")).mkdir()
        for name, _, content in (line.partition(b"=") for line in data.split(b"\n")):
            if name.replace(b"_", b"").isalnum() and len(name) < 40:
                (chip / name.decode()).write_bytes(content)
        readings = [Reading(sensor, read_numbers(sensor)) for sensor in find_sensors(Path(folder))]
    inventory = Inventory(Nameplate(*"abcdef"), "", "", 0, 0, Memory(1, 1, 1, 1), {}, readings)
    schema = full_schema()
    for model, top in (
        (openconfig, "openconfig-platform:components"),
        (ietf, "ietf-hardware:hardware"),
    ):
        entries = model.components(inventory)
        assert len({entry["name"] for entry in entries}) == len(entries)
        for entry in entries:
            for leaf, _, value in leaves(schema.node(f"/{top}/component"), entry):
                for each in value if isinstance(value, list) else [value]:
                    assert canonical(schema, leaf, each) == each


def bgp(data):
    """Read twice, since what is remembered of a neighbour shapes its next row."""
    sessions = Sessions()
    neighbors, _, instances = data.partition(seeds.BETWEEN)
    for answer in (seeds.bgp_answers()[0].partition(seeds.BETWEEN)[0], neighbors):
        work = sessions.rows(answer, instances or None, 1.7e9)
        try:
            while True:
                next(work)
        except StopIteration as end:
            _check_rows(BgpSource, end.value)


def lldp(data):
    _check_rows(LldpSource, Neighbors().rows(parse_object(data), 1.7e9))


def _check_rows(source, found):
    """Each leaf has a value of its type, and the text of each can be sent as XML."""

    def check(node, value):
        if node.type is None:
            for each in value if isinstance(value, list) else [value]:
                for name, content in each.items():
                    check(node.children[name], content)
            return
        for each in value if isinstance(value, list) else [value]:
            assert node.type.yang.from_raw(each) in node.type.yang, (node, each)
            etree.Element("leaf").text = str(each)

    schema = bundled_schema(source.modules)
    for (path, key), row in found.items():
        table = schema.all_tables[path]
        assert key[table.keys_above :] == key_of(table, row.value)
        check(table, materialize(*row))


class _StillClock(Clock):
    def monotonic(self):
        return 0.0


TARGETS = {
    "ypath": Target(ypath, (FilterError,), seeds.ypaths, seeds.NAMES),
    "regex": Target(regex, (FilterError,), seeds.regexes),
    "subtree": Target(subtree, (FilterError, DataError), seeds.subtrees, seeds.DATA_WORDS),
    "xpath": Target(xpath, (FilterError,), seeds.xpaths, seeds.XPATH_WORDS),
    "config": Target(config, (DataError,), seeds.configs, seeds.DATA_WORDS),
    "yaml": Target(config, (DataError,), seeds.yaml_configs, seeds.YAML_WORDS),
    "framing": Target(framing, (FramingError,), seeds.streams, ("]]>]]>", "\n##\n", "\n#1\n")),
    "udp-notif": Target(udp_notif, (), seeds.datagrams),
    "payload": Target(payload, (DecodeError,), seeds.payloads, seeds.DATA_WORDS),
    "outputs": Target(outputs, (DecodeError,), seeds.conversations, seeds.DATA_WORDS),
    "capture": Target(capture, (YpbridgeError,), seeds.captures),
    "netlink": Target(netlink, (MalformedMessage,), seeds.netlink),
    "forwarding": Target(forwarding, (MalformedMessage,), seeds.forwarding),
    "proc": Target(proc, (DataError,), seeds.proc_files),
    "bgp": Target(bgp, (Nonsense,), seeds.bgp_answers, seeds.ANSWER_WORDS),
    "lldp": Target(lldp, (Nonsense,), seeds.lldp_answers, seeds.ANSWER_WORDS),
    "sonic-path": Target(fuzz_sonic.path, (DataError,), fuzz_sonic.paths, fuzz_sonic.PATH_WORDS),
    "sonic-hash": Target(
        fuzz_sonic.hashes, (DataError,), fuzz_sonic.contents, ("\n", "%", "_STAT_")
    ),
    "sonic-host": Target(fuzz_sonic.host, (), fuzz_sonic.host_files),
    "hwmon": Target(hwmon, (), seeds.chips, ("_label=", "_input=", "_alarm=1\n", ":speed")),
}
