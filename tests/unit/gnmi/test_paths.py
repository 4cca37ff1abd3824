import pytest
from pygnmi.spec.v080 import gnmi_ext_pb2, gnmi_pb2

from support.gnmi import IETF, OC, path, refusal, text
from support.gnmi_router import Router

A = f"{IETF}[name=a]"
ROUTE = "/probe:route[hue=probe:red][table=1]"


@pytest.fixture(scope="module")
def router():
    with Router() as started:
        ipv4 = {"mtu": 1500, "address": [{"ip": "10.0.0.1", "prefix-length": 8}]}
        started.put("a", {"ietf-ip:ipv4": ipv4})
        started.put("b", oper_status="down")
        hops = [{"address": "x", "weight": 1}, {"address": "y", "weight": 2}]
        started.put_other("/probe:route", {"table": 1, "hue": "probe:red", "hop": hops})
        started.put_other("/probe:route", {"table": 2, "hue": "probe:red", "hop": hops[:1]})
        yield started


def test_an_address_is_found_in_any_spelling():
    with Router() as router, router.client() as client:
        router.put("a", {"ietf-ip:ipv6": {"address": [{"ip": "2001:db8::a", "prefix-length": 8}]}})
        view = f"{OC}[name=a]/subinterfaces/subinterface[index=0]/ipv6/addresses"
        for written in (
            f"{A}/ietf-ip:ipv6/address[ip=2001:DB8:0::A]/prefix-length",
            f"{view}/address[ip=2001:DB8:0::A]/state/prefix-length",
        ):
            assert list(client.get(written).values()) == [8]


def depth(level):
    """Field 5 of an Extension, which pygnmi's classes lack."""
    return [gnmi_ext_pb2.Extension.FromString(bytes([0x2A, 2, 0x08, level]))]


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (f"{A}/oper-status", "up"),
        (f"rfc7951:{A}/oper-status", "up"),
        (f"openconfig:{A}/oper-status", "up"),
        (f"ietf-interfaces:{OC}[name=a]/oper-status", "up"),
        (f"{OC}[name=a]/oper-status", "up"),
        ("/if:interfaces/if:interface[name=a]/ip:ipv4/mtu", 1500),
        (f"{A}/ipv4/mtu", 1500),
        (f"{A}/ietf-ip:ipv4/ietf-ip:mtu", 1500),
        (f"ietf-ip:{OC}[name=a]/ipv4/mtu", 1500),
        (f"{OC}[name=a]/state/oper-status", "UP"),
        (f"openconfig:{OC}[name=a]/state/oper-status", "UP"),
        (f"openconfig-interfaces:{OC}[name=a]/state/oper-status", "UP"),
        ("/openconfig-interfaces:interfaces/interface[name=a]/state/oper-status", "UP"),
        ("rfc7951:/openconfig-interfaces:interfaces/interface[name=a]/state/oper-status", "UP"),
        ("/oc-if:interfaces/oc-if:interface[name=a]/oc-if:state/oper-status", "UP"),
    ],
)
def test_replies_echo_the_origin_and_the_spelling(client, written, expected):
    assert client.once(written) == client.get(written) == {written: expected}


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (f"{IETF}/oper-status", [f"{A}/oper-status", f"{IETF}[name=b]/oper-status"]),
        (f"{IETF}[name=*]/*/mtu", [f"{A}/ietf-ip:ipv4/mtu"]),
        ("/ietf-interfaces:interfaces/*[name=a]/oper-status", [f"{A}/oper-status"]),
        (
            "rfc7951:/.../prefix-length",
            [f"rfc7951:{A}/ietf-ip:ipv4/address[ip=10.0.0.1]/prefix-length"],
        ),
        (f"{A}/.../address/.../ip/...", [f"{A}/ietf-ip:ipv4/address[ip=10.0.0.1]/ip"]),
        ("/*/*[name=b]/state/oper-status", [f"{OC}[name=b]/state/oper-status"]),
        ("/probe:route/hop[address=y]/weight", [f"{ROUTE}/hop[address=y]/weight"]),
        ("/probe:route[table=01][hue=red]/table", [f"{ROUTE}/table"]),
        ("/probe:route[table=nine]", []),
    ],
)
def test_wildcards_and_omitted_keys_are_expanded(client, written, expected):
    assert list(client.once(written)) == expected


def test_keyed_paths_of_one_request_do_not_borrow_each_others_keys(client):
    found = client.once(f"{A}/name", f"{IETF}[name=b]/oper-status", f"{IETF}[name=b]/oper-status")
    assert found == {f"{A}/name": "a", f"{IETF}[name=b]/oper-status": "down"}


