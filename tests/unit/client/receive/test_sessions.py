"""A session whose router stays connected but says nothing."""

import asyncio

from support.captures import Inbox
from ypbridge.client.collect import sessions
from ypbridge.client.decode.message import Address


def test_a_silent_session_is_closed_and_made_again(monkeypatch):
    monkeypatch.setattr(sessions, "SILENCE_SECONDS", 0.05)
    monkeypatch.setattr(sessions, "FIRST_PAUSE_SECONDS", 0.01)
    inbox, events = Inbox(), asyncio.Queue()

    async def receive(_sink):
        events.put_nowait("opened")
        try:
            await asyncio.Event().wait()
        finally:
            events.put_nowait("closed")

    async def watch():
        session = sessions.Session("gNMI", Address("leaf1", 1), receive, inbox)
        keeping = asyncio.create_task(session.keep(0.01, lambda _: events.put_nowait("forgotten")))
        seen = [await events.get() for _ in range(4)]
        keeping.cancel()
        return seen

    assert asyncio.run(watch()) == ["opened", "closed", "forgotten", "opened"]
    assert inbox.problems[0] == ("SESSION", "trying again: gNMI at leaf1:1: silent for 0.05 s")
