"""Subscriptions with different filters cannot take the agent's memory without bound."""

import pytest

from support.agent import INTERFACES
from support.engine import Rig, in_loop
from ypbridge.auth.policy import AccessPolicy
from ypbridge.engine.store import Author
from ypbridge.push import dynamic
from ypbridge.push.classic.rpcs import ClassicRpcs
from ypbridge.push.publisher import Publisher
from ypbridge.push.terms import Refusal
from ypbridge.transport.link import Link, LinkState


class Sink(Link):
    ready = True

    def send(self, message, *, lifecycle=False):
        return True

    async def close(self):
        pass


@in_loop
async def test_past_the_limit_only_a_filter_that_is_already_served_is_taken(monkeypatch):
    monkeypatch.setattr(dynamic, "MAX_ENTRIES", 20)
    rig, publisher, policy, link = await Rig.make(), Publisher(), AccessPolicy(), Sink()
    await rig.engine.add_source(publisher)
    policy.update(rig.engine.schema, {})
    link.state = LinkState.ACTIVE
    for number in range(10):
        rig.put(f"eth{number}", speed="1", description="a", enabled=True)
    rpcs = ClassicRpcs(dynamic.Registry(publisher, policy))
    session = dynamic.Subscriber("session", "viewer", Author(), link, lambda _: None)

    def selecting(tail):
        return {
            "ietf-yang-push:datastore": "ietf-datastores:operational",
            "ietf-yang-push:datastore-xpath-filter": INTERFACES + tail,
            "ietf-yang-push:on-change": {},
        }

    narrow = await rpcs.establish(session, selecting("[name='eth0']"))
    await rpcs.establish(session, selecting("/speed"))
    second = await rpcs.establish(session, selecting("/description"))
    await rpcs.establish(session, selecting("/speed"))
    for call, id in (rpcs.establish, {}), (rpcs.modify, narrow):
        with pytest.raises(Refusal, match="already select 20 entries"):
            await call(session, selecting("/enabled") | id)
    await rpcs.delete(session, second)
    await rpcs.establish(session, selecting("/enabled"))
    await rig.engine.stop()
