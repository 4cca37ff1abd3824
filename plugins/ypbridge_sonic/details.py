"""What SONiC knows of an interface that only OpenConfig has room for. No I/O."""

from functools import lru_cache

from ypbridge.model.data.tree import Tree
from ypbridge.model.details import AGGREGATION, ETHERNET, ethernet_speed, wide_slots
from ypbridge_sonic import sai
from ypbridge_sonic.fields import Fields, known, number

#: SONiC counts each change of a port's oper status, and both leaves mean that.
TRANSITIONS = ("carrier-transitions", "interface-transitions")

_DISTRIBUTION = "openconfig-if-ethernet-ext:in-distribution"
_SWITCHED = {b"on": True, b"off": False, b"true": True, b"false": False}
_PAM4_MEGABITS = 50_000


def counted(leaves: tuple[str, ...]) -> Tree:
    """For any interface whose wide sample has these counters."""
    return known({"state": known({"counters": _slots(leaves)[0]})})


def port(leaves: tuple[str, ...], settings: Fields, megabits: int, lags: list[str]) -> Tree:
    """`megabits` is the speed that the ASIC reports for a port that is up, or 0."""
    config = {
        "auto-negotiate": _SWITCHED.get(settings.get(b"autoneg", b"")),
        "standalone-link-training": _SWITCHED.get(settings.get(b"link_training", b"")),
        "fec-mode": _fec_mode(settings),
        "openconfig-if-aggregate:aggregate-id": lags[0] if lags else None,
    }
    state = config | {"counters": _slots(leaves)[1]}
    if megabits and config["auto-negotiate"]:
        state["negotiated-port-speed"] = ethernet_speed(megabits * 10**6)
    ethernet = known({"config": known(config), "state": known(state)})
    return counted(leaves) | known({ETHERNET: ethernet})


def lag(leaves: tuple[str, ...], settings: Fields, members: list[str]) -> Tree:
    kind = "STATIC" if settings.get(b"static") == b"true" else "LACP"
    config = known({"lag-type": kind, "min-links": number(settings.get(b"min_links"), 16)})
    # The model has `member` for static groups only, but SONiC's own OpenConfig gives it for all.
    aggregation = {"config": config, "state": known(config | {"member": members})}
    ethernet = known({"state": known({"counters": _slots(leaves)[1]})})
    return counted(leaves) | known({ETHERNET: ethernet, AGGREGATION: aggregation})


def _fec_mode(settings: Fields) -> str | None:
    """SONiC's `rs` leaves the code to IEEE 802.3: the stronger for PAM4, and from 200 Gbit/s."""
    modes = {b"none": "DISABLED", b"fc": "FC"}
    if (megabits := number(settings.get(b"speed"), 32)) and b"lanes" in settings:
        lanes = min(settings[b"lanes"].count(b",") + 1, 4)
        modes[b"rs"] = "RS544" if megabits >= lanes * _PAM4_MEGABITS else "RS528"
    mode = modes.get(settings.get(b"fec", b""))
    return mode and f"openconfig-if-ethernet:FEC_{mode}"


@lru_cache(16)  # Most ports have the same.
def _slots(leaves: tuple[str, ...]) -> tuple[Tree, Tree]:
    """The interface's counters, and its Ethernet counters."""
    slots = wide_slots(*leaves)
    sizes = {leaf: slots.pop(leaf) for leaf in sai.DISTRIBUTION if leaf in slots}
    ethernet = {leaf: slots.pop(leaf) for leaf in sai.ETHERNET if leaf in slots}
    return slots, known(ethernet | {_DISTRIBUTION: sizes})
