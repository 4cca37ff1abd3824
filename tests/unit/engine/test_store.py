from support.agent import INTERFACES
from ypbridge.engine.clock import Clock
from ypbridge.engine.store import OPERATIONAL, Rank, Store
from ypbridge.model.counters import Counters


def make_store(schema):
    store, table, seen = Store(schema, Clock()), schema.node(INTERFACES), []

    def changed(_table, key, *_):
        entry = store.merged(OPERATIONAL, INTERFACES, key[:1])
        seen.append(entry and entry.value)

    for each in (table, *table.nested):
        store.listen(OPERATIONAL, each, changed)
    return store, table, seen


def test_layers_merge_by_leaf_and_by_key_and_the_higher_wins(schema):
    store, table, seen = make_store(schema)
    kernel = {"name": "a", "speed": "1", "ietf-ip:ipv4": {"address": [{"ip": "10.0.0.1"}]}}
    theirs = {"name": "a", "speed": "2", "ietf-ip:ipv4": {"address": [{"ip": "10.0.0.2"}]}}
    store.layer(OPERATIONAL, Rank.KERNEL).put(table, ("a",), kernel)
    store.layer(OPERATIONAL, Rank.OTHER_DAEMONS).put(table, ("a",), theirs | {"if-index": 7})
    assert seen[-1] == {
        "name": "a",
        "speed": "1",
        "if-index": 7,
        "ietf-ip:ipv4": {"address": [{"ip": "10.0.0.1"}, {"ip": "10.0.0.2"}]},
    }


def test_a_change_that_a_higher_layer_hides_is_not_reported(schema):
    store, table, seen = make_store(schema)
    store.layer(OPERATIONAL, Rank.KERNEL).put(table, ("a",), {"name": "a", "speed": "1"})
    store.layer(OPERATIONAL, Rank.OTHER_DAEMONS).put(table, ("a",), {"name": "a", "speed": "2"})
    assert seen == [{"name": "a", "speed": "1"}]


def test_an_overlay_shows_only_on_an_entry_that_exists(schema):
    store, table, seen = make_store(schema)
    overlay = store.layer(OPERATIONAL, Rank.CONFIGURATION, overlay=True)
    kernel = store.layer(OPERATIONAL, Rank.KERNEL)
    overlay.put(table, ("a",), {"name": "a", "description": "uplink"})
    kernel.put(table, ("a",), {"name": "a", "description": "alias"})
    kernel.delete(table, ("a",))
    assert seen == [{"name": "a", "description": "uplink"}, None]


def test_an_entry_with_counters_hides_a_lower_one_with_counters(schema):
    store, table, seen = make_store(schema)
    store.layer(OPERATIONAL, Rank.KERNEL).put(
        table, ("a",), {"name": "a", "speed": "1"}, Counters()
    )
    store.layer(OPERATIONAL, Rank.PLATFORM).put(table, ("a",), {"name": "a"}, Counters())
    assert seen[-1] == {"name": "a"}
