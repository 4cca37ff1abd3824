"""Collections reuse the entries that earlier ones put together, and never an outdated one."""

from support.engine import Rig, in_loop

IPV4 = "ietf-ip:ipv4"


@in_loop
async def test_only_the_entry_in_which_something_changed_is_put_together_again():
    rig = await Rig.make()
    neighbours = rig.engine.schema.node(f"{rig.table.path}/{IPV4}/neighbor")
    for name in "abc":
        rig.layer.put(rig.table, (name,), {"name": name, IPV4: {"neighbor": [{"ip": "10.0.0.1"}]}})
    feed = rig.open(rig.table.path)

    async def collect():
        feed.resync()
        collection = await feed.next()
        items = collection.take(10)
        assert collection.done
        return items

    first = await collect()
    rig.layer.put(neighbours, ("a", "10.0.0.2"), {"ip": "10.0.0.2"})
    rig.layer.delete(neighbours, ("b", "10.0.0.1"))
    second = await collect()
    assert [len(item.value[IPV4].get("neighbor", ())) for item in second] == [2, 0, 1]
    assert second[2] is first[2]
    assert await collect() == second
    feed.close()
