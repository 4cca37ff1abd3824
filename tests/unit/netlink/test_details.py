"""OpenConfig's leaves for links and counts that a test kernel cannot make."""

import struct

import pytest

from support.engine import in_loop
from support.netlink import StillClock, attribute, message, stats_message
from ypbridge.engine.core import Engine
from ypbridge.engine.store import OPERATIONAL, Rank
from ypbridge.model.filters.selection import PathSelection
from ypbridge.model.interfaces import INTERFACE_TABLE
from ypbridge.openconfig.mirror import InterfaceMirror
from ypbridge_netlink.messages import Wire, parse, parse_samples
from ypbridge_netlink.table import LinkTable

ETHERNET, AGGREGATION = "openconfig-if-ethernet:ethernet", "openconfig-if-aggregate:aggregation"
GIGABIT = Wire(10**9, "FULL", True)


def u32(kind, number):
    return attribute(kind, struct.pack("=I", number))


class Kernel:
    def __init__(self, engine):
        self.engine = engine
        layer = engine.store.layer(OPERATIONAL, Rank.KERNEL)
        self.table = LinkTable(layer, engine.schema.node(INTERFACE_TABLE), engine.clock)

    @classmethod
    async def make(cls, schema):
        engine = Engine(schema, StillClock())
        await engine.add_source(InterfaceMirror())
        return cls(engine)

    def link(self, ifindex, name, more=b"", wire=GIGABIT):
        body = struct.pack("=BxHiII", 0, 1, ifindex, 1, 0) + attribute(3, name + b"\0")
        (report,) = parse(message(16, body + u32(4, 1500) + attribute(16, b"\6") + more))
        self.table.set_link(*report)
        self.table.set_speed(ifindex, wire)

    async def read(self, module="openconfig-interfaces"):
        self.table.publish()
        selection = PathSelection(self.engine.schema, f"/{module}:interfaces")
        (top,) = (await self.engine.read(OPERATIONAL, selection)).values()
        return {entry["name"]: entry for entry in top["interface"]}


@in_loop
async def test_counters_have_their_full_width_and_their_own_meaning(schema):
    kernel = await Kernel.make(schema)
    kernel.link(7, b"eth7", u32(35, 3))
    # The positions are those of struct rtnl_link_stats64.
    fields = {0: 100, 1: 50, 4: 2**32 + 5, 5: 2**33, 6: 5_000_000_000, 7: 2**40, 8: 30}
    fields |= {12: 11, 13: 13, 15: 2, 17: 17, 20: 19}
    kernel.table.set_samples(parse_samples(stats_message(7, fields)))
    entry = (await kernel.read())["eth7"]
    expected = {
        "in-discards": 5_000_000_002,
        "in-errors": 2**32 + 5,
        "in-pkts": 100 + 2**32 + 5 + 2,
        "in-unicast-pkts": 70,
        "in-fcs-errors": 11,
        "out-discards": 2**40,
        "out-errors": 2**33,
        "out-pkts": 50 + 2**33,
        "carrier-transitions": 3,
    }
    for state in (entry["state"], entry["subinterfaces"]["subinterface"][0]["state"]):
        assert {leaf: int(state["counters"][leaf]) for leaf in expected} == expected
    assert entry[ETHERNET]["state"]["counters"] == {
        "in-crc-errors": "24",
        "in-carrier-errors": "17",
        "in-late-collision": "19",
    }
    ietf = (await kernel.read("ietf-interfaces"))["eth7"]
    assert ietf["statistics"]["in-discards"] == 5_000_000_002 - 2**32


@pytest.mark.parametrize(
    ("mode", "more"), [(0, {"lag-type": "STATIC", "member": ["eth1"]}), (4, {"lag-type": "LACP"})]
)
@in_loop
async def test_a_bond_has_its_aggregation_and_its_member_names_it(schema, mode, more):
    kernel = await Kernel.make(schema)
    settings = attribute(2, attribute(1, bytes([mode])) + u32(18, 2))
    wire = Wire(2 * 10**9, "FULL", False)
    kernel.link(2, b"bond0", attribute(18, attribute(1, b"bond\0") + settings), wire)
    kernel.link(3, b"eth1", u32(10, 2) + attribute(18, attribute(4, b"bond\0")))
    kernel.link(4, b"eth2", u32(10, 3) + attribute(18, attribute(4, b"bridge\0")))
    found = await kernel.read()
    assert found["bond0"][AGGREGATION]["state"] == {"min-links": 2, "lag-speed": 2000, **more}
    assert found["eth1"][ETHERNET]["state"]["openconfig-if-aggregate:aggregate-id"] == "bond0"
    assert "openconfig-if-aggregate:aggregate-id" not in found["eth2"][ETHERNET]["state"]
    assert AGGREGATION not in found["eth1"]


@in_loop
async def test_a_change_that_only_openconfig_can_show_shows(schema):
    kernel = await Kernel.make(schema)
    kernel.link(7, b"eth7", attribute(54, bytes.fromhex("001b210a0b0c")))
    ietf = await kernel.read("ietf-interfaces")
    assert (await kernel.read())["eth7"][ETHERNET]["state"]["hw-mac-address"] == "00:1b:21:0a:0b:0c"
    kernel.link(7, b"eth7", u32(35, 2), Wire(10**9, "HALF", False))
    entry = (await kernel.read())["eth7"]
    assert entry[ETHERNET]["state"]["negotiated-duplex-mode"] == "HALF"
    assert entry[ETHERNET]["state"]["auto-negotiate"] is False
    assert entry["state"]["counters"]["carrier-transitions"] == "2"
    assert await kernel.read("ietf-interfaces") == ietf
