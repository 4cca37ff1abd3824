"""Valid inputs for the fuzzers to start from."""

import gzip
import json
import socket
import struct

import cbor2

from support import answers
from support import captures as build
from support.machine import CHIPS
from support.paths import ROOT

#: Parts one input into several datagrams.
BETWEEN = b"\xfe||\xfe"
TOP = b"ietf-yp-lite-config:datastore-telemetry"
IF = "/ietf-interfaces:interfaces/interface"
_IF_XMLNS = 'xmlns="urn:ietf:params:xml:ns:yang:ietf-interfaces"'

#: What accepted filters are applied to.
DATA = {
    "ietf-interfaces:interfaces": {
        "interface": [
            {
                "name": "eth0",
                "type": "iana-if-type:ethernetCsmacd",
                "enabled": True,
                "oper-status": "up",
                "if-index": 2,
                "higher-layer-if": ["it's"],
                "statistics": {"in-octets": "18446744073709551615", "in-errors": 0},
                "ietf-ip:ipv4": {
                    "mtu": 1500,
                    "address": [{"ip": "192.0.2.1", "prefix-length": 24}],
                },
                "ietf-ip:ipv6": {"neighbor": [{"ip": "fe80::1", "is-router": [None]}]},
            },
            {"name": "it's", "description": "<é>", "if-index": 3, "lower-layer-if": ["eth0"]},
        ]
    },
    TOP.decode(): {"filters": {"filter": [{"name": "f", "subtree": {"a:b": {"c": [1]}}}]}},
}

NAMES = (
    *("ietf-interfaces:interfaces", "interface", "name", "type", "enabled", "if-index", "ip"),
    *("higher-layer-if", "statistics", "in-octets", "ietf-ip:ipv4", "ietf-ip:ipv6", "address"),
    *("neighbor", "is-router", TOP.decode(), "filters", "filter", "subtree", "xpath", "path"),
)
DATA_WORDS = (
    *NAMES,
    *(f": {value}" for value in ("null", "[null]", "[]", "0", "4294967296", '""', '"::"', '"%"')),
    *("null", "[null]", "true", "{}", "[]", '""', "1e999", "-0", "1.0", "9" * 30, '"@":{"a":1},'),
    *(
        "\\ud800",
        "\\u0000",
        "\\uffff",
        "&#13;",
        "<![CDATA[",
        "]]>",
        "<!--x-->",
        "<?x?>",
        ' xmlns=""',
    ),
)
XPATH_WORDS = (
    *("number('x')", "number(1 div 0)", "round(-0.5)", "''", "'['", ".", "true()", "deref(.)"),
    *NAMES,
    *(f"{axis}::" for axis in ("ancestor", "ancestor-or-self", "attribute", "descendant", "self")),
    *(f"{axis}::" for axis in ("following", "following-sibling", "preceding", "namespace")),
    *("text()", "node()", "comment()", "current()", "last()", "position()", "string()", "name()"),
    *("round(", "floor(", "ceiling(", "number(", "sum(", "id(", "lang(", "enum-value(", "deref("),
    *(
        " div 0",
        " mod 0",
        " and ",
        " or ",
        "0 div 0",
        "-1 div 0",
        "9" * 30,
        "//",
        "..",
        "[1]",
        "$v",
    ),
)


def _encoded(*texts):
    return [text.encode() for text in texts]


def ypaths():
    return _encoded(
        "/",
        f"{IF}[name='it\\'s']/lower-layer-if",
        f"{IF}[ name = r'eth[0-9]+|\\p{{L}}' ]/statistics/in-octets",
        f"{IF}[]/ietf-ip:ipv4/address[ip='192.0.2.1']/prefix-length",
        "/ietf-yang-library:modules-state/module[name='a',revision=r'.*']",
        f"/{TOP.decode()}/filters/filter/subtree",
    )


def regexes():
    return _encoded("eth[0-9]{1,3}(\\.[^a-z-]+)?\0eth1.5", "\\p{Lu}*|[\\P{N}\\]]$^.\0É", "(a|)+\0")


