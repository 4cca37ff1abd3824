import pytest
from pygnmi.spec.v080 import gnmi_pb2

from support.agent import subscription, udp_receiver
from support.gnmi import IETF, OC, path, refusal, text, update, values
from support.gnmi_router import Router
from ypbridge.engine.store import Author
from ypbridge.gnmi import get

A = f"{IETF}[name=a]"
TYPES = "/probe:types"
ROUTE = "/probe:route[hue=probe:red][table=1]"
LITE = "/ietf-yp-lite-config:datastore-telemetry"


@pytest.fixture(scope="module")
def shared_router(keys):
    with Router(keys) as started:
        yield started


@pytest.fixture
def router(shared_router):
    shared_router.client().set(delete=["rfc7951:/"])
    shared_router.put("a", description="live")
    return shared_router


def test_get_has_one_notification_for_each_path(router, client):
    notifications = client.get_response(f"{A}/name", f"{OC}/state/oper-status").notification
    assert [values(each) for each in notifications] == [
        {f"{A}/name": "a"},
        {f"{OC}[name=a]/state/oper-status": "UP"},
    ]
    assert {each.timestamp for each in notifications} == {router.clock.wall_ns()}


def test_config_is_running_state_is_the_rest_and_all_is_both(client):
    client.set(update_={f"{IETF}[name=ghost]": {"type": "iana-if-type:other"}})
    config, state = (client.get(IETF, type=kind) for kind in ("CONFIG", "STATE"))
    assert config == {
        f"{IETF}[name=ghost]/name": "ghost",
        f"{IETF}[name=ghost]/type": "iana-if-type:other",
        f"{IETF}[name=ghost]/enabled": True,
    }
    assert f"{A}/oper-status" in state
    assert client.get(IETF, type="OPERATIONAL") == state
    assert client.get(IETF) == config | state | {f"{A}/name": "a", f"{A}/description": "live"}


def test_data_types_in_the_openconfig_view(client):
    config, state, operational = (
        {each.removeprefix(f"{OC}[name=a]/") for each in client.get(OC, type=kind)}
        for kind in ("CONFIG", "STATE", "OPERATIONAL")
    )
    assert "config/description" in config - state
    assert "state/description" in state - operational - config
    assert {"state/oper-status", "state/counters/in-octets"} <= operational


def test_a_default_in_use_is_returned(client):
    assert client.get(f"{TYPES}/count", type="CONFIG") == {f"{TYPES}/count": 7}


def test_get_from_a_failed_source_is_unavailable(router, client, monkeypatch):
    monkeypatch.setattr(router.rig, "failure", "the provider timed out")
    assert refusal(client.get, IETF) == ("UNAVAILABLE", "the provider timed out")


def test_a_large_get_falls_back_to_json_objects_and_is_then_refused(router, client, monkeypatch):
    ipv4 = {"address": [{"ip": "10.0.0.1", "prefix-length": 8}]}
    router.put("a", {"ietf-ip:ipv4": ipv4})
    monkeypatch.setattr(get, "MAX_RESPONSE_BYTES", 400)
    counters = {"in-octets": "0", "in-unicast-pkts": "0", "in-multicast-pkts": "0", "in-errors": 0}
    counters["discontinuity-time"] = "2026-01-01T00:00:00.000000Z"
    assert client.get("/ietf-interfaces:interfaces") == {
        A: {
            "ietf-interfaces:name": "a",
            "ietf-interfaces:oper-status": "up",
            "ietf-interfaces:statistics": counters,
            "ietf-ip:ipv4": ipv4,
        }
    }
    in_json = client.get(f"{OC}/state/counters", encoding="JSON")
    assert in_json[f"{OC}[name=a]/state/counters"]["in-pkts"] == 0
    for written, encoding in ((IETF, "PROTO"), (OC, "JSON")):
        code, message = refusal(client.get, written, encoding=encoding)
        assert code == "RESOURCE_EXHAUSTED"
        assert "ONCE" in message


def test_set_deletes_then_replaces_then_updates_and_answers_each(router, client):
    client.set(update_={TYPES: {"small": 1, "words": "old"}, ROUTE: {"metric": 1}})
    reply = client.set(
        delete=["/types/small", "/route"],
        replace={"/types": {"small": 2, "flag": True}},
        update_={"/types/small": 3},
        prefix=path("probe:/", target="r1"),
    )
    assert router.running("probe") == {"probe:types": {"small": 3, "flag": True}}
    assert [(result.op, text(result.path)) for result in reply.response] == [
        (gnmi_pb2.UpdateResult.DELETE, "/types/small"),
        (gnmi_pb2.UpdateResult.DELETE, "/route"),
        (gnmi_pb2.UpdateResult.REPLACE, "/types"),
        (gnmi_pb2.UpdateResult.UPDATE, "/types/small"),
    ]
    assert (reply.prefix.target, reply.timestamp) == ("r1", router.clock.wall_ns())


def test_set_creates_what_is_missing_and_update_removes_nothing(router, client):
    client.set(update_={f"{ROUTE}/hop[address=x]/weight": 1})
    client.set(update_={ROUTE: {"probe:route": [{"metric": 5}]}})
    hops = [{"address": "x", "weight": 1}]
    assert router.running("probe") == {
        "probe:route": [{"table": 1, "hue": "probe:red", "hop": hops, "metric": 5}]
    }


