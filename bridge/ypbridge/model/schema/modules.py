"""The modules that the agent implements, each with its enabled features."""

#: What `ypbridge setup` installs in sysrepo, in an order that satisfies imports.
SHARED_MODULES: dict[str, tuple[str, ...]] = {
    "ietf-datastores": (),
    "ietf-yang-library": (),
    "ietf-netconf-acm": (),
    "ietf-interfaces": ("if-mib",),
    "iana-if-type": (),
    "ietf-ip": (),
    "ietf-yp-lite": ("dynamic", "on-change", "subtree", "xpath"),
    "ietf-yp-lite-config": ("interface-designation", "supports-vrf"),
    "ietf-system-capabilities": (),
    "ietf-yp-lite-capabilities": (),
    "ypbridge-transport": (),
    "ypbridge-deviations": (),
    "ypbridge-lite": (),
}

#: Served on the agent's own ports only. In sysrepo, netopeer2 would advertise and ignore them.
PRIVATE_MODULES: dict[str, tuple[str, ...]] = {
    "ietf-yp-notification": ("hostname-sequence-number",),
    "ietf-netconf": ("writable-running", "rollback-on-error", "startup", "xpath"),
    "ietf-netconf-monitoring": (),
    "ietf-netconf-nmda": (),
    "ietf-subscribed-notifications": (
        "configured",
        "dscp",
        "encode-json",
        "encode-xml",
        "subtree",
        "xpath",
    ),
    "ietf-yang-push": ("on-change",),
    "ietf-notification-capabilities": (),
    "ietf-notification-envelope": ("notification-envelope",),
    "ietf-udp-notif-transport": (),
    "ietf-yang-push-noti-filter": (),
    "ietf-yang-push-revision": ("yang-push-revision-supported",),
    "ypbridge-lite-extensions": (),
    "ypbridge-netconf-deviations": (),
}

#: Always served, from the data of `ietf-interfaces`. Never installed in sysrepo.
MIRROR_MODULES = frozenset(
    f"openconfig-{name}" for name in ("interfaces", "if-aggregate", "if-ethernet", "if-ip")
)

#: The standard modules that this package's sources can ask for, besides our `openconfig-*`.
SOURCE_MODULES: dict[str, tuple[str, ...]] = {
    "ietf-hardware": ("hardware-sensor",),
    "iana-hardware": (),
    "ietf-system": (),
}

#: The agent counts on these and their ancestors, so a deviation only leaves them without data.
INDISPENSABLE_NODES = (
    "/ietf-interfaces:interfaces/interface",
    "/ietf-netconf-acm:nacm",
    "/ietf-system-capabilities:system-capabilities",
    "/ietf-yang-library:modules-state",
    "/ietf-yang-library:yang-library",
    "/ietf-yp-lite:update/updates",
    "/ietf-yp-lite-config:datastore-telemetry/filters/filter",
    "/ietf-yp-lite-config:datastore-telemetry/receivers/receiver",
    "/ietf-yp-lite-config:datastore-telemetry/subscriptions/subscription",
)

#: The top node of some OpenConfig, a node within that, and the source that fills it.
_SOURCES = (
    ("system", "system", "system"),
    ("components", "components", "hardware"),
    ("lldp", "lldp", "lldp"),
    ("network-instances", "bgp", "bgp"),
    ("network-instances", "fdb", "fdb"),
    ("network-instances", "afts", "routes"),
    ("network-instances", "network-instances", "auto"),
)


def source_of(names: list[str]) -> str | None:
    """What `--source` must say for the OpenConfig path whose elements have these names."""
    fitting = (name for top, inner, name in _SOURCES if names[:1] == [top] and inner in names)
    return next(fitting, None)
