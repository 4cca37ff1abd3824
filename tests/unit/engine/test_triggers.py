import asyncio

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.agent import INTERFACES
from support.clock import SECOND, settle
from support.engine import Rig, in_loop
from ypbridge.engine.collection import Cause, Collection
from ypbridge.engine.pending import CROWDED
from ypbridge.engine.store import Author
from ypbridge.model.errors import DataError

MS = 10**6


class Reader:
    """Takes all that a feed offers, as soon as it does."""

    def __init__(self, feed):
        self.feed = feed
        self.collections = []
        self.changes = []
        self.task = asyncio.create_task(self._read())

    @property
    def values(self):
        return [change.after and change.after.value for change in self.changes]

    def ticks(self, since_ns):
        return [(each.time_ns - since_ns) // MS for each in self.collections]

    async def _read(self):
        while True:
            event = await self.feed.next()
            if isinstance(event, Collection):
                while not event.done:
                    event.take(100)
                self.collections.append(event)
            else:
                self.changes += event


async def watching(rig, path=INTERFACES, **trigger):
    reader = Reader(rig.open(path, on_change=True, **trigger))
    await settle()
    return reader


@in_loop
async def test_ticks_fall_on_the_anchor_and_changes_do_not_move_them():
    rig = await Rig.make()
    start = rig.clock.wall_ns()
    reader = await watching(rig, period_ns=SECOND, anchor_ns=start + 3600 * SECOND + 250 * MS)
    await rig.clock.advance(0.7)
    rig.put("a")
    await rig.clock.advance(2)
    assert reader.ticks(start) == [250, 1250, 2250]
    assert reader.values == [{"name": "a"}]


@in_loop
async def test_without_an_anchor_the_first_collection_is_at_once_and_none_drifts():
    rig = await Rig.make()
    start = rig.clock.wall_ns()
    reader = Reader(rig.open(period_ns=100 * MS))
    await rig.clock.advance(30.05)
    assert reader.ticks(start) == list(range(0, 30001, 100))


@in_loop
async def test_a_busy_agent_skips_ticks_and_does_not_burst():
    rig = await Rig.make()
    start = rig.clock.wall_ns()
    reader = Reader(rig.open(period_ns=SECOND))
    await settle()
    rig.clock.elapsed_ns += 5800 * MS
    await rig.clock.advance(1.5)
    assert reader.ticks(start) == [0, 6000, 7000]
    assert reader.collections[1].missed == 5


@pytest.mark.parametrize("step_ms", [-3_600_300, -300, 300, 700, 3_600_300])
@in_loop
async def test_ticks_keep_their_pace_and_regain_the_grid_when_the_wall_clock_steps(step_ms):
    rig = await Rig.make()
    reader = Reader(rig.open(period_ns=SECOND, anchor_ns=0))
    await rig.clock.advance(1.5)
    rig.clock.offset_ns += step_ms * MS
    await rig.clock.advance(5)
    after = reader.ticks(0)[1:]
    assert len(after) in (4, 5)
    assert [tick % 1000 for tick in after[1:]] == [0] * (len(after) - 1)


@in_loop
async def test_feeds_with_one_period_share_each_read_of_the_source():
    rig = await Rig.make()
    readers = [Reader(rig.open(period_ns=SECOND)) for _ in range(5)]
    await rig.clock.advance(0.2)
    readers.append(Reader(rig.open(period_ns=SECOND)))
    await rig.clock.advance(2)
    assert [len(reader.collections) for reader in readers] == [3] * 6
    assert len(rig.reads) == 4


@in_loop
async def test_counters_are_read_only_for_those_who_select_them():
    rig = await Rig.make()
    for leaf in ("oper-status", "statistics"):
        await rig.open(f"{INTERFACES}/{leaf}", sync=True).next()
    assert rig.reads == [False, True]


@in_loop
async def test_an_idle_on_change_feed_sets_no_timer_and_its_source_knows_of_it():
    rig = await Rig.make()
    reader = await watching(rig, sync=True)
    rig.put("a")
    await rig.clock.advance(1)
    assert (rig.clock.timers, rig.watched) == ([], (rig.table,))
    reader.task.cancel()
    reader.feed.close()
    assert rig.watched == ()


@in_loop
async def test_a_period_below_the_minimum_is_refused():
    rig = await Rig.make()
    with pytest.raises(DataError, match="100 ms"):
        rig.open(period_ns=99 * MS)


@in_loop
async def test_a_flap_is_reported_at_once_then_every_10_ms_and_ends_on_the_final_state():
    rig = await Rig.make()
    reader = await watching(rig)
    for speed in range(1, 26):
        rig.put("a", speed=speed)
        await rig.clock.advance(0.00099)
    await rig.clock.advance(1)
    assert [value["speed"] for value in reader.values] == [1, 11, 21, 25]
    assert sum(change.skipped + 1 for change in reader.changes) == 25


@in_loop
async def test_a_flap_within_one_turn_of_the_loop_is_not_swallowed():
    rig = await Rig.make()
    rig.put("a", oper_status="up")
    reader = await watching(rig)
    rig.put("a", oper_status="down")
    rig.put("a", oper_status="up")
    await rig.clock.advance(1)
    assert [value["oper-status"] for value in reader.values] == ["down", "up"]


@in_loop
async def test_counters_and_changes_outside_the_selection_trigger_nothing():
    rig = await Rig.make()
    rig.put("a", oper_status="up", statistics={"in-octets": "1"})
    whole, status = await watching(rig), await watching(rig, f"{INTERFACES}/oper-status")
    rig.put("a", oper_status="up", statistics={"in-octets": "2"})
    await rig.clock.advance(1)
    rig.put("a", oper_status="up", statistics={"in-octets": "3"}, description="x")
    await rig.clock.advance(1)
    assert [value["statistics"] for value in whole.values] == [{"in-octets": "3"}]
    assert status.values == []


@in_loop
async def test_dampening_holds_later_changes_and_reports_those_that_were_undone():
    rig = await Rig.make()
    rig.put("b", speed=1)
    reader = await watching(rig, dampening_ns=SECOND)
    rig.put("a")
    await rig.clock.advance(0.5)
    rig.put("b", speed=2)
    rig.put("b", speed=1)
    await rig.clock.advance(0.4)
    assert reader.values == [{"name": "a"}]
    await rig.clock.advance(0.2)
    assert reader.values == [{"name": "a"}, {"name": "b", "speed": 1}]


@in_loop
async def test_an_ignored_authors_edit_is_left_out_even_beside_anothers():
    rig, me = await Rig.make(), Author("operator")
    rig.put("a")
    feed = rig.open(on_change=True)
    feed.ignore(me)
    await feed.started()
    rig.put("b", me)
    rig.put("a", Author("operator"), speed=1)
    rig.put("a", me, speed=1, description="mine")
    (change,) = await feed.next()
    assert change.before.value == {"name": "a", "description": "mine"}
    assert change.after.value == {"name": "a", "speed": 1, "description": "mine"}


@in_loop
async def test_a_failing_source_gives_no_complete_sync_until_it_recovers():
    rig = await Rig.make()
    rig.put("a")
    rig.failure = "timed out"
    reader = await watching(rig, sync=True)
    rig.failure = None
    await rig.clock.advance(10)
    outcomes = [(each.cause, each.failure, each.taken) for each in reader.collections]
    assert outcomes == [(Cause.SYNC, "timed out", 0), (Cause.SYNC, None, 1)]
    assert reader.changes == []


@in_loop
async def test_entries_that_come_and_go_do_not_pile_up_for_a_stalled_reader():
    rig = await Rig.make()
    feed = rig.open(on_change=True)
    await feed.started()
    for number in range(3 * CROWDED):
        rig.put(f"e{number}")
        rig.delete(f"e{number}")
    assert len(feed._pending.records) <= CROWDED


@in_loop
async def test_a_collection_whose_last_entries_are_deleted_still_comes_to_its_end():
    rig = await Rig.make()
    for name in "ab":
        rig.put(name)
    feed = rig.open(on_change=True, period_ns=SECOND)
    collection = await feed.next()
    collection.take(1)
    assert not collection.done
    rig.delete("b")
    assert [change.key for change in await feed.next()] == [("b",)]
    assert await asyncio.wait_for(feed.next(), 10) is collection
    assert collection.done


@in_loop
async def test_a_source_that_raises_on_every_tick_is_logged_once_a_minute(caplog):
    rig = await Rig.make()
    rig.refresh = lambda *_: 1 / 0
    reader = Reader(rig.open(period_ns=SECOND))
    await rig.clock.advance(90.5)
    assert [each.failure[:15] for each in reader.collections] == ["a source failed"] * 91
    assert caplog.text.count("Rig failed") == 2


STEPS = st.one_of(
    st.tuples(st.just("put"), st.sampled_from("abcde"), st.integers(0, 2)),
    st.tuples(st.just("delete"), st.sampled_from("abcde")),
    st.tuples(st.just("wait"), st.sampled_from([0.001, 0.02, 0.1])),
    st.tuples(st.just("read"), st.integers(1, 3)),
    st.tuples(st.just("resync")),
)


@settings(max_examples=300)
@given(st.lists(STEPS, min_size=20, max_size=60))
def test_whatever_interleaves_a_reader_sees_one_consistent_history(steps):
    async def run():
        rig = await Rig.make()
        truth, mirror, collected = dict.fromkeys("abc", 0), {}, set()
        for name in truth:
            rig.put(name, speed=0)
        feed = rig.open(on_change=True, sync=True, period_ns=100 * MS)

        async def read(limit):
            pulling = asyncio.create_task(feed.next())
            await settle()
            if pulling.cancel():
                await settle()
            elif isinstance(event := pulling.result(), Collection):
                for item in event.take(limit):
                    known = mirror.get(item.key[0])
                    assert event.cause is Cause.SYNC or known == item.value["speed"]
                    mirror[item.key[0]] = item.value["speed"]
                    collected.add(item.key[0])
                if event.done:
                    for name in mirror.keys() - collected:
                        assert event.cause is Cause.SYNC
                        del mirror[name]
                    collected.clear()
            else:
                for change in event:
                    before = change.before and change.before.value["speed"]
                    assert mirror.pop(change.key[0], None) == before
                    if change.after:
                        mirror[change.key[0]] = change.after.value["speed"]

        for action, *arguments in steps:
            if action == "put":
                truth[arguments[0]] = arguments[1]
                rig.put(arguments[0], speed=arguments[1])
            elif action == "delete":
                truth.pop(arguments[0], None)
                rig.delete(arguments[0])
            elif action == "wait":
                await rig.clock.advance(arguments[0])
            elif action == "resync":
                feed.resync()
            else:
                await read(arguments[0])
        for _ in range(10):
            await rig.clock.advance(0.011)
            await read(10)
        assert mirror == truth

    asyncio.run(run())
