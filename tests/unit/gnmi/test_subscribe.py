import pytest
from pygnmi.spec.v080 import gnmi_pb2

from support.gnmi import IETF, OC, deletes, on, request, values
from support.gnmi_router import YANG, schema_with
from support.repository import eventually
from ypbridge.model.schema.library import bundled_schema

A, B = f"{IETF}[name=a]", f"{IETF}[name=b]"
POLL = gnmi_pb2.SubscribeRequest(poll=gnmi_pb2.Poll())
COUNTERS_OF_A = {
    f"{A}/statistics/{name}"
    for name in ("in-octets", "in-unicast-pkts", "in-multicast-pkts", "in-errors")
}


def synced(client, *subscriptions, **fields):
    stream = client.subscribe(*subscriptions, **fields)
    stream.sync()
    return stream


def addresses(*ips):
    return {"ietf-ip:ipv4": {"mtu": 1500, "address": [{"ip": i, "prefix-length": 8} for i in ips]}}


def test_once_sends_the_state_then_sync_then_closes(router, client):
    router.put("a")
    router.count("a", 2**64 - 1, 300)
    assert client.once(IETF) == {
        f"{A}/name": "a",
        f"{A}/oper-status": "up",
        f"{A}/statistics/discontinuity-time": "2026-01-01T00:00:00.000000Z",
        f"{A}/statistics/in-octets": 2**64 - 1,
        f"{A}/statistics/in-unicast-pkts": 300,
        f"{A}/statistics/in-multicast-pkts": 0,
        f"{A}/statistics/in-errors": 0,
    }


def test_each_poll_gets_everything_and_what_is_gone(router, client):
    router.put("a")
    router.put("b")
    stream = client.subscribe(f"{IETF}/statistics/in-octets", mode="POLL")
    assert len(stream.sync()) == 2
    router.count("a", 5)
    router.delete("b")
    for _ in range(2):
        stream.send(POLL)
        assert stream.sync() == stream.state == {f"{A}/statistics/in-octets": 5}
    stream.send(None)
    assert stream.end()[0] == "OK"


def test_on_change_sends_only_the_leaves_that_differ_at_the_time_of_the_change(router, client):
    router.put("a", description="x")
    stream = synced(client, IETF)
    router.count("a", 99)
    changed_at = router.clock.wall_ns()
    router.put("a", description="x", oper_status="down")
    notification = stream.next()
    assert values(notification) == {f"{A}/oper-status": "down"}
    assert notification.timestamp == changed_at


def test_a_delete_names_the_outermost_thing_that_went(router, client):
    router.put("a", addresses("10.0.0.1", "10.0.0.2", "10.0.0.3"), description="x")
    stream = synced(client, IETF)
    router.put("a", addresses("10.0.0.1", "10.0.0.3"), description="x")
    assert deletes(stream.next()) == [f"{A}/ietf-ip:ipv4/address[ip=10.0.0.2]"]
    router.put("a", description="x")
    assert deletes(stream.next()) == [f"{A}/ietf-ip:ipv4"]
    router.put("a")
    assert deletes(stream.next()) == [f"{A}/description"]
    router.delete("a")
    assert deletes(stream.next()) == [A]
    assert stream.state == {}


def test_losing_the_only_selected_leaf_does_not_delete_the_entry(router, client):
    router.put("a", description="x")
    router.put("b")
    stream = synced(client, f"{IETF}/description")
    router.delete("b")
    router.put("a")
    assert deletes(stream.next()) == [f"{A}/description"]


def test_an_absent_key_is_synced_then_reported_when_it_comes_and_once_when_it_goes(router, client):
    stream = client.subscribe(on(f"{A}/oper-status", "TARGET_DEFINED"))
    assert stream.sync() == {}
    router.put("b")
    router.put("a")
    assert values(stream.next()) == {f"{A}/oper-status": "up"}
    router.delete("a")
    assert deletes(stream.next()) == [A]
    router.advance(30)
    router.put("a", oper_status="down")
    assert values(stream.next()) == {f"{A}/oper-status": "down"}


def test_on_change_sends_counters_only_at_first_and_with_new_entries(router, client):
    router.put("a")
    stream = client.subscribe(IETF)
    assert stream.sync()[f"{A}/statistics/in-octets"] == 0
    router.count("a", 5)
    router.put("a", oper_status="down")
    assert values(stream.next()) == {f"{A}/oper-status": "down"}
    router.advance(60)
    router.put("b")
    assert values(stream.next())[f"{B}/statistics/in-octets"] == 0
    assert len(router.rig.reads) == 1


