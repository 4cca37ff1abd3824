import asyncio
import queue

import grpc
import pytest
from pygnmi.spec.v080 import gnmi_pb2

from support.gnmi import IETF, OC, Client, deletes, on, refusal, values
from support.gnmi_router import Router
from support.repository import eventually
from ypbridge.gnmi import output, paths, server, service, subscribe

A = f"{IETF}[name=a]"
#: Without this, a client's gRPC would go on reading megabytes for it.
SMALL_WINDOW = [("grpc.http2.bdp_probe", 0)]
BULK = 200_000


def block(router, stream):
    """Fills the way to a client that does not read, until the agent can send it no more."""
    for number in range(20):
        router.put(f"bulk{number}", description="x" * BULK)
    [entry] = [each for each in router.status() if each["id"] == 1]
    assert entry["updates"] < 5


def test_a_slow_client_gets_the_latest_state_with_duplicates_and_delays_no_other(router, client):
    router.put("a")
    slow = router.client(options=SMALL_WINDOW).subscribe(f"{IETF}/description")
    slow.sync()
    healthy = client.subscribe(f"{A}/description")
    healthy.sync()
    block(router, slow)
    for number in range(50):
        router.put("a", description=str(number))
        [update] = healthy.next().update
        assert (update.val.string_val, update.duplicates) == (str(number), 0)
    [update] = slow.until(lambda state: f"{A}/description" in state)[-1].update
    assert (update.val.string_val, update.duplicates) == ("49", 49)
    assert len(slow.state) == 21
    assert router.status()[0]["coalesced"] == 49


def test_skipped_samples_are_counted_in_duplicates(router):
    router.put("a", description="x" * BULK)
    slow = router.client(options=SMALL_WINDOW).subscribe(on(IETF, "SAMPLE", sample_interval=1))
    slow.sync()
    router.advance(20.1)
    router.count("a", 5)
    read = slow.until(lambda state: state[f"{A}/statistics/in-octets"] == 5)
    assert len(read) < 5
    assert len(read) + sum(u.duplicates for each in read for u in each.update) == 20


def test_a_stalled_client_is_cut_off_with_the_reason(router, monkeypatch):
    stalled = router.client(options=SMALL_WINDOW).subscribe(IETF)
    stalled.sync()
    monkeypatch.setattr(output, "STALL_SECONDS", 0.2)
    router.call(lambda: [router.put_now(f"bulk{n}", description="x" * BULK) for n in range(20)])
    eventually(lambda: router.status() == [] and router.rig.watched == ())
    code, message = stalled.end()
    assert code == "RESOURCE_EXHAUSTED"
    assert "read nothing" in message


def test_clients_that_vanish_leave_no_task_behind(router):
    router.put("a", description="x" * BULK)
    idle = router.call(lambda: len(asyncio.all_tasks()))
    for mode in ("STREAM", "POLL", "ONCE") * 3:
        with Client(router.port, options=SMALL_WINDOW) as client:
            client.subscribe(IETF, on(OC, "SAMPLE"), mode=mode).next()
    eventually(lambda: router.call(lambda: len(asyncio.all_tasks())) <= idle)
    assert router.status() == []


def test_large_collections_and_large_entries_are_split(router, client):
    neighbors = [{"ip": f"fd00::{n:x}", "origin": "dynamic"} for n in range(4096)]
    router.call(lambda: [router.put_now(f"if{n}") for n in range(1000)])
    router.put("a", {"ietf-ip:ipv6": {"neighbor": neighbors}})
    stream = client.subscribe(OC)
    found = stream.sync()
    assert sum(each.endswith("/state/origin") for each in found) == 4096
    assert sum(each.endswith("/in-octets") for each in found) == 2 * 1001
    assert max(response.ByteSize() for response in stream.responses) < 600_000
    router.put("a", {"ietf-ip:ipv6": {"neighbor": neighbors[:9] + neighbors[10:]}})
    [gone] = deletes(notification := stream.next())
    assert gone.endswith("neighbor[ip=fd00::9]")
    assert values(notification) == {}


