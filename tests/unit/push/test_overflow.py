"""Lite §9.1.2 and §10.1: a receiver that cannot keep up is told, and starts afresh."""

from support.clock import settle
from support.engine import in_loop
from support.push import Tap, subscribed
from ypbridge.push.stream import STALL_SECONDS
from ypbridge.transport.link import LinkState

VOLUME = "ietf-yp-lite:unsupportable-volume"


@in_loop
async def test_the_only_receiver_is_terminated_and_started_again():
    link = Tap()
    rig, running = await subscribed([link])
    link.full = True
    rig.put("a")
    await rig.clock.advance(5)
    assert [(kind, reason) for kind, _, reason in link.take()] == [
        ("subscription-terminated", VOLUME)
    ]
    link.drain()
    await settle()
    assert "a" in link.messages[-1].entries
    assert link.take() == [("subscription-started", 0, None), ("resync", 1, None)]
    assert running.id == 2


@in_loop
async def test_one_of_several_is_disconnected_and_the_others_see_no_gap():
    slow, healthy = Tap(), Tap()
    rig, _ = await subscribed([slow, healthy])
    slow.full = True
    rig.put("a")
    await settle()
    rig.put("b")
    slow.drain()
    await rig.clock.advance(0.9)
    assert slow.take() == [("receiver-disconnected", 3, VOLUME)]
    await rig.clock.advance(0.2)
    rejoined = [("subscription-started", 4, None), ("resync", 5, None)]
    assert slow.take() == rejoined
    changes = [("on-change-update", 2, None), ("on-change-update", 3, None)]
    assert healthy.take() == changes + rejoined


@in_loop
async def test_a_collection_that_waits_too_long_ends_the_subscription():
    link = Tap()
    rig, _ = await subscribed([link], period=100)
    link.full = True
    await rig.clock.advance(STALL_SECONDS + 2)
    assert link.take() == [("subscription-terminated", 2, VOLUME)]


@in_loop
async def test_sequence_numbers_wrap():
    link = Tap()
    rig, running = await subscribed([link])
    running.stream.sequence = 2**32 - 1
    rig.put("a")
    rig.put("b")
    await settle()
    assert [sequence for _, sequence, _ in link.take()] == [2**32 - 1, 0]


@in_loop
async def test_a_receiver_that_never_heard_of_the_start_hears_of_no_end():
    active, absent = Tap(), Tap()
    absent.state = LinkState.CONNECTING
    _, running = await subscribed([active, absent])
    running.end("ypbridge-lite:shutdown")
    assert active.take() == [("subscription-terminated", 2, "ypbridge-lite:shutdown")]
    assert absent.take() == []