def test_counters_of_other_daemons_trigger_nothing_but_are_sampled(router, client):
    route, at = {"table": 1, "hue": "probe:red"}, "/probe:route[hue=probe:red][table=1]"
    router.put_other("/probe:route", route | {"hits": "1"})
    stream = synced(client, on("/probe:route", "TARGET_DEFINED"))
    router.put_other("/probe:route", route | {"hits": "2"})
    router.put_other("/probe:route", route | {"hits": "3", "metric": 5})
    assert values(stream.next()) == {f"{at}/metric": 5}
    router.advance(10)
    assert values(stream.next()) == {f"{at}/hits": 3}


def test_a_heartbeat_resends_everything_on_change(router, client):
    router.put("a")
    stream = client.subscribe(on(IETF, heartbeat_interval=5))
    first = stream.sync()
    router.count("a", 7)
    router.advance(5.01)
    assert values(stream.next()) == first | {f"{A}/statistics/in-octets": 7}


@pytest.mark.parametrize(("interval", "period"), [(2, 2), (0, 0.1)])
def test_sample_repeats_at_its_interval_and_zero_is_the_shortest(router, client, interval, period):
    router.put("a")
    stream = synced(client, on(f"{IETF}/statistics/in-octets", "SAMPLE", sample_interval=interval))
    start = stream.responses[0].update.timestamp
    for count in (1, 2, 3):
        router.count("a", 1000**count)
        router.advance(period + 1e-6)
        notification = stream.next()
        assert values(notification) == {f"{A}/statistics/in-octets": 1000**count}
        assert (notification.timestamp - start) / 1e9 == pytest.approx(count * period, abs=1e-4)


def test_sample_deletes_what_has_gone(router, client):
    router.put("a", description="x")
    router.put("b")
    stream = synced(client, on(IETF, "SAMPLE", sample_interval=1))
    router.put("a")
    router.delete("b")
    router.advance(1)
    assert deletes(stream.next()) + deletes(stream.next()) == [f"{A}/description", B]


def test_suppress_redundant_omits_each_unchanged_leaf_until_the_heartbeat(router, client):
    router.put("a")
    stream = client.subscribe(
        on(IETF, "SAMPLE", sample_interval=1, suppress_redundant=True, heartbeat_interval=4)
    )
    first = stream.sync()
    router.count("a", 5)
    router.advance(1.01)
    assert values(stream.next()) == {f"{A}/statistics/in-octets": 5}
    router.count("a", 5, 6)
    router.put("a", oper_status="down")
    router.advance(1)
    assert values(stream.next()) == {
        f"{A}/oper-status": "down",
        f"{A}/statistics/in-unicast-pkts": 6,
    }
    router.advance(2)
    heartbeat = stream.next()
    assert values(heartbeat).keys() == first.keys()
    assert round((heartbeat.timestamp - stream.responses[0].update.timestamp) / 1e9) == 4


def test_target_defined_samples_counters_every_ten_seconds_and_sends_the_rest_on_change(
    router, client
):
    router.put("a")
    stream = synced(client, on(IETF, "TARGET_DEFINED"))
    router.advance(9)
    router.put("a", oper_status="down")
    assert values(stream.next()) == {f"{A}/oper-status": "down"}
    router.advance(1)
    assert values(stream.next()).keys() == COUNTERS_OF_A


def test_target_defined_without_counters_sets_no_timer(router, client):
    router.put("a")
    synced(client, on(f"{IETF}/oper-status", "TARGET_DEFINED"))
    router.advance(60)
    assert router.rig.reads == [False]


def test_modes_and_origins_mix_in_one_request_with_one_sync(router, client):
    router.put("a")
    octets, status = f"{A}/statistics/in-octets", f"openconfig:{OC}[name=a]/state/oper-status"
    stream = client.subscribe(on(octets, "SAMPLE", sample_interval=1), status)
    assert stream.sync() == {octets: 0, status: "UP"}
    router.put("a", oper_status="lower-layer-down")
    assert values(stream.next()) == {status: "LOWER_LAYER_DOWN"}
    router.advance(1)
    assert values(stream.next()) == {octets: 0}


@pytest.mark.parametrize("mode", ["ON_CHANGE", "SAMPLE"])
def test_updates_only_begins_with_the_sync(router, client, mode):
    router.put("a")
    stream = client.subscribe(on(IETF, mode, suppress_redundant=True), updates_only=True)
    assert stream.next() is None
    router.put("a", oper_status="down")
    router.advance(0.1)
    assert values(stream.next()) == {f"{A}/oper-status": "down"}


def test_updates_only_leaves_just_the_sync_of_once_and_poll(router, client):
    router.put("a")
    assert client.once(IETF, updates_only=True) == {}
    stream = client.subscribe(IETF, mode="POLL", updates_only=True)
    stream.send(POLL)
    assert stream.sync() == stream.sync() == {}


def test_a_half_close_does_not_end_a_stream(router, client):
    stream = client.subscribe(f"{IETF}/name")
    stream.send(None)
    stream.sync()
    router.put("a")
    assert values(stream.next()) == {f"{A}/name": "a"}


