"""Modules with a leaf of every type. Bits and SIDs follow RFC 9254's examples."""

import json

from ypbridge.model.schema.library import load_schema

SYSTEM = """module sys {
  yang-version 1.1; namespace "urn:example:sys?a&b"; prefix s;
  import ietf-yang-types { prefix yang; }
  revision 2026-01-01;
  identity kind;
  identity numbered { base kind; }
  identity unnumbered { base kind; }
  typedef selector { type yang:xpath1.0; }
  typedef alarms {
    type bits {
      bit unknown; bit under-repair; bit critical; bit major; bit minor;
      bit warning { position 8; } bit near { position 24; }
      bit indeterminate { position 128; } bit last { position 4000000000; }
    }
  }
  container values {
    leaf u16 { type uint16; }
    leaf i16 { type int16; }
    leaf u64 { type uint64; }
    leaf i64 { type int64; }
    leaf decimal { type decimal64 { fraction-digits 2; } }
    leaf text { type string; }
    leaf flag { type boolean; }
    leaf status { type enumeration { enum up { value 1; } enum testing { value 3; }
                                     enum below { value -7; } } }
    leaf alarms { type alarms; }
    leaf key { type binary; }
    leaf present { type empty; }
    leaf kind { type identityref { base kind; } }
    leaf target { type instance-identifier { require-instance false; } }
    leaf ref { type leafref { path "../status"; } }
    leaf select { type selector; }
    leaf mixed {
      type union {
        type int32; type boolean; type empty; type uint64;
        type decimal64 { fraction-digits 1; }
        type enumeration { enum unbounded; }
        type alarms;
        type identityref { base kind; }
        type instance-identifier { require-instance false; }
        type string;
      }
    }
    leaf-list tags { type string; }
    anydata any;
    choice speed { case fast { leaf mode { type uint8; } } }
  }
  container system {
    leaf contact { type string; }
    list user {
      key name;
      leaf name { type string; }
      list authorized-key {
        key "name index";
        leaf key-data { type binary; }
        leaf index { type union { type uint8; type enumeration { enum spare; } } }
        leaf name { type string; }
      }
    }
    list log { config false; leaf line { type string; } }
    notification locked { leaf by { type string; } }
  }
  rpc ping { output { leaf count { type uint64; } } }
}"""
EXTRA = """module extra {
  yang-version 1.1; namespace "urn:example:extra"; prefix s;
  import sys { prefix sys; }
  grouping notes { container notes { leaf note { type string; } } }
  augment /sys:system { uses notes; }
}"""
SIDS = {
    "/sys:values": 1700,
    "/sys:values/kind": 1701,
    "/sys:values/target": 1702,
    "/sys:values/mixed": 1703,
    "/sys:values/any": 1704,
    "/sys:values/tags": 1705,
    "/sys:system": 1717,
    "/sys:system/contact": 1741,
    "/sys:system/user": 1730,
    "/sys:system/user/name": 1716,
    "/sys:system/user/authorized-key/key-data": 1734,
    "numbered": 1880,
}


def write_modules(folder):
    """The modules `sys` and `extra`, and SIDs for a part of `sys`."""
    (folder / "sys.yang").write_text(SYSTEM)
    (folder / "extra.yang").write_text(EXTRA)
    items = [
        {"namespace": "data" if "/" in name else "identity", "identifier": name, "sid": str(sid)}
        for name, sid in SIDS.items()
    ]
    ranges = [{"entry-point": "1700", "size": "200"}]
    body = {"module-name": "sys", "assignment-range": ranges, "item": items}
    (folder / "sys.sid").write_text(json.dumps({"ietf-sid-file:sid-file": body}))
    return folder


def compile_modules(folder):
    revisions = {"sys": "2026-01-01", "extra": "", "ietf-yang-library": "2019-01-04"}
    modules = [
        {"name": name, "revision": revision, "conformance-type": "implement"}
        for name, revision in revisions.items()
    ]
    return load_schema(modules, [folder])
