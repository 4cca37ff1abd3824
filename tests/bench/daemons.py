"""FRR and lldpd, each with a neighbour, for an agent that has `--source auto`."""

import contextlib
import os
from typing import NamedTuple

from support.frr import Frr, routers
from support.lldpd import Lldpd, library_folder

LINK = "uplink"
#: lldpd would otherwise hear itself on every veth pair.
LLDPD_SETTINGS = f"configure system interface pattern {LINK}", "configure lldp tx-interval 2"
#: Where the data of those sources is: gNMI's path, and Lite's.
TOPS = {
    "/network-instances": "/openconfig-network-instance:network-instances",
    "/lldp": "/openconfig-lldp:lldp",
    "/system": "/openconfig-system:system",
    "/components": "/openconfig-platform:components",
}


class Neighbourhood(NamedTuple):
    """The near daemons are the agent's."""

    near_frr: Frr
    far_frr: Frr
    near_lldpd: Lldpd
    far_lldpd: Lldpd

    @property
    def flags(self):
        places = "--frr-dir", self.near_frr.run, "--lldpd-socket", self.near_lldpd.socket
        return "--source", "auto", *places


@contextlib.contextmanager
def neighbourhood(folder):
    # For the agents that this process starts.
    os.environ["LD_LIBRARY_PATH"] = str(library_folder())
    with (
        routers(folder, LINK) as (near_frr, far_frr),
        Lldpd(folder / "near-lldpd") as near_lldpd,
        Lldpd(folder / "far-lldpd", far_frr.namespace) as far_lldpd,
    ):
        near_lldpd.start("near", *LLDPD_SETTINGS)
        far_lldpd.start("far", *LLDPD_SETTINGS)
        yield Neighbourhood(near_frr, far_frr, near_lldpd, far_lldpd)
