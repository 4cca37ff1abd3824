"""Long lists: written in batches, and in nobody's way."""

import pytest

from support.agent import INTERFACES
from support.engine import Rig, in_loop
from ypbridge.engine.store import OPERATIONAL, Rank

NEIGHBORS = f"{INTERFACES}/ietf-ip:ipv4/neighbor"


def neighbors(numbers, origin="static"):
    addresses = (f"10.0.{n >> 8}.{n & 255}" for n in numbers)
    return {("eth0", ip): {"ip": ip, "origin": origin} for ip in addresses}


@in_loop
async def test_a_flood_in_one_table_holds_up_no_change_in_another():
    rig = await Rig.make()
    schema = rig.engine.schema
    rig.put("eth0", **{"ietf-ip:ipv4": {}})
    rig.layer.put_all(schema.node(NEIGHBORS), neighbors(range(100)))
    feed = rig.open("/", on_change=True)
    await feed.started()
    rig.layer.put_all(schema.node(NEIGHBORS), neighbors(range(100, 1100)))
    groups = schema.node("/ietf-netconf-acm:nacm/groups/group")
    for name in ("first", "second"):
        rig.layer.put(groups, (name,), {"name": name})
    keys = []
    while len(keys) < 1002:
        keys += [change.key for change in await feed.next()]
    assert keys == [("first",), ("second",), *neighbors(range(100, 1100))]


@pytest.mark.parametrize("case", ["alone", "beside a layer", "no parent", "some known", "no room"])
@in_loop
async def test_a_batch_does_what_its_single_writes_do(case):
    outcomes = []
    for is_batch in (False, True):
        rig = await Rig.make()
        store, table, told = rig.engine.store, rig.engine.schema.node(NEIGHBORS), []
        store.listen(OPERATIONAL, table, lambda _, key, old, new, __, to=told: to.append(key))
        if case != "no parent":
            rig.put("eth0", **{"ietf-ip:ipv4": {}})
        if case in ("beside a layer", "some known"):
            layer = rig.layer if case == "some known" else store.layer(OPERATIONAL, Rank.PLATFORM)
            layer.put(table, *neighbors([3], "dynamic").popitem())
        if case == "no room":
            store.max_entries = 5
        if is_batch:
            rig.layer.put_all(table, neighbors(range(8)))
        else:
            for key, value in neighbors(range(8)).items():
                rig.layer.put(table, key, value)
        rows = {key: e.value for key, e in store.entries(OPERATIONAL, table, ("eth0",)).items()}
        outcomes.append((rows, told, store.size, rig.layer.refused))
    assert outcomes[0] == outcomes[1]
    assert len(outcomes[0][0]) == {"no parent": 0, "no room": 4}.get(case, 8)
