"""Lite §9.1.2 and §10.1: a receiver that cannot keep up is told, and starts afresh."""

import itertools
import json

from support.agent import subscription
from support.clock import settle
from support.engine import Rig, in_loop
from support.lite import Message
from ypbridge.encode import codec_for
from ypbridge.push.lite import LiteDialect
from ypbridge.push.stream import STALL_SECONDS
from ypbridge.push.subscription import Subscription
from ypbridge.push.terms import parse_terms
from ypbridge.transport.link import Link, LinkState

VOLUME = "ietf-yp-lite:unsupportable-volume"


class Tap(Link):
    """A link whose queue the test declares full or empty."""

    def __init__(self):
        super().__init__()
        self.state = LinkState.ACTIVE
        self.full = False
        self.messages = []

    @property
    def ready(self):
        return not self.full

    def send(self, message, *, lifecycle=False):
        if lifecycle or not self.full:
            self.messages.append(Message(json.loads(message)["ietf-yp-notification:envelope"]))
        return lifecycle or not self.full

    async def close(self):
        pass

    def drain(self):
        self.full = False
        self.give_turns()

    def take(self):
        taken, self.messages = self.messages, []
        return [(m.kind, m.sequence, m.body.get("reason")) for m in taken]


async def subscribed(links, **trigger):
    rig = await Rig.make()
    schema, terms = rig.engine.schema, parse_terms(subscription(**trigger), {}, "")

    def make_dialect(id):
        return LiteDialect(schema, codec_for(schema, "json"), terms, terms.select(schema), id)

    running = Subscription(rig.engine, itertools.count(1), make_dialect, lambda: None)
    running.set_receivers({str(number): link for number, link in enumerate(links)})
    await settle()
    for link in links:
        link.take()
    return rig, running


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
