"""--gnmi-interop, and what collectors' files ask for with or without it."""

import pytest
from pygnmi.client import gNMIclient

from support import telegraf
from support.gnmi import IETF, OC, deletes, on, path, refusal, text, values
from support.gnmi_router import Router
from ypbridge.gnmi import get
from ypbridge.model.schema.library import full_schema

COUNTERS = f"{OC}/state/counters"
INSTANCE = "/network-instances/network-instance"
BGP = f"{INSTANCE}/protocols/protocol/bgp"
NEIGHBOR = "ietf-ip:ipv4/neighbor"


@pytest.fixture
def lenient():
    with Router(interop=True) as started:
        started.put("eth0")
        yield started


def with_neighbors(count):
    listed = [{"ip": f"10.0.0.{n}", "origin": "dynamic"} for n in range(count)]
    return {"ietf-ip:ipv4": {"mtu": 1500, "neighbor": listed}}


def test_a_path_that_is_not_served_is_named_and_the_others_are_served(lenient, caplog):
    lacking = [f"{INSTANCE}[name=secret]/protocols/protocol/bgp", "eos_native:/Kernel/proc"]
    stream = lenient.client().subscribe(lacking[0], f"{OC}/state/oper-status", lacking[1])
    assert stream.sync() == {f"{OC}[name=eth0]/state/oper-status": "UP"}
    (status,) = lenient.status()
    assert (status["paths"], status["not-served"]) == ([f"{OC}/state/oper-status"], lacking)
    assert f"{BGP}: not served; /network-instances needs --source bgp" in caplog.text
    assert "eos_native:/Kernel/proc" in caplog.text and "secret" not in caplog.text
    assert lenient.client().get(BGP, f"{IETF}/name") == {f"{IETF}[name=eth0]/name": "eth0"}


def test_a_request_of_which_nothing_is_served_or_that_is_malformed_is_refused(lenient):
    client = lenient.client()
    assert client.subscribe(BGP, "/qos").end()[0] == "UNIMPLEMENTED"
    assert refusal(client.get, BGP)[0] == "UNIMPLEMENTED"
    assert client.subscribe(OC, f"{OC}[id=1]").end()[0] == "INVALID_ARGUMENT"


def test_a_module_that_goes_ends_only_its_own_path(lenient):
    stream = lenient.client().subscribe("/probe:*", f"{IETF}/oper-status")
    stream.sync()
    lenient.call(lenient.engine.set_schema, full_schema())
    lenient.put("eth0", oper_status="down")
    stream.until(lambda state: "down" in state.values())
    assert lenient.status()[0]["not-served"] == ["/probe:*"]


def test_without_the_flag_the_errors_name_it(router, client):
    code, reason = client.subscribe(COUNTERS, BGP).end()
    assert code == "UNIMPLEMENTED" and BGP in reason and "--gnmi-interop" in reason
    assert "--gnmi-interop" in refusal(client.get, COUNTERS, BGP)[1]
    assert "--gnmi-interop" not in client.subscribe(BGP).end()[1]
    code, reason = client.subscribe(on(COUNTERS, "TARGET_DEFINED", sample_interval=2)).end()
    assert code == "INVALID_ARGUMENT" and "--gnmi-interop" in reason


@pytest.mark.parametrize(
    ("lacking", "source"),
    [
        ("/system/memory/state", "system"),
        ("openconfig-system:/system/state", "system"),
        ("rfc7951:/openconfig-platform:components/component", "hardware"),
        ("openconfig:/lldp/interfaces", "lldp"),
        (BGP, "bgp"),
        (f"{INSTANCE}/fdb", "fdb"),
        (f"{INSTANCE}/afts", "routes"),
        ("/qos/interfaces", None),
        ("openconfig-acl:/acl", None),
        (f"{OC}/hold-time/state/up/further", None),
    ],
)
def test_openconfig_that_the_agent_lacks_is_not_served(client, lacking, source):
    code, reason = client.subscribe(lacking).end()
    assert code == "UNIMPLEMENTED" and "not served" in reason
    assert reason.partition("--source ")[2] == (source or "")


def test_the_interval_of_target_defined_is_the_counters_period(lenient):
    stream = lenient.client().subscribe(on(f"{OC}/state", "TARGET_DEFINED", sample_interval=2))
    stream.sync()
    lenient.count("eth0", 7)
    lenient.advance(3)
    first = stream.next()
    lenient.advance(2)
    assert values(first)[f"{OC}[name=eth0]/state/counters/in-octets"] == 7
    assert stream.next().timestamp - first.timestamp == 2 * 10**9
    too_short = on(OC, "TARGET_DEFINED", sample_interval=0.01)
    assert lenient.client().subscribe(too_short).end()[0] == "INVALID_ARGUMENT"


