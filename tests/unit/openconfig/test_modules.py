"""Each of our OpenConfig modules is a part of the official one, by the reference tables."""

import csv
import re
from functools import cache

import pytest

from support.paths import ROOT, shared
from ypbridge.model.schema.library import bundled_schema, full_schema
from ypbridge.model.schema.nodes import Kind
from ypbridge.model.schema.sources import parse_file

FILES = sorted((ROOT / "proto/yang").glob("openconfig-*.yang"))

_INSTANCE = "/network-instances/network-instance"
_SIZES = "/interfaces/interface/ethernet/state/counters/in-distribution"
#: What the tables leave out, though sources report it. From the same modules.
ADDED = {
    "modules": [
        "openconfig-aft-network-instance 0.3.1 2023-04-25 oc-aftni http://openconfig.net/yang/aft/ni",
        "openconfig-if-ethernet-ext 0.1.1 2018-11-21 oc-eth-ext"
        " http://openconfig.net/yang/interfaces/ethernet-ext",
    ],
    "nodes": [
        f"{_SIZES} openconfig-if-ethernet-ext container -",
        *(
            f"{_SIZES}/in-frames-{sizes}-octets openconfig-if-ethernet-ext leaf counter64=uint64"
            for sizes in ("64", "65-127", "128-255", "256-511", "512-1023", "1024-1518")
        ),
        *(
            f"{_INSTANCE}/afts/{ip}-unicast/{ip}-entry/state/next-hop-group"
            " openconfig-aft-network-instance leaf leafref(/)"
            for ip in ("ipv4", "ipv6")
        ),
        *(
            f"{_INSTANCE}/vlans{path} openconfig-network-instance {facts}"
            for path, facts in {
                "": "container -",
                "/vlan": "list vlan-id",
                "/vlan/vlan-id": "leaf leafref(../config/vlan-id)",
                "/vlan/config": "container -",
                "/vlan/config/vlan-id": "leaf uint16",
                "/vlan/state": "container -",
                "/vlan/state/vlan-id": "leaf uint16",
            }.items()
        ),
    ],
}
#: Silent paths that 0.1.0 took. The official module has them, and the tables leave them out.
UNLISTED = "/ipv6/router-advertisement"


@cache
def table(name):
    lines = shared(f"data/openconfig/{name}.tsv").read_text().splitlines()
    lines += (line.replace(" ", "\t") for line in ADDED.get(name, ()))
    return list(csv.DictReader(lines, delimiter="\t", quoting=csv.QUOTE_NONE))


def our_nodes():
    tops = full_schema().root.children.values()
    return [node for top in tops if top.module.startswith("openconfig-") for node in top.walk()]


def plain_path(node):
    return "".join(f"/{each.name}" for each in node.lineage)


def forms(kind):
    """A type as the table writes it: one form for each member of a union."""
    match base := kind.yang_type():
        case "union":
            return {form for member in kind.types for form in forms(member)}
        case "enumeration":
            return {f"enumeration({' '.join(kind.enum)})"}
        case "identityref":
            return {f"identityref({module}:{name})" for name, module in kind.bases}
        case "decimal64":
            return {f"decimal64({kind.fraction_digits})"}
    return {base}


def listed_forms(written):
    bare = re.sub(r"[\w-]+=|union\(|(?<=leafref)\(.*", "", written)
    return set(re.findall(r"\w+(?:\([^()]*\))?", bare))


def differences(node, row):
    if (node.module, node.kind.value) != (row["module"], row["kind"]):
        yield f"is a {row['kind']} of {row['module']}"
        return
    written = row["keys or type"]
    if node.kind is Kind.LIST and " ".join(node.keys) != written:
        yield f"has the keys {written}"
    if node.type is None:
        return
    # A reference to another part of the tree may be the plain type that it leads to.
    if "leafref(/" not in written and forms(node.yang.type) != listed_forms(written):
        yield f"has the type {written}, not {forms(node.yang.type)}"
    if "/state/" in row["path"] and node.config:
        yield "is not configuration"
    if "/config/" in row["path"] and not node.config:
        yield "is configuration"
    if written.startswith("counter") and not node.sampled:
        yield "is a counter"


def test_every_node_is_as_in_the_official_modules():
    rows = {row["path"]: row for row in table("nodes")}
    wrong = [
        f"{plain_path(node)} {difference}"
        for node in our_nodes()
        if UNLISTED not in plain_path(node)
        for row in [rows.get(plain_path(node))]
        for difference in (differences(node, row) if row else ["does not exist"])
    ]
    assert our_nodes()
    assert wrong == []


@pytest.mark.parametrize(
    ("change", "found"),
    [
        ({"keys or type": "uint16"}, "has the type"),
        ({"keys or type": "counter64=uint32"}, "is a counter"),
        ({"module": "openconfig-bgp"}, "of openconfig-bgp"),
        ({"kind": "leaf-list"}, "is a leaf-list"),
    ],
)
def test_the_comparison_notices_a_difference(change, found):
    node = next(n for n in our_nodes() if plain_path(n).endswith("protocol/state/default-metric"))
    row = next(row for row in table("nodes") if row["path"] == plain_path(node))
    assert found in "".join(differences(node, row | change))


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_module_has_the_official_name_version_and_identities(file):
    module = full_schema().modules.get(file.stem)
    row = next((row for row in table("modules") if row["module"] == file.stem), None)
    if row is None:
        # The tables list only the modules that own nodes or identities.
        assert module is None or not module.implemented
        return
    module = module or bundled_schema([file.stem]).modules[file.stem]
    ours = module.version, module.revision, module.prefix, module.namespace
    assert ours == (row["version"], row["revision"], row["prefix"], row["namespace"])
    official = {(row["identity"], row["base"].partition(":")[2]) for row in table("identities")}
    bases = {row["base"] for row in table("identities")}
    bases |= {
        name for row in table("nodes") for name in re.findall(r"[\w:-]+", row["keys or type"])
    }
    for identity in parse_file(file).find_all("identity"):
        name, base = f"{file.stem}:{identity.argument}", identity.find1("base")
        assert (name, base.argument.rpartition(":")[2]) in official if base else name in bases


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_module_adds_no_configuration_and_demands_none(file):
    assert not re.findall(r"[\s{;](?:default|mandatory|min-elements) [^\s;]+;", file.read_text())


def test_a_module_is_loaded_only_for_a_source_that_asks_for_it():
    name = "openconfig-network-instance"
    assert name not in bundled_schema().modules
    modules = bundled_schema([name]).modules
    assert modules[name].implemented
    assert modules["openconfig-policy-types"].implemented
    assert "ietf-system" not in modules