def subtrees():
    def xml(content):
        return f"<filter><interfaces {_IF_XMLNS}>{content}</interfaces></filter>"

    entries = [
        {"name": "eth0", "ietf-ip:ipv4": {"address": [{"prefix-length": 24}]}},
        {"enabled": True, "type": "iana-if-type:ethernetCsmacd", "statistics": {"in-octets": {}}},
        {"higher-layer-if": ["it's"], "ietf-ip:ipv6": {"neighbor": [{"is-router": [None]}]}},
    ]
    return _encoded(
        xml(""),
        xml("<interface><name>eth0</name><statistics/></interface><interface><type/></interface>"),
        xml('<interface a="b"><if-index> 3 </if-index><name xmlns=""/></interface>'),
        json.dumps({"ietf-interfaces:interfaces": {"interface": entries}}),
        json.dumps({TOP.decode(): {"filters": {"filter": [{"name": "f", "subtree": {}}]}}}),
    )


def xpaths():
    tests = (
        "name='eth0'",
        "statistics/in-octets > 1 and not(enabled = 'false') or -if-index * 2 mod 3 <= 1.5",
        "re-match(name, 'eth.*') and derived-from-or-self(type, 'iana-if-type:ethernetCsmacd')",
        "substring(concat(name, 'x'), 1, string-length(name) div 2) != translate(name, 'e', '')",
        "deref(higher-layer-if)/../if-index = ../interface[last()]/if-index",
        "round(sum(../*/if-index)) = count(preceding-sibling::*) + enum-value(oper-status)",
        "starts-with(normalize-space(description), local-name(.)) or bit-is-set(name, 'a')",
    )
    return _encoded(
        *(f"{IF}[{test}]" for test in tests),
        f"({IF}/name/text() | //ietf-ip:address/ancestor::*[1])[position() < 3]",
        f"/{TOP.decode()}//*",
    )


def configs():
    files = sorted([*ROOT.glob("examples/*.json"), *ROOT.glob("examples/*.xml")])
    texts = [b" ".join(file.read_bytes().split()) for file in files]
    xml = (ROOT / "examples/links.xml").read_bytes().rpartition(b"?>")[2]
    return [*texts, b"<rpc><edit-config><config>%b</config></edit-config></rpc>" % xml]


YAML_WORDS = ("&a ", "*a", "<<: ", "!!str ", "? ", "- ", ": ", "|-\n", "---\n", "~", "1m", "\\x85")


def yaml_configs():
    return [
        (ROOT / "examples/links.yaml").read_bytes(),
        b"""datastore-telemetry:
  filters:
    filter:
    - &a {name: no, subtree: {"ietf-interfaces:interfaces": {interface: [{name: 010, type: }]}}}
    - <<: *a
      name: "a\\tb" # again
""",
    ]


def streams():
    return [b"d<rpc/>]]>]]>]]]>]]>\n<a", b"c\r\n\n#4\n<rpc\n#2\n/>\n##\n\n#10\n0123456789\n##\n"]


def datagrams():
    first, second = build.segments(b"0123456789", 4), build.segments(b"abcdef", 3, number=2)
    top_bit = [build.notif(b"ab", 3, segment=0), build.notif(b"cd", 3, segment=0x8001)]
    return [
        build.notif(b"{}") + build.notif(b"<a/>", 2, first=0x22),
        BETWEEN.join([*reversed(first), second[0], *second, *first]),
        BETWEEN.join(top_bit),
    ]


def conversations():
    path = "/ietf-interfaces:interfaces/interface"
    started = build.envelope(0, "subscription-started", name="a", target={"path": f"{path}[a='b']"})
    edits = [{"target": f"{path}=a", "value": {"interface": [{"name": "a", "mtu": 1}]}}]
    later = (
        json.loads(payloads()[0]),
        build.envelope(1, path_prefix=path, updates=[{"target-path": "x[k='1']"}], complete=[None]),
        build.envelope(1, "push-update", datastore_contents=DATA),
        build.envelope(1, "push-change-update", datastore_changes={"yang-patch": {"edit": edits}}),
    )
    texts = [json.dumps(each).encode() for each in (started, *later)]
    return [*texts, *(BETWEEN.join((texts[0], texts[1], each)) for each in texts)]