@pytest.mark.parametrize(
    ("paths", "prefix"),
    [
        ([f"rfc7951:{IETF}/statistics"], "rfc7951:/ietf-interfaces:interfaces"),
        ([f"{IETF}/name", f"{IETF}/statistics"], "/ietf-interfaces:interfaces"),
        (["openconfig:/oc-if:interfaces"], "openconfig:/oc-if:interfaces"),
        ([f"rfc7951:{IETF}/name", "rfc7951:/openconfig-interfaces:interfaces"], ""),
        ([f"rfc7951:{IETF}/name", f"openconfig:{COUNTERS}"], ""),
        ([f"openconfig-system:{COUNTERS}"], ""),
    ],
)
def test_telegraf_can_name_every_reply_and_the_prefix_is_constant(lenient, paths, prefix):
    stream = lenient.client().subscribe(*paths, prefix=path("/", target="edge"))
    stream.sync()
    lenient.put("eth1")
    stream.until(lambda state: any("eth1" in each for each in state))
    lenient.delete("eth1")
    stream.until(lambda state: not any("eth1" in each for each in state))
    assert telegraf.dropped(paths, stream) == []
    prefixes = (each.update.prefix for each in stream.responses if not each.sync_response)
    assert {(text(each), each.target) for each in prefixes} == {(prefix, "edge")}


def test_without_the_flag_telegraf_cannot_name_them(router, client):
    router.put("eth0")
    stream = client.subscribe(f"rfc7951:{IETF}/statistics")
    assert len(stream.sync()) == len(telegraf.dropped([f"rfc7951:{IETF}/statistics"], stream))


@pytest.mark.parametrize("mode", ["ON_CHANGE", "SAMPLE"])
@pytest.mark.parametrize("neighbors", [2, 40, 200])
@pytest.mark.parametrize(
    "ends",
    [
        ["/oper-status", "/statistics"],
        [""],
        ["/ipv4"],
        ["/ipv4/neighbor"],
        ["/ipv4/neighbor/origin"],
        ["/oper-status", "/ipv4/neighbor/origin"],
    ],
    ids=" ".join,
)
def test_deletes_are_at_the_subscribed_paths(lenient, ends, neighbors, mode):
    link = "rfc7951:/interfaces/interface[name=eth1]"
    lenient.put("eth1", with_neighbors(neighbors))
    stream = lenient.client().subscribe(*(on(link + end, mode, sample_interval=1) for end in ends))
    stream.sync()
    lenient.delete("eth1")
    lenient.advance(1)
    gone = [each for read in stream.until(lambda state: not state) for each in deletes(read)]
    expected = {
        link + end.replace("/neighbor", f"/neighbor[ip=10.0.0.{n}]")
        for end in ends
        for n in range(neighbors)
    }
    spelt = [each.replace("ietf-ip:", "") for each in gone]
    assert sorted(spelt) == sorted(expected)


def test_deletes_of_a_long_list_that_goes_with_its_container(lenient):
    lenient.put("eth0", with_neighbors(40))
    subscribed = f"{IETF}/{NEIGHBOR}/origin"
    stream = lenient.client().subscribe(subscribed)
    assert len(stream.sync()) == 40
    lenient.put("eth0")
    assert sum(len(read.delete) for read in stream.until(lambda state: not state)) == 40
    assert telegraf.dropped([subscribed], stream) == []


def test_a_json_get_has_one_object_for_each_node_that_the_path_matches(lenient):
    lenient.put("eth1", with_neighbors(40))
    lenient.count("eth1", 5)
    client, module = lenient.client(), "openconfig-interfaces"
    counters = client.get(COUNTERS)
    assert list(counters) == [f"{OC}[name={name}]/state/counters" for name in ("eth0", "eth1")]
    assert counters[f"{OC}[name=eth1]/state/counters"][f"{module}:in-octets"] == "5"
    plain = client.get(f"{OC}[name=eth1]/state/counters", encoding="JSON")
    assert [each["in-octets"] for each in plain.values()] == [5]
    ((where, whole),) = client.get("/ietf-interfaces:interfaces").items()
    eth0, eth1 = whole["ietf-interfaces:interface"]
    assert (where, eth0["name"]) == ("/ietf-interfaces:interfaces", "eth0")
    assert eth1["ietf-ip:ipv4"] == with_neighbors(40)["ietf-ip:ipv4"]
    assert client.get("rfc7951:/")["rfc7951:"]["ietf-interfaces:interfaces"] == {
        "interface": [eth0, eth1]
    }
    assert client.get(f"{IETF}[name=eth0]/name") == {f"{IETF}[name=eth0]/name": "eth0"}
    assert len(client.get(COUNTERS, encoding="PROTO")) > 2