@pytest.mark.parametrize(
    ("first", "code", "words"),
    [
        (POLL, "INVALID_ARGUMENT", "SubscriptionList"),
        (request(), "INVALID_ARGUMENT", "no subscription"),
        (request(IETF, mode=7), "INVALID_ARGUMENT", "mode 7"),
        (request(on(IETF, 7)), "INVALID_ARGUMENT", "mode 7"),
        (request(IETF, encoding="ASCII"), "UNIMPLEMENTED", "ASCII"),
        (request(IETF, encoding="BYTES"), "UNIMPLEMENTED", "BYTES"),
        (request(on(IETF, "SAMPLE", sample_interval=0.099)), "INVALID_ARGUMENT", "100 ms"),
        (request(on(IETF, heartbeat_interval=0.01)), "INVALID_ARGUMENT", "heartbeat_interval"),
        (request(on(IETF, "TARGET_DEFINED", sample_interval=1)), "INVALID_ARGUMENT", "SAMPLE"),
        (request(IETF, qos={"marking": 64}), "INVALID_ARGUMENT", "DSCP"),
    ],
)
def test_a_bad_request_is_refused_with_the_reason(client, first, code, words):
    status, message = client.open(first).end()
    assert status == code
    assert words in message


@pytest.mark.parametrize(
    ("mode", "second"), [("STREAM", request(IETF)), ("STREAM", POLL), ("POLL", request(IETF))]
)
def test_a_second_list_ends_that_rpc_and_no_other(router, client, mode, second):
    other, stream = synced(client, IETF), synced(client, IETF, mode=mode)
    stream.send(second)
    assert stream.end()[0] == "INVALID_ARGUMENT"
    router.put("a")
    assert values(other.next())[f"{A}/name"] == "a"


def test_a_failed_source_fails_once_and_poll(router, client):
    router.rig.failure = "the provider timed out"
    for mode in ("ONCE", "POLL"):
        stream = client.subscribe(IETF, mode=mode)
        assert stream.end() == ("UNAVAILABLE", "the provider timed out")
        assert stream.responses == []


@pytest.mark.parametrize("mode", ["ON_CHANGE", "SAMPLE"])
def test_a_failed_source_delays_the_sync_until_the_data_is_there(router, client, mode):
    router.put("a")
    router.rig.failure = "the provider timed out"
    stream = client.subscribe(on(f"{IETF}/name", mode))
    eventually(lambda: router.rig.reads)
    router.advance(0.5)
    router.rig.failure = None
    router.advance(2)
    assert stream.sync() == {f"{A}/name": "a"}


def test_a_failed_sample_deletes_nothing_and_the_next_one_catches_up(router, client):
    router.put("a")
    router.put("b")
    stream = synced(client, on(f"{IETF}/name", "SAMPLE", sample_interval=1))
    router.rig.failure = "the provider timed out"
    router.advance(2.5)
    router.rig.failure = None
    router.delete("b")
    router.advance(1)
    assert (values(first := stream.next()), deletes(first)) == ({f"{A}/name": "a"}, [])
    assert deletes(stream.next()) == [B]


def test_a_stream_follows_a_changed_module_and_ends_with_a_removed_one(router, client, tmp_path):
    module = (YANG / "probe.yang").read_text().replace("2026-01-01", "2026-02-02")
    module = module.replace("leaf flag", "leaf extra { type uint8; } leaf flag")
    (tmp_path / "probe.yang").write_text(module)
    router.put_other("/probe:types", {"small": 1})
    stream, interfaces = synced(client, "/probe:types"), synced(client, f"{IETF}/name")
    router.call(router.engine.set_schema, schema_with(tmp_path, "2026-02-02"))
    router.put_other("/probe:types", {"extra": 2})
    stream.until(lambda state: "/probe:types/extra" in state and "/probe:types/small" not in state)
    router.call(router.engine.set_schema, bundled_schema())
    assert stream.end()[0] == "UNIMPLEMENTED"
    router.put("a")
    assert values(interfaces.next()) == {f"{A}/name": "a"}


def test_status_lists_each_rpc_until_its_client_goes(router, client):
    router.put("a")
    stream = synced(client, f"{A}/name", encoding="JSON_IETF")
    [entry] = router.status()
    assert entry.pop("peer").startswith("127.0.0.1:")
    assert entry == {
        "id": 1,
        "user": None,
        "mode": "stream",
        "encoding": "json_ietf",
        "paths": [f"{A}/name"],
        "updates": 1,
        "coalesced": 0,
    }
    stream.close()
    eventually(lambda: router.status() == [] and router.rig.watched == ())


def test_stopping_ends_streams_with_unavailable(router, client):
    stream = synced(client, IETF)
    router.run(router.server.stop())
    assert stream.end() == ("UNAVAILABLE", "the agent is stopping")