def payloads():
    records = [{"target-path": "interface", "data": DATA["ietf-interfaces:interfaces"]}]
    message = build.envelope(1, path_prefix="/ietf-interfaces:interfaces", updates=records)
    contents = f"<interfaces {_IF_XMLNS}><interface><if-index>1</if-index></interface></interfaces>"
    return [
        json.dumps(message).encode(),
        cbor2.dumps(message),
        cbor2.dumps({2957: {2: "2026-01-01T00:00:00Z", 1: {5: [b"a", cbor2.CBORTag(4, [-2, 5])]}}}),
        b'<notification xmlns="urn:ietf:params:xml:ns:netconf:notification:1.0"><eventTime>'
        b'2026-01-01T00:00:00Z</eventTime><push-update xmlns="urn:ietf:params:xml:ns:yang:'
        b'ietf-yang-push"><id>1</id><datastore-contents>%b</datastore-contents></push-update>'
        b"</notification>" % contents.encode(),
    ]


def captures():
    datagram = build.udp(build.notif(b'{"a": "0123456789"}'))
    packets = [build.ipv4(datagram), build.ipv6(datagram)]
    for version in (build.ipv4, build.ipv6):
        packets += [version(datagram[:16], more=True), version(datagram[16:], offset=16)]
    framed = [build.ethernet(packet, b"\x81\x00\x00\x05") for packet in packets]
    return [
        build.pcap(framed),
        build.pcap(packets, 101, ">", nanoseconds=True),
        build.pcapng([(1, framed[0]), (101, packets[1]), (0, b"\2\0\0\0" + packets[0])]),
        gzip.compress(build.pcap(framed[:1]), mtime=0),
    ]


def attributes(content):
    return b"".join(
        struct.pack("=HH", 4 + len(value), kind) + value + bytes(-len(value) % 4)
        for kind, value in content.items()
    )


def message(kind, header, content, flags=0):
    body = header + attributes(content)
    return struct.pack("=IHHII", 16 + len(body), kind, flags, 0, 0) + body


def _number(value):
    return struct.pack("=I", value)


def link_message(ifindex, name, kind=16, vrf_table=None):
    content = {3: name.encode() + b"\0", 4: _number(1500)}
    if vrf_table:
        content[18] = attributes({1: b"vrf\0", 2: attributes({1: _number(vrf_table)})})
    return message(kind, struct.pack("=BxHiII", 0, 1, ifindex, 0x10041, 0), content)


def route_message(prefix, table=254, kind=24, hops=None):
    """From BGP. Without the attributes for `hops`, by 192.0.2.2 on the first link."""
    address, bits = prefix.split("/")
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    header = struct.pack(
        "=8BI", family, int(bits), 0, 0, table if table < 256 else 252, 186, 0, 1, 0
    )
    content = {15: _number(table), 1: socket.inet_pton(family, address)}
    return message(kind, header, content | (hops or {5: b"\xc0\0\2\2", 4: _number(1)}), 0x400)


def station_message(vlan, kind=28):
    content = {2: b"\2\0\0\0\0\1", 9: _number(9), 3: bytes(16)}
    tag = {5: struct.pack("=H", vlan)} if vlan else {}
    return message(kind, struct.pack("=B3xiHBx", 7, 1, 2, 0), content | tag)


def forwarding():
    path = struct.pack("=HBBi", 16, 0, 4, 1) + attributes({5: b"\xc0\0\2\3"})
    links = link_message(1, "eth0") + link_message(2, "red", vrf_table=1000)
    nexthops = message(104, bytes(8), {1: _number(1), 5: _number(1), 6: bytes(range(16))})
    nexthops += message(104, bytes(8), {1: _number(2), 2: struct.pack("=IBB2x", 1, 3, 0)})
    routes = route_message("10.0.0.0/8") + route_message("10.0.0.0/8", hops={9: path * 2})
    routes += route_message("2001:db8::/32", 1000, hops={30: _number(2), 6: _number(20)})
    gone = route_message("10.0.0.0/8", kind=25) + message(105, bytes(8), {1: _number(1)})
    stations = station_message(0) + station_message(7) + station_message(7, kind=29)
    return [
        BETWEEN.join([links, nexthops, routes, gone, link_message(2, "red", kind=17)]),
        BETWEEN.join([links, stations, link_message(1, "renamed")]),
    ]


