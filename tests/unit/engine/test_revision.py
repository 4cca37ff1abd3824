"""A source that strikes the counters of lower layers, and leaves them their other facts."""

from ypbridge.engine.clock import Clock
from ypbridge.engine.store import OPERATIONAL, Rank, Store
from ypbridge.model.counters import Counters
from ypbridge.model.interfaces import INTERFACE_TABLE, statistics
from ypbridge.model.schema.library import bundled_schema

SINCE = "2026-01-01T00:00:00Z"
NEIGHBOR = {"ip": "192.0.2.1", "link-layer-address": "02:00:00:00:00:01"}


def test_only_a_revised_row_shows_through_one_with_counters():
    store = Store(bundled_schema(), Clock())
    table = store.schema.node(INTERFACE_TABLE)
    kernel, platform = (store.layer(OPERATIONAL, rank) for rank in (Rank.KERNEL, Rank.PLATFORM))

    def put(layer, name, counter, number, **leaves):
        entry = {"name": name, "statistics": statistics((counter,), SINCE), **leaves}
        layer.put(table, (name,), entry, Counters((number,)))

    def shown(name):
        return store.merged(OPERATIONAL, INTERFACE_TABLE, (name,)).materialized()

    def revise(key, value):
        return value | {"statistics": statistics((), SINCE)} if key == ("port",) else None

    facts = {"description": "low", "ietf-ip:ipv4": {"neighbor": [NEIGHBOR]}}
    for name in ("port", "other"):
        put(kernel, name, "out-octets", 516, **facts)
    store.revise_below(OPERATIONAL, Rank.PLATFORM, table, revise)
    assert shown("port") == {"name": "port", "statistics": {"discontinuity-time": SINCE}, **facts}
    assert shown("other")["statistics"]["out-octets"] == "516"

    for name in ("port", "other"):
        put(platform, name, "in-octets", 7)
    counted = {"statistics": {"discontinuity-time": SINCE, "in-octets": "7"}}
    assert shown("port") == {"name": "port", **counted, **facts}
    assert shown("other") == {"name": "other", **counted}
