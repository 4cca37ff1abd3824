import json

import pytest
from pygnmi.spec.v080 import gnmi_pb2

from support.gnmi import IETF, OC, deletes, on, refusal, text, values

TYPES = "/probe:types"
STORED = {
    "small": -5,
    "large": "-9223372036854775808",
    "count": 7,
    "huge": "18446744073709551615",
    "ratio": "1.25",
    "flag": False,
    "mark": [None],
    "blob": "AAEC",
    "words": 'a "b" <&> é\n',
    "size": "large",
    "colour": "probe:red",
    "mixed": [3, "-4", "5", "x"],
    "lamp": {},
    "notes": {"probe:any": [1]},
}
AS_PROTO = {
    "small": {"int_val": -5},
    "large": {"int_val": -(2**63)},
    "count": {"uint_val": 7},
    "huge": {"uint_val": 2**64 - 1},
    "ratio": {"double_val": 1.25},
    "flag": {"bool_val": False},
    "mark": {"bool_val": True},
    "blob": {"bytes_val": b"\0\1\2"},
    "words": {"string_val": STORED["words"]},
    "size": {"string_val": "large"},
    "colour": {"string_val": "probe:red"},
    "mixed": {
        "leaflist_val": {
            "element": [{"uint_val": 3}, {"int_val": -4}, {"string_val": "5"}, {"string_val": "x"}]
        }
    },
    "lamp": {"json_ietf_val": b"{}"},
    "notes": {"json_ietf_val": b'{"probe:any":[1]}'},
}
NUMBERS = {"large": -(2**63), "huge": 2**64 - 1, "ratio": 1.25, "mixed": [3, -4, "5", "x"]}


def typed(client, encoding):
    [notification] = client.get_response(TYPES, encoding=encoding).notification
    return {update.path.elem[-1].name: update.val for update in notification.update}


def test_proto_has_a_typed_scalar_for_each_yang_type(router, client):
    router.put_other(TYPES, STORED)
    assert typed(client, "PROTO") == {k: gnmi_pb2.TypedValue(**v) for k, v in AS_PROTO.items()}


@pytest.mark.parametrize(
    ("encoding", "field", "expected"),
    [
        ("JSON_IETF", "json_ietf_val", STORED),
        ("JSON", "json_val", STORED | NUMBERS | {"mark": True}),
    ],
)
def test_json_kinds_are_bare_values_and_never_mixed(router, client, encoding, field, expected):
    router.put_other(TYPES, STORED)
    found = {name: json.loads(getattr(val, field)) for name, val in typed(client, encoding).items()}
    assert found == expected


@pytest.mark.parametrize("encoding", ["PROTO", "JSON", "JSON_IETF"])
def test_what_get_returns_can_be_set_again(secure_router, encoding):
    client = secure_router.client()
    client.set(replace={TYPES: STORED})
    leaves = {f"{TYPES}/{name}": val for name, val in typed(client, encoding).items()}
    client.set(delete=[TYPES], update_=leaves)
    assert secure_router.running("probe") == {"probe:types": STORED}


@pytest.mark.parametrize("encoding", ["PROTO", "JSON", "JSON_IETF"])
@pytest.mark.parametrize("name", ["a", "n" * 50, "n" * 20000])
def test_counters_of_every_length_come_out_right(router, client, encoding, name):
    router.put(name)
    stream = client.subscribe(f"{IETF}/statistics", mode="POLL", encoding=encoding)
    stream.sync()
    at = f"{IETF}[name={name}]/statistics"
    for number in [*(2**bits - less for bits in range(7, 64, 7) for less in (1, 0)), 2**64 - 1, 0]:
        router.count(name, number, 0, 0, number % 2**32)
        stream.send(gnmi_pb2.SubscribeRequest(poll={}))
        found = stream.sync()
        assert found[f"{at}/in-octets"] == (str(number) if encoding == "JSON_IETF" else number)
        assert found[f"{at}/in-errors"] == number % 2**32


def test_keys_stay_text_whatever_they_hold(router, client):
    name = "a]/[='\"\\ é"
    router.put(name)
    [update] = client.get_response(f"{IETF}/name").notification[0].update
    assert update.path.elem[1].key["name"] == name
    wanted = gnmi_pb2.GetRequest(path=[update.path])
    assert text(client.call("Get", wanted).notification[0].update[0].path) == text(update.path)


