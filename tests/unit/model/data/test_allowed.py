"""What the router's schema rules out is left out of the sources' data. yanglint judges the rest."""

import json
import subprocess

import pytest

from support.agent import INTERFACES
from ypbridge.engine.clock import Clock
from ypbridge.engine.store import OPERATIONAL, Rank, Store
from ypbridge.model.counters import Counters, Slot
from ypbridge.model.data.allowed import Allowed
from ypbridge.model.schema.library import bundled_file, bundled_folders, load_schema

IF = "/if:interfaces/if:interface"
NARROW = f"""module narrow {{ yang-version 1.1; namespace "urn:example:narrow"; prefix n;
  import ietf-interfaces {{ prefix if; }} import ietf-ip {{ prefix ip; }}
  identity own {{ base if:interface-type; }} identity port {{ base own; }}
  deviation {IF}/if:type {{ deviate replace {{ type identityref {{ base own; }} }} }}
  deviation {IF}/if:name {{ deviate replace {{ type string {{ pattern 'eth.*'; }} }} }}
  deviation {IF}/if:phys-address {{ deviate not-supported; }}
  deviation {IF}/ip:ipv6 {{ deviate not-supported; }}
  deviation {IF}/if:if-index {{ deviate replace {{ type uint64; }} }}
  deviation {IF}/if:oper-status {{ deviate replace {{ type enumeration {{ enum up; }} }} }}
  deviation {IF}/ip:ipv4/ip:mtu {{ deviate replace {{ type uint16 {{ range 68..9000; }} }} }}
  deviation {IF}/ip:ipv4/ip:address/ip:ip {{
    deviate replace {{ type string {{ pattern '10.*'; }} }} }}
  deviation {IF}/if:statistics/if:in-octets {{ deviate replace {{ type uint32; }} }}
  deviation {IF}/if:statistics/if:in-errors {{ deviate replace {{ type uint64; }} }}
}}"""
ETH0 = {
    "name": "eth0",
    "type": "iana-if-type:ethernetCsmacd",
    "enabled": False,
    "oper-status": "dormant",
    "if-index": 2,
    "phys-address": "02:00:00:00:00:01",
    "lower-layer-if": ["lo", "eth1"],
    "statistics": {"in-octets": Slot(0, 64), "in-errors": Slot(1, 32), "out-errors": Slot(2, 32)},
    "ietf-ip:ipv4": {"mtu": 65535, "address": [{"ip": "127.0.0.1"}, {"ip": "10.0.0.1"}]},
    "ietf-ip:ipv6": {"mtu": 1500},
}
LEFT = {
    "name": "eth0",
    "enabled": False,
    "if-index": "2",
    "lower-layer-if": ["eth1"],
    "statistics": {"in-errors": "5", "out-errors": 6},
    "ietf-ip:ipv4": {"address": [{"ip": "10.0.0.1"}]},
}


def listed(schema):
    return [
        {
            "name": module.name,
            "revision": module.revision,
            "feature": sorted(module.features),
            "conformance-type": "implement" if module.implemented else "import",
        }
        for module in schema.modules.values()
    ]


@pytest.fixture(scope="module")
def narrow(schema, tmp_path_factory):
    folder = tmp_path_factory.mktemp("narrow")
    (folder / "narrow.yang").write_text(NARROW)
    entry = {"name": "narrow", "revision": "", "conformance-type": "implement"}
    return load_schema([*listed(schema), entry], [folder])


def held(store):
    keys = store.entries(OPERATIONAL, store.schema.node(INTERFACES))
    return [store.merged(OPERATIONAL, INTERFACES, key).materialized() for key in keys]


def filled(schema):
    store = Store(schema, Clock())
    layer, table = store.layer(OPERATIONAL, Rank.KERNEL), schema.node(INTERFACES)
    layer.put(table, ("eth0",), ETH0, Counters((2**40, 5, 6)))
    layer.put(table, ("lo",), {"name": "lo", "enabled": True})
    return store, layer


def test_each_kind_of_deviation_is_held_to(narrow, tmp_path):
    entries = held(filled(narrow)[0])
    assert entries == [LEFT]
    data = tmp_path / "data.json"
    data.write_text(json.dumps({"ietf-interfaces:interfaces": {"interface": entries}}))
    modules = [bundled_file("ietf-interfaces"), bundled_file("ietf-ip")]
    paths = [f"--path={folder}" for folder in bundled_folders()]
    command = ["yanglint", "-t", "get", *paths, *modules, narrow.modules["narrow"].file, data]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_each_node_is_logged_once(narrow, caplog):
    _, layer = filled(narrow)
    other = ETH0 | {"name": "eth2", "type": "iana-if-type:bridge"}
    layer.put(narrow.node(INTERFACES), ("eth2",), other)
    assert caplog.text.count(f"{INTERFACES}/type:") == 1
    assert caplog.text.count(f"{INTERFACES}/phys-address:") == 1


def test_a_change_of_schema_takes_away_and_gives_back(schema, narrow):
    store, layer = filled(schema)
    whole = held(store)
    layer.put(schema.node(INTERFACES), ("gone",), {"name": "gone"})
    store.set_schema(narrow)
    assert held(store) == [LEFT]
    layer.delete(schema.node(INTERFACES), ("gone",))
    store.set_schema(schema)
    assert held(store) == whole


def test_nested_entries_are_judged_alone_even_by_a_node_of_an_earlier_schema(schema, narrow):
    allowed, entry = Allowed(narrow), {"ip": "10.0.0.1"}
    address = schema.node(f"{INTERFACES}/ietf-ip:ipv4/address")
    assert allowed.part(address, entry) is entry
    assert allowed.part(address, {"ip": "127.0.0.1"}) is None
    assert allowed.part(schema.node(f"{INTERFACES}/ietf-ip:ipv6/address"), {"ip": "::1"}) is None


def test_a_feature_that_is_off_and_a_module_that_is_absent(schema):
    modules = [
        entry | {"feature": []} if entry["name"] == "ietf-interfaces" else entry
        for entry in listed(schema)
        if not entry["name"].startswith(("iana-if-type", "openconfig-"))
    ]
    (entry, _) = held(filled(load_schema(modules, []))[0])
    assert ETH0.keys() - entry.keys() == {"type", "if-index"}


def test_under_the_shipped_modules_a_value_is_not_even_read(schema, narrow):
    unreadable = object()
    assert Allowed(schema).part(schema.node(INTERFACES), unreadable) is unreadable
    assert Allowed(narrow).part(narrow.node("/ietf-netconf-acm:nacm"), unreadable) is unreadable
