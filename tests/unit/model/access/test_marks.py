"""Nodes that their module guards. Each leaf's name says who may have it."""

import pytest

from ypbridge.model.access.rights import AccessRules, exportable
from ypbridge.model.errors import DataError
from ypbridge.model.filters.selection import PathSelection
from ypbridge.model.schema.library import bundled_schema, load_schema

MODULES = {
    "vault": """module vault { yang-version 1.1; namespace "urn:vault"; prefix v;
      import ietf-netconf-acm { prefix guard; }
      import vault-parts { prefix nacm; }
      include vault-annex;
      container vault {
        leaf open-first { type string; }
        choice marked { guard:default-deny-all;
          leaf secret-shorthand { type string; }
          case long { choice inner { leaf secret-nested { type string; } } }
        }
        choice mixed {
          case one { guard:default-deny-all; leaf secret-case { type string; } }
          case two { guard:default-deny-write; leaf fixed-case { type string; } }
          case three { leaf open-case { type string; } }
        }
        uses nacm:outer { guard:default-deny-all; }
        uses nacm:conditional { when "1"; guard:default-deny-write; }
        uses nacm:self-marked;
        uses nacm:plain {
          refine secret-refined { guard:default-deny-all; }
          augment box { guard:default-deny-all; leaf secret-in-box { type string; } }
        }
        leaf open-lookalike { nacm:default-deny-all; type string; }
        leaf secret-twice { guard:default-deny-all; guard:default-deny-write; type string; }
        leaf secret-deviated { type string; }
        leaf hash-derived { type nacm:stored; }
        leaf-list hash-union { type union { type int8; type nacm:stored; } }
        leaf hash-reference { type leafref { path "../hash-derived"; } }
        leaf hash-far { type union { type int8; type leafref { path "../hash-reference"; } } }
        container local {
          typedef mine { type nacm:stored { length "1..99"; } }
          leaf hash-local { type mine; }
        }
        container other {
          typedef mine { type string; }
          leaf open-local { type mine; }
        }
      }
    }""",
    "vault-annex": """submodule vault-annex { yang-version 1.1; belongs-to vault { prefix own; }
      import ietf-netconf-acm { prefix acm; }
      augment /own:vault { acm:default-deny-all; leaf secret-annex { type string; } }
    }""",
    "vault-parts": """module vault-parts { yang-version 1.1; namespace "urn:parts"; prefix p;
      import ietf-netconf-acm { prefix n; }
      import iana-crypt-hash { prefix h; }
      extension default-deny-all;
      typedef stored { type h:crypt-hash; }
      grouping deep { leaf secret-used { type string; } }
      grouping outer { uses deep; }
      grouping conditional { leaf fixed-used { type string; } }
      grouping self-marked { n:default-deny-all; leaf secret-grouped { type string; } }
      grouping plain {
        leaf secret-refined { type string; }
        container box { leaf open-in-box { type string; } }
      }
    }""",
    "vault-more": """module vault-more { yang-version 1.1; namespace "urn:more"; prefix m;
      import ietf-netconf-acm { prefix nacm; }
      import vault { prefix v; }
      augment /v:vault { nacm:default-deny-write; leaf fixed-added { type string; } }
      augment /v:vault { leaf open-added { type string; } }
      augment /v:vault/v:marked { leaf secret-added-case { type string; } }
      augment /v:vault/v:mixed { when "1"; nacm:default-deny-all;
        leaf secret-added-shorthand { type string; }
      }
      deviation /v:vault/v:secret-deviated { deviate add { nacm:default-deny-all; } }
    }""",
}
TOP = "vault:vault"


@pytest.fixture(scope="module")
def schema(tmp_path_factory):
    folder = tmp_path_factory.mktemp("vault")
    for name, text in MODULES.items():
        (folder / f"{name}.yang").write_text(text)
    listed = [
        {"name": "vault", "revision": "", "submodule": [{"name": "vault-annex", "revision": ""}]},
        {"name": "vault-parts", "revision": ""},
        {"name": "vault-more", "revision": ""},
        {"name": "iana-crypt-hash", "revision": "2014-08-06"},
    ]
    listed += [
        {"name": module.name, "revision": module.revision, "feature": sorted(module.features)}
        | {"conformance-type": "implement" if module.implemented else "import"}
        for module in bundled_schema().modules.values()
    ]
    return load_schema([{"conformance-type": "implement"} | entry for entry in listed], [folder])


def filled(node):
    return {member: filled(child) for member, child in node.children.items()} or ["x"]


def names(value):
    return {
        name
        for member, inner in value.items()
        for name in (names(inner) if isinstance(inner, dict) else [member.rpartition(":")[2]])
    }


def named(schema, *kinds):
    return {name for name in names(filled(schema.node(TOP))) if name.startswith(kinds)}


def shown(schema, selection):
    return names(selection.project(schema.node(TOP), (), filled(schema.node(TOP)), ()))


def test_a_user_reads_all_but_what_is_marked(schema):
    selection = AccessRules(schema, {}).restrict(PathSelection(schema, f"/{TOP}"), "anybody")
    assert len(named(schema, "secret")) == 12
    assert shown(schema, selection) == named(schema, "open", "fixed", "hash")


def test_hashes_are_not_exported(schema):
    whole = PathSelection(schema, f"/{TOP}")
    assert shown(schema, exportable(whole)) == named(schema, "open", "fixed")
    assert exportable(whole).identity != AccessRules(schema, {}).restrict(whole, "anybody").identity


def test_a_user_writes_all_but_what_is_marked(schema):
    rules = AccessRules(schema, {"ietf-netconf-acm:nacm": {"write-default": "permit"}})
    written = set()
    for leaf in (node for node in schema.node(TOP).walk() if node.type):
        document = ["x"]
        for node in reversed(leaf.lineage):
            document = {node.member: document}
        try:
            rules.check_write("anybody", {}, document)
        except DataError:
            continue
        written.add(leaf.name)
    assert written == named(schema, "open", "hash")
