"""The copy of the interfaces in OpenConfig: when it exists, and what it follows."""

import pytest

from support.clock import settle
from support.engine import Rig, in_loop
from ypbridge.engine.source import SourceUnavailable
from ypbridge.engine.store import OPERATIONAL, Rank
from ypbridge.model.counters import Counters
from ypbridge.model.filters.selection import PathSelection
from ypbridge.model.interfaces import statistics
from ypbridge.openconfig.mirror import IDLE_SECONDS, InterfaceMirror

OC = "/openconfig-interfaces:interfaces/interface"
NEIGHBOR = f"{OC}/subinterfaces/subinterface/openconfig-if-ip:ipv4/neighbors/neighbor"
NEIGHBORS = {"ietf-ip:ipv4": {"neighbor": [{"ip": f"10.0.0.{n}"} for n in range(100)]}}


async def make():
    rig = await Rig.make()
    await rig.engine.add_source(InterfaceMirror())
    return rig


async def read(rig, path=OC):
    document = await rig.engine.read(OPERATIONAL, PathSelection(rig.engine.schema, path))
    return {each["name"]: each for top in document.values() for each in top["interface"]}


def held(rig, path):
    return rig.engine.store.rows[OPERATIONAL].count(rig.engine.schema.node(path))


@in_loop
async def test_only_what_is_selected_is_made_and_only_for_that_long():
    rig = await make()
    rig.layer.put(rig.table, ("a",), {"name": "a"} | NEIGHBORS)
    await read(rig, "/")
    assert held(rig, OC) == 0
    feed = rig.open(f"{OC}/state", on_change=True, sync=True)
    await feed.next()
    assert (held(rig, OC), held(rig, NEIGHBOR), rig.watched) == (1, 0, (rig.table,))
    await read(rig)
    assert held(rig, NEIGHBOR) == 100
    await rig.clock.advance(IDLE_SECONDS + 1)
    await settle()
    assert (held(rig, OC), held(rig, NEIGHBOR)) == (1, 0)
    feed.close()
    await rig.clock.advance(IDLE_SECONDS + 1)
    await settle()
    rig.put("b")
    assert rig.engine.store.size == 102
    assert (await read(rig)).keys() == {"a", "b"}
    assert held(rig, NEIGHBOR) == 100


@in_loop
async def test_a_plugins_entry_and_a_configured_description_show():
    rig = await make()
    rig.put("a", oper_status="down")
    await read(rig)
    store, counters = rig.engine.store, Counters((5, 2, 2**32 - 1))
    names = "in-unicast-pkts", "in-broadcast-pkts", "in-errors"
    entry = {"name": "a", "oper-status": "up"}
    entry["statistics"] = statistics(names, "1970-01-01T00:00:01Z")
    store.layer(OPERATIONAL, Rank.PLATFORM).put(rig.table, ("a",), entry, counters)
    labels = store.layer(OPERATIONAL, Rank.CONFIGURATION, overlay=True)
    labels.put(rig.table, ("a",), {"name": "a", "description": "uplink"})
    counters.values = (6, 2, 2**32 - 1)
    assert (await read(rig))["a"]["state"] == {
        "name": "a",
        "description": "uplink",
        "oper-status": "UP",
        "counters": {
            "in-unicast-pkts": "6",
            "in-broadcast-pkts": "2",
            "in-pkts": "8",
            "in-errors": "4294967295",
            "last-clear": "1000000000",
        },
    }


@in_loop
async def test_a_source_that_fails_fails_the_copy_too():
    rig = await make()
    rig.put("a")
    rig.failure = "the ASIC is away"
    with pytest.raises(SourceUnavailable, match="ASIC"):
        await read(rig)
    collection = await rig.open(OC, sync=True).next()
    assert (collection.failure, list(collection.take(10))) == ("the ASIC is away", [])


@in_loop
async def test_a_copy_that_had_no_room_is_made_whole_when_there_is():
    rig = await make()
    rig.layer.put(rig.table, ("a",), {"name": "a"} | NEIGHBORS)
    rig.engine.store.max_entries = 150
    with pytest.raises(SourceUnavailable, match="max-entries"):
        await read(rig)
    rig.engine.store.max_entries = 250
    await read(rig)
    assert held(rig, NEIGHBOR) == 100
