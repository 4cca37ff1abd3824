"""A collection that is split, and spread over time."""

import pytest

from support.engine import in_loop
from support.push import Tap, subscribed

NAMES = [f"eth{number}" for number in range(60)]


async def half_sent(**trigger):
    link = Tap()
    link.message_bytes, link.leisurely_rate = 1500, 100_000
    rig, running = await subscribed([link], period=100, **trigger)
    for name in NAMES:
        rig.put(name, description="old")
    await rig.clock.advance(0.9)
    link.take()
    await rig.clock.advance(0.12)
    assert link.messages, "the collection has not begun"
    assert not any("complete" in message.body for message in link.messages)
    return rig, running, link


def descriptions(messages):
    return {name: e["description"] for message in messages for name, e in message.entries.items()}


def assert_consecutive(messages):
    first = messages[0].sequence
    assert [message.sequence for message in messages] == list(range(first, first + len(messages)))


@pytest.mark.parametrize("trigger", [{}, {"on_change": {}}], ids=["periodic", "combined"])
@in_loop
async def test_changes_during_a_collection_are_in_the_next_at_the_latest(trigger):
    rig, _, link = await half_sent(**trigger)
    rig.put(NAMES[-1], description="new")
    rig.delete(NAMES[-2])
    await rig.clock.advance(0.5)
    assert "complete" in link.messages[-1].body
    if trigger:
        assert descriptions(link.messages)[NAMES[-1]] == "new"
    earlier = len(link.messages)
    await rig.clock.advance(1)
    expected = dict.fromkeys(NAMES[:-2], "old") | {NAMES[-1]: "new"}
    assert descriptions(link.messages[earlier:]) == expected
    assert_consecutive(link.messages)


@in_loop
async def test_parts_that_were_encoded_but_not_sent_use_up_no_sequence_number():
    rig, running, link = await half_sent()
    running.end("ypbridge-lite:unconfigured")
    await rig.clock.advance(1)
    assert link.messages[-1].kind == "subscription-terminated"
    assert_consecutive(link.messages)