@pytest.mark.parametrize(
    ("written", "words"),
    [
        ([IETF] * 257, "at most 256 paths"),
        (["/a" * 33], "at most 32 elements"),
        ([f"{IETF}[name={'é' * 2048}]"], "at most 4096 bytes"),
        (["/.../a" * 5], "at most 4 times"),
    ],
)
def test_too_many_or_too_long_paths_are_refused(client, written, words):
    for read in (client.once, client.get):
        code, message = refusal(read, *written)
        assert code == "RESOURCE_EXHAUSTED"
        assert words in message


def test_a_wildcard_that_matches_too_much_is_refused(client, monkeypatch):
    monkeypatch.setattr(paths, "MAX_MATCHES", 10)
    assert refusal(client.once, "/.../*") == (
        "RESOURCE_EXHAUSTED",
        "/.../* matches more than 10 nodes",
    )


def test_a_long_message_still_fits_in_a_status(client):
    assert refusal(client.get, "/" + "😀" * 1000)[0] == "UNIMPLEMENTED"


def test_too_large_a_request_is_refused(client):
    large = [{"name": "x" * server.MAX_REQUEST_BYTES}]
    assert refusal(client.get, IETF, use_models=large)[0] == "RESOURCE_EXHAUSTED"
    assert refusal(client.once, IETF, use_models=large)[0] == "RESOURCE_EXHAUSTED"
    assert refusal(client.get, IETF, extension=[{}] * 17)[0] == "RESOURCE_EXHAUSTED"


def test_bytes_that_are_no_request_are_refused(client):
    call = client.channel.unary_unary("/gnmi.gNMI/Get")
    assert refusal(call, b"\xff\xff") == ("INVALID_ARGUMENT", "the request is not a GetRequest")


def test_an_rpc_with_no_request_is_ended(client, monkeypatch):
    monkeypatch.setattr(service, "REQUEST_SECONDS", 0.1)
    nothing = queue.Queue()
    call = client.stub.Subscribe(iter(nothing.get, None))
    assert refusal(next, call)[0] == "DEADLINE_EXCEEDED"
    nothing.put(None)


def test_subscriptions_are_capped_and_a_place_comes_free(router, client):
    streams = [client.subscribe(IETF) for _ in range(subscribe.MAX_SUBSCRIPTIONS)]
    for stream in streams:
        stream.sync()
    assert "at most 64 gNMI subscriptions" in refusal(client.once, IETF)[1]
    streams[0].close()
    eventually(lambda: len(router.status()) < len(streams))
    assert client.once(IETF) == {}


@pytest.mark.parametrize(
    ("module", "limit", "words"),
    [
        (subscribe, "MAX_FEEDS", "at most 1 feeds"),
        (subscribe, "MAX_ENTRIES", "at most 1 entries"),
        (service, "MAX_RPCS", "at most 1 RPCs"),
    ],
)
def test_what_all_rpcs_hold_together_is_capped(router, client, monkeypatch, module, limit, words):
    monkeypatch.setattr(module, limit, 1)
    router.put("a")
    client.subscribe(IETF).sync()
    code, message = refusal(client.once, OC)
    assert code == "RESOURCE_EXHAUSTED"
    assert words in message


def test_gets_under_way_are_capped(router, client, monkeypatch):
    begun, release = queue.Queue(), asyncio.Event()

    async def slow_refresh(*_):
        begun.put(True)
        await release.wait()

    monkeypatch.setattr(service, "MAX_GETS_AND_SETS", 1)
    monkeypatch.setattr(router.rig, "refresh", slow_refresh)
    router.put("a")
    first = client.stub.Get.future(gnmi_pb2.GetRequest())
    begun.get(timeout=30)
    assert "at most 1 Gets" in refusal(client.get, IETF)[1]
    router.call(release.set)
    assert first.result(30).notification


def test_connections_are_capped_and_a_place_comes_free(monkeypatch):
    def connects():
        with Client(router.port) as client:
            try:
                return client.capabilities()
            except grpc.RpcError:
                return None

    monkeypatch.setattr(server, "MAX_CONNECTIONS", 2)
    with Router() as router:
        router.client().capabilities()
        with Client(router.port) as second:
            second.capabilities()
            assert not connects()
        eventually(connects)
