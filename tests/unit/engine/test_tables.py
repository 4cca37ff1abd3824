"""Rows at any depth: who owns them, how many there may be, and how they are spelt."""

import pytest

from support.agent import INTERFACES
from support.engine import Rig, in_loop
from ypbridge.engine.source import Source, SourceUnavailable
from ypbridge.engine.store import OPERATIONAL, Rank
from ypbridge.model.counters import Counters
from ypbridge.model.filters.selection import PathSelection

IPV4 = "ietf-ip:ipv4"
NEIGHBORS = f"{INTERFACES}/{IPV4}/neighbor"


class Other(Source):
    failure = None

    async def start(self, engine):
        self.layers = [engine.store.layer(OPERATIONAL, Rank.PLATFORM) for _ in range(2)]

    def serves(self, datastore, table):
        return table.path == INTERFACES

    async def refresh(self, datastore, tables, counters):
        if self.failure:
            raise self.failure


async def collected(rig, path=INTERFACES):
    """The keys of the rows in one collection, and why it is not complete."""
    feed = rig.open(path, sync=True)
    collection, keys = await feed.next(), []
    while not collection.done:
        keys += [row.key for item in collection.take(10) for row in item.rows]
    feed.close()
    return keys, collection.failure


async def read(rig, path=INTERFACES):
    document = await rig.engine.read(OPERATIONAL, PathSelection(rig.engine.schema, path))
    return document.get("ietf-interfaces:interfaces", {}).get("interface", [])


@in_loop
async def test_a_nested_entry_shows_while_its_parent_and_its_presence_container_do():
    rig = await Rig.make()
    rig.layer.put(rig.engine.schema.node(NEIGHBORS), ("a", "10.0.0.1"), {"ip": "10.0.0.1"})
    assert await read(rig) == []
    rig.layer.put_own(rig.table, ("a",), {"name": "a"})
    assert await read(rig) == [{"name": "a"}]
    rig.layer.put_own(rig.table, ("a",), {"name": "a", IPV4: {}})
    assert await read(rig) == [{"name": "a", IPV4: {"neighbor": [{"ip": "10.0.0.1"}]}}]
    rig.layer.put(rig.table, ("a",), {"name": "a", IPV4: {}})
    assert await read(rig) == [{"name": "a", IPV4: {}}]
    assert rig.layer.size == 1


@in_loop
async def test_a_failure_leaves_out_only_what_its_layers_own():
    rig, other = await Rig.make(), Other()
    await rig.engine.add_source(other, "other")
    for name in "abc":
        rig.put(name, **{IPV4: {"neighbor": [{"ip": "10.0.0.1"}]}})
    other.layers[0].put(rig.table, ("a",), {"name": "a"}, Counters((1,)))
    other.layers[0].put(rig.table, ("b",), {"name": "b", IPV4: {"neighbor": [{"ip": "10.0.0.2"}]}})
    other.layers[1].put(rig.table, ("d",), {"name": "d"})
    other.failure = SourceUnavailable("away", layers=other.layers[:1])
    rest = [("a", "10.0.0.1"), ("b",), ("b", "10.0.0.1"), ("c",), ("c", "10.0.0.1")]
    assert await collected(rig) == ([*rest, ("d",)], "away")
    other.failure = SourceUnavailable("all away")
    assert await collected(rig) == (rest, "all away")
    (health,) = rig.engine.health()
    assert (health["name"], health["state"], health["troubles"]) == (
        "other",
        "failing",
        ["all away"],
    )
    other.failure = None
    assert len((await collected(rig))[0]) == 8
    assert rig.engine.health() == [{"name": "other", "state": "ok", "entries": 4, "troubles": []}]


@in_loop
async def test_past_the_limit_nothing_is_cut_short_in_silence():
    rig = await Rig.make()
    rig.engine.store.max_entries = 4
    neighbors = [{"ip": f"10.0.0.{n}"} for n in range(5)]
    rig.put("a", **{IPV4: {"neighbor": neighbors}})
    keys, failure = await collected(rig)
    assert len(keys) == 4
    assert failure.startswith(f"{NEIGHBORS} is not whole") and "--max-entries" in failure
    with pytest.raises(SourceUnavailable, match="at most 4 entries"):
        await read(rig)
    assert await read(rig, f"{INTERFACES}/name") == [{"name": "a"}]
    rig.put("a", **{IPV4: {"neighbor": neighbors[2:]}})
    assert await read(rig) == [{"name": "a", IPV4: {"neighbor": neighbors[2:]}}]
    rig.delete("a")
    assert rig.engine.store.size == 0


@in_loop
async def test_a_plugins_spelling_of_a_key_escapes_no_filter():
    rig, other = await Rig.make(), Other()
    await rig.engine.add_source(other)
    written = {"name": "a", "ietf-ip:ipv6": {"address": [{"ip": "2001:DB8:0::A"}]}}
    other.layers[0].put(rig.table, ("a",), written)
    (entry,) = await read(rig, f"{INTERFACES}/ietf-ip:ipv6/address[ip='2001:db8::a']")
    assert entry["ietf-ip:ipv6"] == {"address": [{"ip": "2001:db8::a"}]}