def test_the_root_is_the_openconfig_view_unless_an_origin_says_otherwise(client):
    assert client.once("/") == client.once(OC)
    everything = client.once("rfc7951:/")
    assert {f"rfc7951:{A}/name", f"rfc7951:{ROUTE}/table"} <= everything.keys()
    assert all(each.startswith(("probe:/route", "probe:/types")) for each in client.once("probe:/"))


def test_the_prefix_is_constant_and_echoes_origin_and_target(client):
    prefix = path(f"openconfig:{OC}", target="r1")
    stream = client.subscribe("/state/oper-status", "openconfig:/name", prefix=prefix, mode="ONCE")
    assert stream.sync()[f"{OC}[name=b]/state/oper-status"] == "DOWN"
    for response in stream.responses[:-1]:
        assert response.update.prefix == gnmi_pb2.Path(origin="openconfig", target="r1")
    [notification] = client.get_response("/name", prefix=prefix).notification
    assert notification.prefix == gnmi_pb2.Path(origin="openconfig", target="r1")
    assert [text(each.path) for each in notification.update] == [
        f"{OC}[name={n}]/name" for n in "ab"
    ]
    assert not client.get_response(OC).notification[0].HasField("prefix")


def test_use_models_leaves_out_the_nodes_of_other_modules(client):
    found = client.once(f"{OC}[name=a]", use_models=[{"name": "ietf-interfaces"}])
    assert f"{OC}[name=a]/oper-status" in found
    assert not any("ipv4" in each for each in found)
    found = client.get(f"{OC}[name=a]", use_models=[{"name": "openconfig-interfaces"}])
    assert f"{OC}[name=a]/state/oper-status" in found
    assert not any("ipv4" in each for each in found)
    assert refusal(client.once, OC, use_models=[{"name": "ietf-interface"}]) == (
        "UNIMPLEMENTED",
        "use_models: no model 'ietf-interface'; did you mean 'ietf-interfaces'?",
    )


def test_depth_counts_levels_below_the_path(client):
    assert client.once(A, extension=depth(1)).keys() == {f"{A}/name", f"{A}/oper-status"}
    two = client.get(A, extension=depth(2))
    assert f"{A}/ietf-ip:ipv4/mtu" in two
    assert not any("address" in each for each in two)
    assert client.get(A, extension=depth(0)) == client.get(A)
    wanted = gnmi_pb2.CapabilityRequest(extension=depth(1))
    assert refusal(client.call, "Capabilities", wanted)[0] == "INVALID_ARGUMENT"


@pytest.mark.parametrize(
    "written",
    [
        f"{OC}/state/counters/in-fcs-errors",
        f"{OC}/hold-time/state/up",
        f"{OC}/subinterfaces/subinterface[index=1]",
        "/ietf-interfaces:interfaces-state",
    ],
)
def test_a_valid_path_without_data_is_silent_or_not_found(client, written):
    assert client.once(written) == {}
    assert refusal(client.get, written) == ("NOT_FOUND", f"{written}: there is no data")


@pytest.mark.parametrize(
    ("written", "code", "words"),
    [
        (f"{OC}/state/oper-staus", "UNIMPLEMENTED", "did you mean 'oper-status'"),
        (f"{OC}/statistics/in-octet", "UNIMPLEMENTED", "did you mean 'in-octets'"),
        (f"openconfig:{OC}/statistics", "UNIMPLEMENTED", "'statistics'"),
        ("/network-instances", "UNIMPLEMENTED", "not served"),
        (f"{IETF}/name/more", "UNIMPLEMENTED", "'more'"),
        ("cli:/show", "UNIMPLEMENTED", "unknown origin"),
        (f"{IETF}[id=1]", "INVALID_ARGUMENT", "its keys are name"),
        ("/interfaces[name=a]", "INVALID_ARGUMENT", "it has none"),
        ("/...[name=a]", "INVALID_ARGUMENT", "cannot have keys"),
    ],
)
def test_a_bad_path_is_refused_by_name(client, written, code, words):
    for read in (client.once, client.get):
        status, message = refusal(read, written)
        assert status == code
        assert written in message
        assert words in message


@pytest.mark.parametrize(
    "fields",
    [
        {"path": [{"elem": [{"name": "interfaces"}, {"name": ""}]}]},
        {"path": [{"elem": [{"name": "interfaces/interface"}]}]},
        {"path": [{"element": ["interfaces"]}]},
        {"path": [path(f"rfc7951:{IETF}")], "prefix": {"origin": "openconfig"}},
        {"path": [path(IETF)], "type": 9},
    ],
)
def test_a_malformed_request_is_an_invalid_argument(client, fields):
    assert refusal(client.call, "Get", gnmi_pb2.GetRequest(**fields))[0] == "INVALID_ARGUMENT"