def test_an_object_that_is_too_large_is_refused(lenient, monkeypatch):
    monkeypatch.setattr(get, "MAX_RESPONSE_BYTES", 100)
    assert refusal(lenient.client().get, "/interfaces")[0] == "RESOURCE_EXHAUSTED"


@pytest.mark.parametrize("interop", [False, True])
def test_keys_in_objects_keep_their_types(interop, monkeypatch):
    monkeypatch.setattr(get, "MAX_RESPONSE_BYTES", 3000)
    with Router(interop=interop) as router:
        router.put("eth0", with_neighbors(20))
        (entry,) = router.client().get(OC, type="STATE").values()
    (subinterface,) = entry["openconfig-interfaces:subinterfaces"]["subinterface"]
    assert subinterface["index"] == 0


@pytest.mark.parametrize(
    ("key", "names"),
    [
        ("eth*", {"eth0", "eth10", "eth.1"}),
        ("eth?", {"eth0"}),
        ("*0", {"eth0", "eth10", "veth0"}),
        ("eth.*", {"eth.1"}),
        ("'eth0'", {"eth0"}),
        ("*a" * 500 + "b", set()),
    ],
    ids=lambda each: each[:12] if isinstance(each, str) else len(each),
)
def test_globs_select_entries_that_are_there_and_that_come(lenient, key, names):
    lenient.put("veth0")
    stream = lenient.client().subscribe(f"{OC}[name={key}]/state/name", f"{OC}[name=last]/name")
    stream.sync()
    for name in ("eth10", "eth.1", "a" * 1000, "last"):
        lenient.put(name)
    stream.until(lambda state: "last" in state.values())
    assert set(stream.state.values()) == names | {"last"}


def test_a_glob_in_a_nested_list_and_none_without_the_flag(lenient, router, client):
    wanted = f"{IETF}[name=e*]/{NEIGHBOR}[ip=10.0.0.3?]/ip"
    for each in (lenient, router):
        each.put("eth0", with_neighbors(40))
    assert set(lenient.client().once(wanted).values()) == {f"10.0.0.{n}" for n in range(30, 40)}
    assert client.once(wanted) == {}


@pytest.mark.parametrize("end", ["/state/counters", "/state/counters/in-octets"])
def test_on_change_of_counters_alone_sends_those_that_moved(router, client, end):
    router.put("eth0")
    stream = client.subscribe(OC + end)
    stream.sync()
    router.advance(3)
    router.count("eth0", 9)
    router.advance(1)
    assert values(stream.next()) == {f"{OC}[name=eth0]/state/counters/in-octets": 9}


def test_the_default_instance_and_identities_are_taken_and_echoed_in_either_spelling():
    identity = "openconfig-policy-types:BGP"
    protocol = {"identifier": identity, "name": "BGP", "state": {"name": "BGP"}}
    with Router(schema=full_schema()) as router:
        table = "/openconfig-network-instance:network-instances/network-instance"
        router.put_other(table, {"name": "default", "protocols": {"protocol": [protocol]}})
        for name, identifier in (("DEFAULT", "BGP"), ("default", "BGP"), ("default", identity)):
            keys = f"[identifier={identifier}][name=BGP]"
            wanted = f"{INSTANCE}[name={name}]/protocols/protocol{keys}/state/name"
            assert router.client().once(wanted) == router.client().get(wanted) == {wanted: "BGP"}


def test_an_instance_that_is_called_default_in_capitals_is_still_reached():
    with Router(schema=full_schema()) as router:
        table = "/openconfig-network-instance:network-instances/network-instance"
        router.put_other(table, {"name": "DEFAULT"})
        assert list(router.client().once(f"{INSTANCE}[name=DEFAULT]/name").values()) == ["DEFAULT"]
        assert router.client().once(f"{INSTANCE}[name=default]/name") == {}


# Closing the client ends its reader thread with an exception.
@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_pygnmi_finds_every_leaf_under_the_prefix(lenient):
    lenient.put("eth1")
    wanted = {"subscription": [{"path": f"rfc7951:{IETF[1:]}/name"}], "mode": "once"}
    with gNMIclient(("127.0.0.1", lenient.port), insecure=True) as client:
        update = client.subscribe2(wanted).get_update(timeout=30)["update"]
    found = {f"/{update['prefix']}/{each['path']}": each["val"] for each in update["update"]}
    assert found == {f"{IETF}[name={name}]/name": name for name in ("eth0", "eth1")}
