"""Access rules on either model, as they bear on OpenConfig's interfaces."""

import pytest

from support.shop import nacm
from ypbridge.model.access.rights import AccessRules
from ypbridge.model.counters import NO_COUNTERS
from ypbridge.model.data.tree import leaves
from ypbridge.model.filters.selection import PathSelection
from ypbridge.openconfig import entries, mapping

IETF, OC = "/ietf-interfaces:interfaces/interface", "/openconfig-interfaces:interfaces/interface"


def interface(name):
    counted = {"in-unicast-pkts": "1", "in-multicast-pkts": "2", "in-octets": "3"}
    ietf = {"name": name, "description": "x", "oper-status": "up", "statistics": counted}
    own, sub, _ = entries.interface(ietf, NO_COUNTERS, NO_COUNTERS)
    listed = [entries.address({"ip": f"10.0.0.{n}", "prefix-length": 8}) for n in (1, 2)]
    sub["openconfig-if-ip:ipv4"] = {"addresses": {"address": listed}}
    return own | {"subinterfaces": {"subinterface": [sub]}}


def rule(action, what):
    return {"action": action, "path" if what.startswith("/") else "module-name": what}


def restricted(schema, rules, **more):
    access = AccessRules(schema, nacm(*(rule(*each) for each in rules), **more))
    return access.restrict(PathSelection(schema, OC), "viewer")


def shown(schema, *rules, **more):
    """Each readable leaf, as its keys and its path from the interface."""
    selection, table = restricted(schema, rules, **more), schema.node(OC)
    values = (selection.project(table, (name,), interface(name), NO_COUNTERS) for name in "ab")
    return {
        (" ".join(key[0] for key in keys), "/".join(each.name for each in node.lineage[2:]))
        for value in filter(None, values)
        for node, keys, _ in leaves(table, value)
    }


@pytest.mark.parametrize(
    ("denied", "is_hidden"),
    [
        (f"{IETF}/description", lambda _, path: path.endswith("description")),
        (f"{IETF}[name='b']", lambda keys, _: keys[0] == "b"),
        (f"{IETF}[name='b']/name", lambda keys, _: keys[0] == "b"),
        (f"{IETF}/statistics", lambda _, path: "counters" in path),
        (
            f"{IETF}/statistics/in-multicast-pkts",
            lambda _, path: path.endswith(("in-pkts", "in-multicast-pkts")),
        ),
        (f"{IETF}/ietf-ip:ipv4/address[ip='10.0.0.2']", lambda keys, _: "10.0.0.2" in keys),
        ("ietf-ip", lambda _, path: "ipv4" in path),
        ("ietf-interfaces", lambda *_: True),
        (f"{OC}/state/counters", lambda _, path: path.startswith("state/counters")),
        (f"{OC}[name='a']", lambda keys, _: keys[0] == "a"),
        ("openconfig-if-ip", lambda _, path: "ipv4" in path),
    ],
)
def test_a_denial_on_either_side_hides_whatever_the_other_permits(schema, denied, is_hidden):
    everything = shown(schema)
    expected = {leaf for leaf in everything if not is_hidden(*leaf)}
    assert expected < everything
    other = IETF if "openconfig" in denied else OC
    assert shown(schema, ("deny", denied)) == expected
    assert shown(schema, ("permit", other), ("deny", denied)) == expected
    assert shown(schema, ("deny", denied), ("permit", other), read_default="deny") == expected


@pytest.mark.parametrize("permitted", [IETF, OC])
def test_a_permission_on_either_side_is_enough(schema, permitted):
    assert shown(schema, read_default="deny") == set()
    assert shown(schema, ("permit", permitted), read_default="deny") == shown(schema)
    assert shown(schema, ("permit", permitted), ("deny", "*")) == shown(schema)
    only_a = shown(schema, ("permit", f"{permitted}[name='a']"), read_default="deny")
    assert only_a == {leaf for leaf in shown(schema) if leaf[0][0] == "a"}


def test_one_permitted_leaf_comes_with_its_keys(schema):
    found = shown(schema, ("permit", f"{IETF}/oper-status"), read_default="deny")
    assert {path.rpartition("/")[2] for _, path in found} == {"name", "index", "oper-status"}
    assert ("a", "state/name") in found
    assert shown(schema, ("permit", f"{IETF}/speed"), read_default="deny") == set()


def test_users_whose_ietf_rules_differ_share_no_view(schema):
    first, second = (restricted(schema, [("deny", f"{IETF}/{x}")]) for x in ("speed", "type"))
    assert first.identity != second.identity


def test_every_leaf_that_compare_matches_is_guarded_by_its_ietf_source(schema):
    for leaf, origin in mapping.ORIGINS.items():
        guards = {node.path for node in schema.node(leaf.path).counterparts}
        assert {"/".join((IETF, *path)) for path in origin.paths} <= guards, leaf
