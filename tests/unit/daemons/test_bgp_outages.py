"""A bgpd that is absent, restarts or answers nonsense, on a manual clock."""

import asyncio
import contextlib
import json
import os
import time

import pytest

from support.answers import PEER, FakeBgpd, bgp_answer
from support.clock import ManualClock
from support.engine import in_loop
from ypbridge.engine.core import Engine
from ypbridge.engine.feed import Trigger
from ypbridge.engine.source import SourceUnavailable
from ypbridge.engine.store import OPERATIONAL
from ypbridge.host import daemon
from ypbridge.model.filters.selection import PathSelection
from ypbridge.model.schema.library import bundled_schema
from ypbridge_bgp import BgpSource, vty
from ypbridge_bgp.sessions import INSTANCE, NEIGHBOR

BOTH = {"192.0.2.2": "ESTABLISHED", "192.0.2.3": "ESTABLISHED"}


class Rig:
    def __init__(self, folder):
        self.bgpd = FakeBgpd(folder)
        self.bgpd.says(bgp_answer(dict.fromkeys(BOTH, PEER)))
        self.clock = ManualClock()
        self.engine = Engine(bundled_schema(BgpSource.modules), self.clock)

    def selection(self, path=NEIGHBOR):
        return PathSelection(self.engine.schema, path)

    async def read(self):
        await self.engine.read(OPERATIONAL, self.selection())
        return self.held()

    def held(self):
        parent = "default", "openconfig-policy-types:BGP", "BGP"
        rows = self.engine.store.entries(OPERATIONAL, self.engine.schema.node(NEIGHBOR), parent)
        return {key[-1]: row.value["state"]["session-state"] for key, row in rows.items()}

    def troubles(self):
        return " ".join(self.engine.health()[0]["troubles"])

    def has_run_for(self, seconds):
        """Only for a run of bgpd whose neighbours have not been read since."""
        os.utime(self.bgpd.socket, (0, time.time() - seconds))


@contextlib.asynccontextmanager
async def running(folder):
    rig = Rig(folder)
    await rig.bgpd.start()
    await rig.engine.add_source(BgpSource({"frr-dir": str(folder)}), "bgp")
    try:
        yield rig
    finally:
        await rig.engine.stop()
        rig.bgpd.stop()


@pytest.fixture
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("frr")


@in_loop
async def test_nothing_happens_until_the_data_is_selected_nor_afterwards(folder):
    async with running(folder) as rig:
        await rig.engine.read(OPERATIONAL, rig.selection(f"{INSTANCE}/afts"))
        assert (rig.bgpd.commands, rig.clock.timers) == ([], [])
        feed = rig.engine.open(OPERATIONAL, rig.selection(), Trigger(on_change=True))
        assert await rig.read() == BOTH
        feed.close()
        await rig.read()
        asked = len(rig.bgpd.commands)
        await rig.clock.advance(daemon.IDLE_SECONDS + 1)
        assert (len(rig.bgpd.commands), rig.clock.timers) == (asked, [])
        assert set(rig.bgpd.commands) == {
            b"enable\0",
            b"terminal monitor\0",
            b"show bgp vrf all neighbors json\0",
            b"show bgp vrf all ipv6 multicast json\0",
        }


@pytest.mark.parametrize(
    "answer",
    [
        b"",
        b"\xff\xfe",
        b"[]",
        b"[" * 100_000,
        b'{"warning": "no"}',
        b'{"default": {}}',
        bgp_answer({"192.0.2.2": PEER})[:-9],
        bgp_answer({"192.0.2.2": 7}),
        bgp_answer({"192.0.2.2": {}}),
        bgp_answer({"192.0.2.2": PEER | {"remoteAs": 2**32}}),
        bgp_answer({"192.0.2.2": PEER | {"messageStats": {"updatesSent": -1}}}),
        bgp_answer({"192.0.2.2": PEER | {"nbrDesc": "\ud800"}}),
        b" " * (1 << 20) + b"{}",
    ],
    ids=lambda answer: repr(answer[-20:]),
)
@in_loop
async def test_nonsense_deletes_nothing_and_shows_in_status(folder, answer, monkeypatch):
    monkeypatch.setattr(vty, "MAX_ANSWER_BYTES", 1 << 20)
    async with running(folder) as rig:
        good = rig.bgpd.reply
        assert await rig.read() == BOTH
        rig.bgpd.says(answer)
        with pytest.raises(SourceUnavailable, match="FRR's bgpd makes no sense"):
            await rig.read()
        assert rig.held() == BOTH
        assert "makes no sense" in rig.troubles()
        rig.bgpd.reply = good
        assert (await rig.read(), rig.troubles()) == (BOTH, "")


@in_loop
async def test_a_restarted_daemon_gets_time_to_be_configured(folder):
    async with running(folder) as rig:
        await rig.read()
        rig.bgpd.stop()
        rig.bgpd.says(b"{}")
        await rig.bgpd.start()
        rig.has_run_for(30)
        assert await rig.read() == dict.fromkeys(BOTH, "IDLE")
        rig.bgpd.says(bgp_answer({"192.0.2.2": PEER}))
        rig.has_run_for(1)
        assert await rig.read() == BOTH | {"192.0.2.3": "IDLE"}
        rig.has_run_for(30)
        assert await rig.read() == {"192.0.2.2": "ESTABLISHED"}


@in_loop
async def test_a_logged_change_does_not_wait_for_the_other_neighbours(folder):
    async with running(folder) as rig:
        rig.engine.open(OPERATIONAL, rig.selection(), Trigger(on_change=True))
        await rig.read()
        alone = json.dumps({"192.0.2.3": PEER | {"bgpState": "Idle"}}).encode()
        rig.bgpd.others[b"show bgp vrf default neighbors 192.0.2.3 json\0"] = alone + bytes(4)
        rig.bgpd.reply = b""
        for name in (b"a|b", b"a\nb", b"192.0.2.3"):
            rig.bgpd.log.send(b"\1\0%%ADJCHANGE: neighbor %b(spine) in vrf default Down" % name)
        async with asyncio.timeout(30):
            while rig.held() == BOTH:
                await asyncio.sleep(0.001)
        assert rig.held() == BOTH | {"192.0.2.3": "IDLE"}
        assert [each for each in rig.bgpd.commands if b"vrf default" in each] == [*rig.bgpd.others]


@in_loop
async def test_a_neighbour_that_is_removed_goes_at_once(folder):
    async with running(folder) as rig:
        await rig.read()
        rig.bgpd.says(bgp_answer({"192.0.2.2": PEER}))
        assert await rig.read() == {"192.0.2.2": "ESTABLISHED"}


@in_loop
async def test_the_data_of_a_daemon_that_stays_away_goes_in_the_end(folder):
    async with running(folder) as rig:
        await rig.read()
        rig.bgpd.stop()
        for seconds in (daemon.GONE_SECONDS - 1, 2):
            with pytest.raises(SourceUnavailable, match="is not running"):
                await rig.read()
            assert rig.held() == BOTH
            await rig.clock.advance(seconds)
        assert await rig.read() == {}
        assert "is not running" in rig.troubles()
