"""OpenConfig's names for FRR's words and BGP's numbers."""

TYPES = "openconfig-bgp-types"

STATES = {
    "Idle": "IDLE",
    "Connect": "CONNECT",
    "Active": "ACTIVE",
    "OpenSent": "OPENSENT",
    "OpenConfirm": "OPENCONFIRM",
    "Established": "ESTABLISHED",
    # FRR's own, for a session that is over while its routes are still being removed.
    "Clearing": "IDLE",
    "Deleted": "IDLE",
}

FAMILIES = {
    "ipv4Unicast": f"{TYPES}:IPV4_UNICAST",
    "ipv6Unicast": f"{TYPES}:IPV6_UNICAST",
    "ipv4LabeledUnicast": f"{TYPES}:IPV4_LABELED_UNICAST",
    "ipv6LabeledUnicast": f"{TYPES}:IPV6_LABELED_UNICAST",
    "ipv4Vpn": f"{TYPES}:L3VPN_IPV4_UNICAST",
    "ipv6Vpn": f"{TYPES}:L3VPN_IPV6_UNICAST",
    "ipv4Flowspec": f"{TYPES}:IPV4_FLOWSPEC",
    "l2VpnEvpn": f"{TYPES}:L2VPN_EVPN",
}

CAPABILITIES = {
    "addPath": f"{TYPES}:ADD_PATHS",
    "4byteAs": f"{TYPES}:ASN32",
    "extendedNexthop": f"{TYPES}:EXTENDED_NEXTHOP_ENCODING",
    "gracefulRestart": f"{TYPES}:GRACEFUL_RESTART",
    "multiprotocolExtensions": f"{TYPES}:MPBGP",
    "routeRefresh": f"{TYPES}:ROUTE_REFRESH",
}

#: By a NOTIFICATION's code: its name, then those of its subcodes from 1 on (RFC 4271 §4.5).
ERRORS = {
    1: (
        "MESSAGE_HEADER_ERROR",
        "CONNECTION_NOT_SYNCHRONIZED",
        "BAD_MESSAGE_LENGTH",
        "BAD_MESSAGE_TYPE",
    ),
    2: (
        "OPEN_MESSAGE_ERROR",
        "UNSUPPORTED_VERSION_NUMBER",
        "BAD_PEER_AS",
        "BAD_BGP_IDENTIFIER",
        "UNSUPPORTED_OPTIONAL_PARAMETER",
        None,
        "UNACCEPTABLE_HOLD_TIME",
        "UNSUPPORTED_CAPABILITY",
    ),
    3: (
        "UPDATE_MESSAGE_ERROR",
        "MALFORMED_ATTRIBUTE_LIST",
        "UNRECOGNIZED_WELL_KNOWN_ATTRIBUTE",
        "MISSING_WELL_KNOWN_ATTRIBUTE",
        "ATTRIBUTE_FLAGS_ERROR",
        "ATTRIBUTE_LENGTH_ERROR",
        "INVALID_ORIGIN_ATTRIBUTE",
        None,
        "INVALID_NEXT_HOP_ATTRIBUTE",
        "OPTIONAL_ATTRIBUTE_ERROR",
        "INVALID_NETWORK_FIELD",
        "MALFORMED_AS_PATH",
    ),
    4: ("HOLD_TIMER_EXPIRED",),
    5: (
        "FINITE_STATE_MACHINE_ERROR",
        "RECEIVE_UNEXPECTED_MESSAGE_OPENSENT",
        "RECEIVE_UNEXPECTED_MESSAGE_OPENCONFIRM",
        "RECEIVE_UNEXPECTED_MESSAGE_ESTABLISHED",
    ),
    6: (
        "CEASE",
        "MAX_NUM_PREFIXES_REACHED",
        "ADMINISTRATIVE_SHUTDOWN",
        "PEER_DE_CONFIGURED",
        "ADMINISTRATIVE_RESET",
        "CONNECTION_REJECTED",
        "OTHER_CONFIG_CHANGE",
        "CONN_COLLISION_RESOLUTION",
        "OUT_OF_RESOURCES",
    ),
    7: ("ROUTE_REFRESH_MESSAGE_ERROR", "INVALID_MESSAGE_LENGTH"),
}