def test_deletes_expand_wildcards_and_ignore_what_is_absent(router, client):
    hops = [{"address": "x", "weight": 1}, {"address": "y", "weight": 2}]
    client.set(update_={ROUTE: {"hop": hops, "metric": 5}})
    client.set(
        delete=["/probe:route[table=*]/.../weight", f"{TYPES}/small", "/probe:route[table=9]"]
    )
    assert router.running("probe")["probe:route"][0]["hop"] == [{"address": n} for n in "xy"]
    client.set(delete=[f"{ROUTE}/*"])
    assert router.running("probe") == {"probe:route": [{"table": 1, "hue": "probe:red"}]}


def test_an_empty_set_succeeds(client):
    assert len(client.set().response) == 0


def test_reverting_to_a_default_is_an_update(client):
    client.set(update_={f"{TYPES}/count": 1})
    stream = client.subscribe(f"{TYPES}/count")
    stream.sync()
    client.set(delete=[f"{TYPES}/count"])
    assert values(stream.next()) == {f"{TYPES}/count": 7}


def test_an_edit_of_the_root_stays_within_its_origin(router, client):
    client.set(update_={"/": {"probe:types": {"small": 1}, "nacm": {"read-default": "deny"}}})
    client.set(replace={"probe:/": {"types": {"flag": True}}})
    assert router.running("probe", "ietf-netconf-acm") == {
        "probe:types": {"flag": True},
        "ietf-netconf-acm:nacm": {"read-default": "deny"},
    }
    assert refusal(client.set, update_={"probe:/": {"nacm": {}}})[0] == "INVALID_ARGUMENT"
    assert refusal(client.set, delete=["/"])[0] == "UNIMPLEMENTED"


def test_union_replace_replaces_and_stands_alone(router, client):
    field = update(TYPES, {"small": 1}).SerializeToString()
    wanted = gnmi_pb2.SetRequest.FromString(bytes([0x32, len(field)]) + field)
    assert [result.op for result in client.call("Set", wanted).response] == [4]
    assert router.running("probe") == {"probe:types": {"small": 1}}
    wanted.delete.append(path(TYPES))
    assert refusal(client.call, "Set", wanted)[0] == "INVALID_ARGUMENT"


def raw(**field):
    return gnmi_pb2.TypedValue(**field)


@pytest.mark.parametrize(
    ("written", "content", "code", "words"),
    [
        (f"{TYPES}/small", 300, "INVALID_ARGUMENT", "small"),
        (f"{TYPES}/small", None, "INVALID_ARGUMENT", "null"),
        (f"{TYPES}/ratio", raw(double_val=float("nan")), "INVALID_ARGUMENT", "ratio"),
        (TYPES, raw(json_val=b"{"), "INVALID_ARGUMENT", "line 1"),
        (TYPES, raw(), "INVALID_ARGUMENT", "val"),
        (TYPES, {"smal": 1}, "INVALID_ARGUMENT", "did you mean 'small'"),
        (TYPES, raw(ascii_val="small 1"), "UNIMPLEMENTED", "ascii_val"),
        (f"{TYPES}/smal", 1, "NOT_FOUND", "did you mean 'small'"),
        (f"{TYPES}/notes/inside", 1, "INVALID_ARGUMENT", "as a whole"),
        (ROUTE, {}, "INVALID_ARGUMENT", "use a delete"),
        (ROUTE, {"table": 2}, "INVALID_ARGUMENT", "table"),
        ("/probe:route[table=1]", {"metric": 1}, "INVALID_ARGUMENT", "key"),
        ("/probe:route[table=*][hue=red]", {"metric": 1}, "INVALID_ARGUMENT", "wildcards"),
        (f"{ROUTE}/hits", "1", "INVALID_ARGUMENT", "state"),
        (f"{OC}[name=a]/config/description", "x", "UNIMPLEMENTED", "read-only"),
        (
            f"{LITE}/subscriptions/subscription[name=s]",
            subscription("s"),
            "INVALID_ARGUMENT",
            "noc",
        ),
    ],
)
def test_one_bad_operation_undoes_the_whole_set(router, client, written, content, code, words):
    status, message = refusal(client.set, replace={f"{TYPES}/flag": True, written: content})
    assert status == code
    assert words in message
    assert router.running("probe", "ietf-yp-lite-config") == {}


def test_a_locked_datastore_aborts_a_set(router, client):
    holder = Author("operator")
    router.run(router.datastore.lock(holder))
    code, message = refusal(client.set, update_={f"{TYPES}/flag": True})
    router.run(router.datastore.unlock(holder))
    assert code == "ABORTED"
    assert "locked" in message


def test_lite_subscriptions_can_be_managed_with_set(client, receiver):
    links = f"{LITE}/subscriptions/subscription[name=links]"
    noc = f"{LITE}/receivers/receiver[name=noc]"
    client.set(update_={links: subscription(), noc: udp_receiver(receiver.port)})
    assert receiver.until("resync").entries.keys() == {"a"}
    assert client.get(f"{links}/status") == {f"{links}/status": "active"}
    client.set(delete=[links])
    assert receiver.until("subscription-terminated").body["name"] == "links"


def test_too_many_operations_are_refused(client):
    code, message = refusal(client.set, delete=[TYPES] * 4097)
    assert code == "RESOURCE_EXHAUSTED"
    assert "at most 4096" in message