def test_a_presence_container_shows_while_it_is_empty(router, client):
    router.put_other("/probe:route", {"table": 1, "hue": "probe:red"})
    stream = client.subscribe(f"{TYPES}/lamp")
    stream.sync()
    router.put_other(TYPES, {"lamp": {}})
    assert values(stream.next()) == {f"{TYPES}/lamp": {}}
    router.put_other(TYPES, {"lamp": {"level": 1}})
    assert (values(lit := stream.next()), deletes(lit)) == ({f"{TYPES}/lamp/level": 1}, [])
    router.put_other(TYPES, {"small": 1})
    assert deletes(stream.next()) == [f"{TYPES}/lamp"]


def test_a_list_without_keys_is_one_json_value(router, client):
    events = [{"what": "x"}, {"what": "y"}]
    router.put_other("/probe:route", {"table": 1, "hue": "probe:red", "event": events})
    assert list(client.once("/probe:route/event/what").values()) == [events]


def test_the_openconfig_view_has_its_own_names_and_types(router, client):
    neighbor = {"ip": "fe80::2", "link-layer-address": "02:00:00:00:00:02", "origin": "dynamic"}
    more = {
        "ietf-ip:ipv4": {"mtu": 9000, "address": [{"ip": "10.0.0.1", "prefix-length": 8}]},
        "ietf-ip:ipv6": {"neighbor": [neighbor | {"is-router": [None], "state": "stale"}]},
        "last-change": "2026-01-01T00:00:01.500000Z",
        "type": "iana-if-type:ethernetCsmacd",
    }
    router.put("a", more, if_index=4, speed="2500000000", phys_address="02:00:00:00:00:01")
    router.count("a", 1000, 7, 2, 1)
    found = client.once(OC, encoding="JSON_IETF")
    sub = "subinterfaces/subinterface[index=0]"
    address = f"{sub}/ipv4/addresses/address[ip=10.0.0.1]"
    near = f"{sub}/ipv6/neighbors/neighbor[ip=fe80::2]"
    counted = {"in-octets": "1000", "in-unicast-pkts": "7", "in-multicast-pkts": "2"}
    counted |= {"in-pkts": "9", "in-errors": "1", "last-clear": "1767225600000000000"}
    in_both = {"name": "a", "type": "iana-if-type:ethernetCsmacd", "mtu": 9000}
    assert {p.removeprefix(f"{OC}[name=a]/"): v for p, v in found.items()} == {
        "name": "a",
        **{f"{c}/{leaf}": v for c in ("config", "state") for leaf, v in in_both.items()},
        "state/ifindex": 4,
        "state/oper-status": "UP",
        "state/last-change": "1767225601500000000",
        **{f"{at}state/counters/{c}": v for at in ("", f"{sub}/") for c, v in counted.items()},
        "ethernet/state/mac-address": "02:00:00:00:00:01",
        "ethernet/state/port-speed": "openconfig-if-ethernet:SPEED_2500MB",
        **{f"{sub}/{c}index": 0 for c in ("", "config/", "state/")},
        f"{sub}/state/name": "a",
        f"{sub}/state/ifindex": 4,
        f"{sub}/state/oper-status": "UP",
        f"{sub}/state/last-change": "1767225601500000000",
        **{f"{sub}/ipv4/{c}/mtu": 9000 for c in ("config", "state")},
        **{f"{address}/{c}ip": "10.0.0.1" for c in ("", "config/", "state/")},
        **{f"{address}/{c}/prefix-length": 8 for c in ("config", "state")},
        **{f"{near}/{c}ip": "fe80::2" for c in ("", "config/", "state/")},
        **{f"{near}/{c}/link-layer-address": "02:00:00:00:00:02" for c in ("config", "state")},
        f"{near}/state/origin": "DYNAMIC",
        f"{near}/state/is-router": True,
        f"{near}/state/neighbor-state": "STALE",
    }


def test_a_total_follows_its_parts(router, client):
    router.put("a")
    total = f"{OC}[name=a]/state/counters/in-pkts"
    stream = client.subscribe(on(total, "SAMPLE", sample_interval=1, suppress_redundant=True))
    stream.sync()
    router.count("a", 99)
    router.advance(1.01)
    router.count("a", 99, 0, 5)
    router.advance(1)
    assert values(stream.next()) == {total: 5}


def test_capabilities_name_the_models_encodings_and_version(client):
    reply = client.capabilities()
    versions = {model.name: model.version for model in reply.supported_models}
    assert versions["ietf-interfaces"] == "2018-02-20"
    assert versions["openconfig-interfaces"] == "3.8.1"
    assert versions["probe"] == "2026-01-01"
    assert "ietf-inet-types" not in versions
    assert set(reply.supported_encodings) == {gnmi_pb2.JSON, gnmi_pb2.JSON_IETF, gnmi_pb2.PROTO}
    assert reply.gNMI_version == "0.10.0"
    assert refusal(client.get, OC, encoding="ASCII")[0] == "UNIMPLEMENTED"
