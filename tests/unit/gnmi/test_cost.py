"""What a request makes the agent do is in proportion to what it gets."""

import asyncio
import logging
import threading

import pytest
from pygnmi.spec.v080 import gnmi_pb2

from support.gnmi import IETF, refusal, update, values
from support.repository import eventually
from ypbridge.gnmi import get, paths, service, subscribe


@pytest.fixture
def readings(router, monkeypatch):
    """One entry for each time that the source is read."""
    calls, refresh = [], router.rig.refresh

    async def counted(*arguments):
        calls.append(arguments)
        await refresh(*arguments)

    monkeypatch.setattr(router.rig, "refresh", counted)
    return calls


def test_copies_of_a_path_in_a_get_are_read_once_and_each_answered(router, client, readings):
    router.put("a", description="first")
    router.put("b", description="second")
    a, b = (f"{IETF}[name={name}]/description" for name in "ab")
    notifications = client.get_response(*[a, b] * 128).notification
    assert list(map(values, notifications)) == [{a: "first"}, {b: "second"}] * 128
    assert len(readings) == 1


def test_copies_count_towards_the_size_of_the_response(router, client, readings):
    router.put("a", description="x" * 20_000)
    code, message = refusal(client.get, *[IETF] * 256)
    assert (code, "over 3 MiB" in message) == ("RESOURCE_EXHAUSTED", True)
    assert len(readings) <= 2


def test_different_paths_of_a_get_share_readings(router, client, readings):
    router.call(lambda: [router.put_now(f"if{n}") for n in range(64)])
    assert len(client.get(*(f"{IETF}[name=if{n}]/oper-status" for n in range(64)))) == 64
    assert len(readings) <= 64 // get.PATHS_AT_ONCE


def test_copies_of_a_path_in_a_subscription_are_searched_for_as_one(router, client, monkeypatch):
    searches, run = [], paths._Search.run
    monkeypatch.setattr(paths._Search, "run", lambda self: searches.append(self) or run(self))
    router.put("a")
    alone, for_one = client.once("/.../oper-status"), len(searches)
    assert client.once(*["/.../oper-status"] * 256) == alone != {}
    assert len(searches) == 2 * for_one


@pytest.mark.parametrize("limit", ["MAX_FEEDS", "MAX_ENTRIES"])
def test_one_users_feeds_and_entries_leave_room_for_another(secure_router, monkeypatch, limit):
    monkeypatch.setattr(subscribe, limit, 8)
    secure_router.put("a")
    greedy = secure_router.client("viewer")
    for number in range(8):
        greedy.subscribe(f"{IETF}[name=if{number}]").sync()
    assert refusal(greedy.once, IETF)[0] == "RESOURCE_EXHAUSTED"
    assert secure_router.client("root").once(IETF)


def test_a_set_whose_client_hangs_up_keeps_its_place_and_is_logged(
    secure_router, monkeypatch, caplog
):
    begun, release, edit = threading.Event(), asyncio.Event(), secure_router.datastore.edit

    async def slow_edit(*arguments):
        begun.set()
        await release.wait()
        await edit(*arguments)

    caplog.set_level(logging.INFO)
    monkeypatch.setattr(service, "MAX_GETS_AND_SETS", 1)
    monkeypatch.setattr(secure_router.datastore, "edit", slow_edit)
    root = secure_router.client()
    named = update("/ietf-yp-lite-config:datastore-telemetry/filters/filter[name=f]/path", "/")
    call = root.stub.Set.future(gnmi_pb2.SetRequest(update=[named]), metadata=root.metadata)
    assert begun.wait(30) and call.cancel()
    root.capabilities()
    assert "at most 1 Gets and Sets" in refusal(root.get, IETF)[1]
    secure_router.call(release.set)
    eventually(lambda: "filter[name='f']" in caplog.text)


def test_the_searches_of_a_set_are_bounded(secure_router, monkeypatch):
    searches, run = [], paths._Search.run
    monkeypatch.setattr(paths._Search, "run", lambda self: searches.append(self) or run(self))
    root, wild = secure_router.client(), "rfc7951:/*/filters/filter[name={}]".format
    assert len(root.set([wild("a")] * 4096).response) == 4096
    assert "at most 256 paths" in refusal(root.set, map(wild, range(257)))[1]
    assert len(searches) == 1