def netlink():
    def link(ifindex, name, more, kind=16):
        header = struct.pack("=BxHiII", 0, 1, ifindex, 1, 0)
        return message(kind, header, {3: name + b"\0", 4: struct.pack("=I", 1500)} | more)

    one, two, counters = struct.pack("=i", 1), struct.pack("=i", 2), bytes(range(200))
    families = {socket.AF_INET: attributes({1: one}), socket.AF_INET6: attributes({2: one * 30})}
    links = link(1, b"eth0", {1: bytes(range(6)), 10: two, 23: counters, 26: attributes(families)})
    links += link(2, b"br\xff", {16: b"\6", 18: attributes({1: b"vxlan\0"}), 20: b"alias\0"})
    details = [
        message(20, struct.pack("=BBBxi", socket.AF_INET, 24, 0x80, 1), {2: b"\xc0\0\2\1"}),
        message(20, struct.pack("=BBBxi", socket.AF_INET6, 64, 0, 1), {1: bytes(16), 11: b"\3"}),
        message(
            28, struct.pack("=B3xiHBx", socket.AF_INET6, 1, 2, 0), {1: bytes(16), 2: b"abcdef"}
        ),
        message(80, struct.pack("=B3x", socket.AF_INET), {1: one, 2: one}),
        message(92, struct.pack("=4xiI", 1, 1), {1: counters}),
    ]
    return [
        BETWEEN.join([links, *details]),
        BETWEEN.join([links, link(1, b"br\xff", {5: two}), link(2, b"br\xff", {}, kind=17)]),
    ]


def proc_files():
    ticks = b"cpu  %d 1 2 300 4 5 6 7 0 0\ncpu0 1 1 1 1 1 1 1 1 0 0\nbtime 5\n"
    return [
        b"meminfo\nMemTotal:  900 kB\nMemFree:  100 kB\nMemAvailable:  500 kB\n",
        b"mountinfo\n1 1 8:1 / / rw - ext4 /dev/a rw\n2 1 0:5 / /a\\040b rw - tmpfs t rw\n",
        b"pid/stat\n7 (kworker/0:1-events) I 2 0 0 0 -1 32" + b" 10" * 40,
        b"stat\n" + BETWEEN.join([ticks % 10, ticks % 90]),
    ]


def chips():
    lines = (f"name={driver} {files}" for driver, files in CHIPS.values())
    return [line.replace(" ", "\n").encode() for line in lines]


ANSWER_WORDS = (
    *(f": {value}" for value in ("null", "[]", "{}", "-1", "true", "1.5", 2**32, 2**63, '""')),
    *('"fe80::2%a"', '"::ffff:1.2.3.4"', '"1.10"', '"Clearing"', "\\ud800", "\\u0000", "\\uffff"),
)


def bgp_answers():
    unnumbered = answers.PEER | {"bgpNeighborAddr": "fe80::2"}
    heading = json.dumps({"default": {"localAS": 65001, "routerId": "192.0.2.1"}}).encode()
    return [
        answers.bgp_answer({"192.0.2.2": answers.PEER}) + BETWEEN + heading,
        answers.bgp_answer({"192.0.2.2": {"bgpState": "Idle", "connectionsDropped": 2}}),
        answers.bgp_answer({"swp1": unnumbered, "swp2": unnumbered}, "red"),
    ]


def lldp_answers():
    by_address = answers.LLDP_NEIGHBOR | {"port-id-type": 4, "port-id": "\1\xc0\0\2\1"}
    return [json.dumps(answers.lldp_answer(answers.LLDP_NEIGHBOR, by_address)).encode()]
