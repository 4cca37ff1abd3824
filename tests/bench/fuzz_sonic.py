"""Fuzz targets for sonic-gnmi's paths, SONiC's hashes and the files behind OTHERS."""

import json
from pathlib import Path

from lxml import etree

from ypbridge.engine.items import Item
from ypbridge.engine.targets import Mode, Request
from ypbridge.model.counters import Counters
from ypbridge.model.schema.library import full_schema
from ypbridge_sonic.native import others
from ypbridge_sonic.native.catalog import ROWS, catalog
from ypbridge_sonic.native.hashes import read_hash
from ypbridge_sonic.native.selection import Ports
from ypbridge_sonic.native.target import SonicTarget

PATH_WORDS = ("\n", "*", "Queues", "Pfcwd", "VoQs", "oid:", "SID:", "/asic0", "CONFIG_DB", "|")
_LISTED = catalog()


def paths():
    written = (
        " COUNTERS_DB COUNTERS Ethernet* Queues",
        " COUNTERS_DB/asic0 RATES Ethernet68/1 RX_BPS",
        " COUNTERS_DB COUNTERS_PORT_NAME_MAP Ethernet0",
        " APPL_DB ROUTE_TABLE ::/0 nexthop",
        " OTHERS proc stat",
        "sonic-db  STATE_DB localhost PORT_TABLE Ethernet0",
    )
    return [each.replace(" ", "\n").encode() for each in written]


def contents():
    first = b"SAI_PORT_STAT_A\n1\nSAI_PORT_STAT_B\n18446744073709551615\nstate\nup"
    return [first + b"\n\n" + first.replace(b"\n1\n", b"\n20\n")]


def host_files():
    return [Path("/proc", name).read_bytes()[:1500] for name in others.PARSERS]


def _reader(origin, target, names):
    elements = tuple((name, {}) for name in names)
    return SonicTarget(_LISTED, Ports(list)).reader(Request(origin, target, elements, Mode.GET))


def path(data):
    """Lines: an origin, a target and the elements. No path selects anything of CONFIG_DB."""
    origin, target, *names = (data.decode(errors="replace") + "\n" * (b"\n" not in data)).split(
        "\n"
    )
    selection = _reader(origin, target, names).selection(full_schema())
    for name in names:
        for asic in ("localhost", "asic0"):
            assert not selection.admits(selection.tables[0], ("CONFIG_DB", name, "raw", asic))


def hashes(data):
    """Versions of one hash, a word on each line. Each reply says just what the hash does."""
    shape = None
    for version in data.split(b"\n\n"):
        words = version.split(b"\n")
        fields = dict(zip(words[::2], words[1::2], strict=False))
        content = [word for pair in fields.items() for word in pair]
        if shape is None or (sample := shape.sample(content)) is None:
            shape, sample = read_hash(content, has_counters=True)
        for field in shape.fields:
            etree.Element("leaf").text = field["name"] + field.get("value", "")
        key = "COUNTERS_DB", "COUNTERS", "port", "localhost", '%"'
        value = {"key": key[-1], "field": shape.fields}
        row = Item(full_schema().node(ROWS), key, value, Counters(sample), ({},))
        wording = _reader("", "COUNTERS_DB", ["INTERFACE_COUNTERS"]).collected([row], True)
        try:
            while True:
                next(wording)
        except StopIteration as end:
            (reply,) = end.value
        expected = {name.decode(): content.decode() for name, content in fields.items()}
        assert json.loads(reply.value) == ({key[-1]: expected} if expected else {})


def host(data):
    for name, parse in others.PARSERS.items():
        fields = []
        for field, value in parse(data.decode(errors="replace")).items():
            etree.Element("leaf").text = f"{field}{value}"
            assert isinstance(value, str) or 0 <= value < 2**64
            fields.append({"name": field, "value" if isinstance(value, str) else "counter": value})
        json.loads(others.as_json(name, fields))
