"""A router that has every module that pyang ships, with data in those that are hard to guard.

A string with `secret` in it is guarded by its module.
"""

import re

from ypbridge.model.schema.library import bundled_folders

HASH = "$5$salt$" + "h" * 43
_STATIC = "/ietf-routing:routing/control-plane-protocols/control-plane-protocol"
_SITE = "/ietf-l3vpn-svc:l3vpn-svc/sites/site"


def _routes(family, *prefixes):
    routes = [
        {"destination-prefix": prefix, "next-hop": {"special-next-hop": "blackhole"}}
        for prefix in prefixes
    ]
    return {f"ietf-{family}-unicast-routing:{family}": {"route": routes}}


def _ace(name, matches):
    return {"name": name, "matches": matches, "actions": {"forwarding": "drop"}}


_SNMP_USER = {
    "name": "monitor",
    "auth": {"sha": {"key": "01:02:03"}},
    "priv": {"aes": {"key": "04:05:06"}},
}
_KEY = {
    "crypto-algorithm": "hmac-sha-256",
    "lifetime": {"send-accept-lifetime": {"always": [None]}},
}
CONFIGURATION = {
    "ietf-snmp:snmp": {
        "community": [
            {"index": "text", "text-name": "secret-community", "security-name": "secret-text"},
            {"index": "binary", "binary-name": "c2VjcmV0", "security-name": "secret-binary"},
        ],
        "usm": {"local": {"user": [_SNMP_USER]}},
        "target": [{"name": "noc", "udp": {"ip": "2001:db8::1"}, "target-params": "v2"}],
        "target-params": [{"name": "v2", "v2c": {"security-name": "public"}}],
    },
    "ietf-system:system": {
        "hostname": "edge",
        "clock": {"timezone-utc-offset": 60},
        "radius": {
            "server": [
                {"name": name, "udp": {"address": "192.0.2.1", "shared-secret": f"secret-{name}"}}
                for name in ("main", "spare")
            ]
        },
        "authentication": {
            "user-authentication-order": ["ietf-system:radius", "ietf-system:local-users"],
            "user": [{"name": name, "password": HASH} for name in ("operator", "viewer")],
        },
    },
    "ietf-key-chain:key-chains": {
        "key-chain": [
            {
                "name": "peers",
                "key": [
                    _KEY | {"key-id": "1", "key-string": {"keystring": "secret-key"}},
                    _KEY | {"key-id": "2", "key-string": {"hexadecimal-string": "0a:0b"}},
                ],
            }
        ]
    },
    "ietf-routing:routing": {
        "control-plane-protocols": {
            "control-plane-protocol": [
                {"type": "static", "name": "x", "static-routes": _routes("ipv4", "192.0.2.0/24")},
                {"type": "direct", "name": "x"},
                {
                    "type": "ietf-routing:static",
                    "name": "y",
                    "static-routes": _routes("ipv6", "2001:db8:a::/48", "2001:db8:b::/48"),
                },
            ]
        }
    },
    "ietf-access-control-list:acls": {
        "attachment-points": {"interface": [{"interface-id": "uplink"}]},
        "acl": [
            {
                "name": "edge",
                "type": "ipv4-acl-type",
                "aces": {
                    "ace": [
                        _ace("net", {"ipv4": {"source-ipv4-network": "198.51.100.0/24"}}),
                        _ace("ssh", {"tcp": {"destination-port": {"port": 22}}}),
                    ]
                },
            }
        ],
    },
    "ietf-hardware:hardware": {"component": [{"name": "fan", "class": "iana-hardware:fan"}]},
    "ietf-l3vpn-svc:l3vpn-svc": {
        "sites": {
            "site": [
                {
                    "site-id": "branch",
                    "management": {"type": "customer-managed"},
                    "routing-protocols": {
                        "routing-protocol": [
                            {"type": "direct"},
                            {"type": "rip", "rip": {"address-family": ["ipv4"]}},
                        ]
                    },
                }
            ]
        }
    },
}
STATE = {
    "/ietf-system:system-state/platform/os-name": "Linux",
    "/ietf-system:system-state/platform/machine": "x86_64",
    "/ietf-hardware:hardware/component[name='fan']/serial-num": "F1",
}
#: What the configuration refers to.
INTERFACES = {
    "ietf-interfaces:interfaces": {"interface": [{"name": "uplink", "type": "iana-if-type:other"}]}
}
TOPS = [*CONFIGURATION, "ietf-system:system-state"]


def _rule_list(group, *rules):
    named = [{"name": str(n), "action": action} | rule for n, (action, rule) in enumerate(rules)]
    return {"name": group, "group": [group], "rule": named}


#: `guest` is in no group.
USERS = ("operator", "viewer", "auditor", "guest")
_ROUTE = "static-routes/ietf-ipv6-unicast-routing:ipv6/route[destination-prefix='2001:DB8:A::/48']"
_LOGIN = "/ietf-system:system/authentication"
RULES = {
    "ietf-netconf-acm:nacm": {
        "groups": {"group": [{"name": user, "user-name": [user]} for user in USERS[:3]]},
        "rule-list": [
            _rule_list("operator", ("permit", {})),
            _rule_list(
                "viewer",
                ("deny", {"path": f"{_STATIC}[type='ietf-routing:static'][name='x']"}),
                ("deny", {"path": f"{_STATIC}[type='static'][name='y']/{_ROUTE}"}),
                ("deny", {"path": f"{_SITE}/routing-protocols/routing-protocol[type='rip']"}),
                ("deny", {"path": f"{_LOGIN}/user-authentication-order[.='ietf-system:radius']"}),
                ("permit", {"path": f"{_LOGIN}/user[name=$USER]"}),
                # To sysrepo, a path that ended in `user` would cover `user-authentication-order`.
                ("deny", {"path": f"{_LOGIN}/user/password"}),
                ("permit", {"path": "/ietf-system:system/radius/server[name='spare']"}),
                ("deny", {"path": "/ietf-system:system-state/platform/machine"}),
                ("deny", {"path": "/ietf-access-control-list:acls/acl/aces/ace/matches/tcp"}),
                ("deny", {"module-name": "ietf-hardware"}),
            ),
            _rule_list(
                "auditor",
                ("permit", {"path": "/ietf-snmp:snmp/community[index='text']"}),
                ("permit", {"module-name": "ietf-key-chain"}),
                ("permit", {"path": "/ietf-interfaces:interfaces"}),
                ("permit", {"path": f"{_STATIC}[type='ietf-routing:static'][name='x']"}),
                ("deny", {"path": "/", "access-operations": "read"}),
            ),
        ],
    }
}


def install_all(repository):
    """Installs, with all their features, the modules that the repository lacks."""
    listing = repository.run("sysrepoctl", "--list").stdout
    present = re.findall(r"(?m)^([\w-]+) +\| [\d -]+ \| I", listing)
    folders = bundled_folders()[1:]
    files = [
        file
        for folder in folders
        for file in sorted(folder.glob("*.yang"))
        if file.stem not in present and not re.search(r"(?m)^submodule\b", file.read_text())
    ]
    options = [option for file in files for option in ("--install", file, "--enable-feature", "*")]
    repository.run("sysrepoctl", "--search-dirs", ":".join(map(str, folders)), *options)
    return [file.stem for file in files]
