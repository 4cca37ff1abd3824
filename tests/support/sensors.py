"""A module that the agent knows nothing of, for other daemons to serve."""

SENSORS = "/sensors:sensors/sensor"
READINGS = "/sensors:readings/reading"


def module(name="sensors", revision="2026-01-01", more=""):
    return f"""module {name} {{
      yang-version 1.1; namespace "urn:example:{name}"; prefix s;
      revision {revision};
      container sensors {{
        list sensor {{
          key name;
          leaf name {{ type string; }}
          leaf limit {{ type uint8 {{ range 1..100; }} default 80; }}
          leaf place {{ type string; }}
          {more}
        }}
        list rule {{ key name; ordered-by user; leaf name {{ type string; }} }}
      }}
      container readings {{
        config false;
        list reading {{ key name; leaf name {{ type string; }} leaf value {{ type int32; }} }}
      }}
      list site {{ key name; ordered-by user; leaf name {{ type string; }} }}
      leaf owner {{ type string; }}
      leaf-list tag {{ type string; }}
    }}"""


def sensors(**places):
    return {"sensors:sensors": {"sensor": [{"name": n, "place": p} for n, p in places.items()]}}


def readings(**values):
    """In the form that the binding wants of a provider."""
    return {"readings": {"reading": [{"name": n, "value": v} for n, v in values.items()]}}
