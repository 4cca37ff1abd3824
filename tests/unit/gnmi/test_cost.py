"""What a request makes the agent do is in proportion to what it gets."""

import pytest

from support.gnmi import IETF, refusal, values
from ypbridge.gnmi import get, paths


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
