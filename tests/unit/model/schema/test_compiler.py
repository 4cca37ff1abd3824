"""Whatever libyang takes, compiles. The expected types and values are RFC 7950's."""

import subprocess
from decimal import Decimal

import pytest

from support.shop import FOLDER
from ypbridge.model.errors import YpbridgeError
from ypbridge.model.schema.library import bundled_folders, load_schema
from ypbridge.model.schema.sources import parse_file, revision_of


def entry(name, revision="", conformance="implement"):
    return {"name": name, "revision": revision, "conformance-type": conformance}


@pytest.fixture(scope="module")
def awkward():
    modules = [entry("awkward", "2026-02-02"), entry("awkward-types")]
    return load_schema(modules, [FOLDER], validated=True)


def test_libyang_takes_the_module():
    command = ["yanglint", "-i", "-p", FOLDER, *sorted(FOLDER.glob("awkward*"))]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("path", "bases"),
    [
        ("early", ["uint8", "boolean"]),
        ("linked", ["uint8"]),
        ("added/late", ["uint8"]),
        ("item/event/about", ["uint16"]),
        ("item/poke/input/same", ["int8"]),
        ("item/poke/output/about", ["uint16"]),
    ],
)
def test_a_leaf_has_its_type(awkward, path, bases):
    kind = awkward.node(f"/awkward:top/{path}").type
    assert [each.base for each in kind.members or (kind,)] == bases


def test_bounds_numbers_augments_and_deviations_mean_what_they_say(awkward):
    top = awkward.node("/awkward:top").children
    assert [n for n in range(300) if n in top["ends"].type.yang] == [10, 50, 255]
    assert top["lowest"].type.yang.range.intervals == [[Decimal("-92233720368547758.08")]]
    assert "short" not in top["longest"].type.yang
    assert top["level"].type.numbers == {"low": -5, "high": -3}
    assert top["state"].config
    assert (top["early"].yang.default, list(top["several"].yang.default)) == (5, [2])
    assert awkward.node("/awkward:row").children.keys() == {"id", "more"}


def load(folder, imported=(), **bodies):
    for name, body in bodies.items():
        head = f'module {name} {{ yang-version 1.1; namespace "urn:{name}"; prefix {name};'
        (folder / f"{name}.yang").write_text(f"{head} {body} }}")
    modules = [entry(name, "", "import" if name in imported else "implement") for name in bodies]
    return load_schema(modules, [folder], validated=True)


def test_identities_circles_escapes_and_deviations_of_the_agents_own_ports(tmp_path):
    schema = load(
        tmp_path,
        imported=["b"],
        a="""identity root; leaf kind { type identityref { base root; } }
             leaf x { type union { type leafref { path "../y"; } type int8; } }
             leaf y { type leafref { path "../x"; } }
             leaf perl { type string { pattern '(?i)a+?'; } }"""
        + 'description "{}";'.format(r"\n" * 5000),
        b="import a { prefix a; } identity middle { base a:root; }",
        c="""import b { prefix b; } import ietf-netconf { prefix nc; }
             identity tip { base b:middle; }
             deviation /nc:get { deviate not-supported; }""",
    )
    assert ("tip", "c") in schema.node("/a:kind").type.yang
    assert ("middle", "b") not in schema.node("/a:kind").type.yang
    assert schema.node("/a:y").type.base in ("string", "union")
    assert "ietf-netconf:get" in schema.root.operations


def test_an_import_without_a_date_may_mean_any_listed_revision(tmp_path):
    head = 'module %s { namespace "urn:%s"; prefix p; '
    for date, body in (("2020-01-01", ""), ("2025-01-01", "typedef new { type int8; }")):
        (tmp_path / f"t@{date}.yang").write_text(head % ("t", "t") + f"revision {date}; {body} }}")
    user = "import t { prefix t; } leaf x { type t:new; } }"
    (tmp_path / "u.yang").write_text(head % ("u", "u") + user)
    modules = [entry("t", "2020-01-01"), entry("t", "2025-01-01", "import"), entry("u")]
    assert load_schema(modules, [tmp_path], validated=True).node("/u:x").type.base == "int8"


def test_any_failure_is_an_error_that_can_be_handled(tmp_path):
    with pytest.raises(YpbridgeError, match="cannot load the YANG modules"):
        load(tmp_path, a="list l { key absent; }")


def test_every_module_that_pyang_ships_compiles_with_all_its_features():
    parsed = [
        parse_file(file) for folder in bundled_folders()[1:] for file in folder.glob("*.yang")
    ]
    modules = []
    for module in (each for each in parsed if each.keyword == "module"):
        parts = [each for each in parsed if each.find1("belongs-to", module.argument)]
        features = [f.argument for part in (module, *parts) for f in part.find_all("feature")]
        submodules = [{"name": part.argument, "revision": revision_of(part)} for part in parts]
        modules.append(
            entry(module.argument, revision_of(module))
            | {"feature": features, "submodule": submodules}
        )
    schema = load_schema(modules, [], validated=True)
    assert schema.node("/ietf-snmp:snmp/community/text-name").type.base == "string"
