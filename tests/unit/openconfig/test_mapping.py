"""The mapping between OpenConfig and IETF, in the direction that the server does not use."""

import pytest

from ypbridge.model.syntax.ypath import format_ypath, parse_ypath
from ypbridge.openconfig import mapping as openconfig

OC = "interfaces/interface[name='a']"
IETF = "ietf-interfaces:interfaces/interface[name='a']"
IPV6 = "subinterfaces/subinterface[index='0']/ipv6"


def test_every_source_is_a_leaf_of_the_ietf_modules(schema):
    for leaf, origin in openconfig.ORIGINS.items():
        for path in origin.paths:
            source = schema.node("/".join((openconfig.IETF_INTERFACE, *path)))
            assert source.type is not None
            assert source.sampled == leaf.sampled


@pytest.mark.parametrize(
    ("path", "value", "ietf_path", "ietf_value"),
    [
        ("state/oper-status", "LOWER_LAYER_DOWN", "oper-status", "lower-layer-down"),
        ("state/last-change", 1767225601500000000, "last-change", "2026-01-01T00:00:01.500000Z"),
        ("state/counters/in-octets", 5, "statistics/in-octets", "5"),
        ("state/counters/in-errors", str(2**32 + 1), "statistics/in-errors", 1),
        ("oc-eth:ethernet/state/port-speed", "SPEED_25GB", "speed", "25000000000"),
        (
            f"{IPV6}/neighbors/neighbor[ip='::1']/state/is-router",
            True,
            "ietf-ip:ipv6/neighbor[ip='::1']/is-router",
            [None],
        ),
    ],
)
def test_a_leaf_maps_back_with_its_value(path, value, ietf_path, ietf_value):
    steps = parse_ypath(f"{OC}/{path}")
    (source,) = openconfig.ietf_paths(steps)
    converted = openconfig.ORIGINS[openconfig.find(steps)].form.back(value)
    assert (format_ypath(source), converted) == (f"{IETF}/{ietf_path}", ietf_value)


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("", [""]),
        ("/state/counters", ["/statistics"]),
        ("/ethernet", ["/phys-address", "/speed"]),
        (f"/{IPV6}/addresses/address[ip='::1']", ["/ietf-ip:ipv6/address[ip='::1']"]),
        ("/hold-time", []),
        ("/subinterfaces/subinterface[index='1']/ipv4/state/mtu", []),
    ],
)
def test_a_subtree_maps_to_the_fewest_ietf_subtrees(path, expected):
    found = openconfig.ietf_paths(parse_ypath(OC + path))
    assert [format_ypath(each).removeprefix(IETF) for each in found] == expected
