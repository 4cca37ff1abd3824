"""Debian's FRR, and two routers with a BGP session between them."""

import contextlib
import json
import socket

from support import netns
from support.debian import Daemons
from support.links import Namespace
from support.secure_receivers import poll


class Frr(Daemons):
    """zebra and bgpd. `run` is the agent's --frr-dir."""

    def __init__(self, folder, namespace=None):
        super().__init__("frr", "frr", folder, namespace)
        (self.run / "vtysh.conf").touch()

    def start(self, program, configuration="", *arguments):
        """Returns once it listens. By then it has read its configuration."""
        (self.run / f"{program}.conf").write_text(configuration)
        self.spawn(program, "-P", "0", "-f", f"/run/frr/{program}.conf", *arguments)
        poll(lambda: self._listens(program))

    def vtysh(self, *commands):
        words = [word for command in commands for word in ("-c", command)]
        return self.output("vtysh", "--config_dir", "/run/frr", *words)

    def configure(self, *lines):
        self.vtysh("configure terminal", *lines)

    def show(self, what):
        return json.loads(self.vtysh(f"show {what} json"))

    def neighbor(self, address, vrf="default"):
        return self.show(f"bgp vrf {vrf} neighbors {address}")[address]

    def _listens(self, program):
        assert self.processes[program].poll() is None, (self.folder / f"{program}.log").read_text()
        with socket.socket(socket.AF_UNIX) as probe:
            return probe.connect_ex(str(self.run / f"{program}.vty")) == 0


def bgp_configuration(number, net=1):
    """Router 1 or 2 of `routers`. Each announces 198.18.N.0/24 and 2001:db8:N::/48."""
    peer = f"10.0.{net}.{3 - number}"
    return f"""
router bgp 6500{number}
 bgp router-id 192.0.2.{number}
 bgp log-neighbor-changes
 no bgp ebgp-requires-policy
 no bgp network import-check
 neighbor {peer} remote-as 6500{3 - number}
 neighbor {peer} timers connect 1
 address-family ipv4 unicast
  network 198.18.{number}.0/24
 exit-address-family
 address-family ipv6 unicast
  neighbor {peer} activate
  network 2001:db8:{number}::/48
"""


@contextlib.contextmanager
def routers(folder, link="uplink", net=1):
    """Yields `near`, in the test's namespace, and `far`, once near has far's prefixes.

    They are 10.0.NET.1 and 2 on `link`, in the systems 65001 and 65002. `far.namespace` is far's.
    """
    with Namespace() as other, Frr(folder / "near") as near, Frr(folder / "far", other) as far:
        other.attach(link, net)
        far.namespace = other
        for number, router in enumerate((near, far), 1):
            router.start("zebra")
            router.start("bgpd", bgp_configuration(number, net))
        poll(lambda: netns.ip_json("route show 198.18.2.0/24"))
        yield near, far
