"""A Lite subscription on a manual clock, with links that only record."""

import itertools
import json

from support.agent import subscription
from support.clock import settle
from support.engine import Rig
from support.lite import Message
from ypbridge.encode import codec_for
from ypbridge.push.lite import LiteDialect
from ypbridge.push.subscription import Subscription
from ypbridge.push.terms import parse_terms
from ypbridge.transport.link import Link, LinkState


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
