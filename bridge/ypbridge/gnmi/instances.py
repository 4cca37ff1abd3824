"""The default network instance: DEFAULT in OpenConfig, and `default` in FRR and the sources."""

from dataclasses import replace

from ypbridge.gnmi.paths import Match

_TOP = "/openconfig-network-instance:network-instances"


def with_default_instance(matches: list[Match]) -> list[Match]:
    """Reading DEFAULT also reads `default`. Other daemons' data may have the former name."""
    also = []
    for match in matches:
        top, *below = match.node.lineage
        if top.path == _TOP and top.is_sourced and match.keys[:1] == ("DEFAULT",):
            echoes = (*match.echoes, (below[0].children["name"], "default", "DEFAULT"))
            also.append(replace(match, keys=("default", *match.keys[1:]), echoes=echoes))
    return matches + also
