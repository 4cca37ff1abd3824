"""OpenConfig's interfaces on a router whose sysrepo has, or lacks, the module."""

import pytest

from support import netns
from support.agent import subscription, telemetry, udp_receiver
from support.gnmi import Client

OC = "/openconfig-interfaces:interfaces/interface"
#: An early revision: it lacks most nodes, and has a vendor's leaves.
THEIRS = """module openconfig-interfaces {
  namespace "http://openconfig.net/yang/interfaces";
  prefix oc-if;
  import ietf-netconf-acm { prefix nacm; }
  revision 2016-12-22;
  container interfaces {
    list interface {
      key name;
      leaf name { type string; }
      container state {
        config false;
        leaf ifindex { type uint32; }
        leaf oper-status { type enumeration { enum UP; enum DOWN; enum UNKNOWN; enum DORMANT; } }
        leaf lane { type uint8; }
        leaf key { type string; nacm:default-deny-all; }
        container counters { leaf out-octets { type uint64; } }
      }
    }
  }
}"""


def subscribe(repository, receiver):
    repository.edit(telemetry([udp_receiver(receiver.port)], [subscription("s", OC)]))
    receiver.collection()
    return receiver.mirror.entries


def test_our_modules_are_served_and_stay_out_of_sysrepo(repository, agent, receiver):
    assert subscribe(repository, receiver)["lo"]["state"]["ifindex"] == 1
    assert "openconfig" not in repository.run("sysrepoctl", "--list").stdout
    capabilities = repository.get("/ietf-system-capabilities:system-capabilities")
    assert "node-selector" in str(capabilities)
    assert "openconfig" not in str(capabilities)


@pytest.mark.parametrize(("flags", "status"), [((), "DOWN"), (("--prefer-daemons",), "DORMANT")])
def test_a_daemons_ports_and_leaves_are_merged(
    repository, start_lab_agent, receiver, flags, status
):
    repository.install(THEIRS)
    netns.add_veth("eth0", up=False)
    (kernel,) = netns.ip_json("link show eth0")
    daemon, port = repository.daemon(), netns.free_port()
    daemon.push(
        {
            f"{OC}[name='asic1']/state/oper-status": "UP",
            f"{OC}[name='eth0']/state/oper-status": "DORMANT",
            f"{OC}[name='eth0']/state/lane": 3,
            f"{OC}[name='eth0']/state/key": "secret",
        }
    )
    start_lab_agent("--gnmi", f"127.0.0.1:{port}", "--insecure", *flags)
    found = subscribe(repository, receiver)
    assert found["asic1"] == {"name": "asic1", "state": {"oper-status": "UP"}}
    assert found["eth0"]["state"] == {
        "ifindex": kernel["ifindex"],
        "oper-status": status,
        "lane": 3,
        "counters": {"out-octets": "0"},
    }
    with Client(port) as client:
        leaves = client.once("/interfaces/interface/state/oper-status")
    assert leaves["/interfaces/interface[name=asic1]/state/oper-status"] == "UP"
    assert leaves["/interfaces/interface[name=eth0]/state/oper-status"] == status
    daemon.push({f"{OC}[name='asic1']/state/oper-status": "DOWN"})
    receiver.until(lambda m: m.entries.get("asic1", {}).get("state") == {"oper-status": "DOWN"})


def test_the_routers_module_takes_over_when_it_is_installed(repository, agent, receiver):
    assert "config" in subscribe(repository, receiver)["lo"]
    repository.install(THEIRS)
    receiver.until("subscription-terminated")
    receiver.collection()
    assert "config" not in receiver.mirror.entries["lo"]
    assert receiver.mirror.entries["lo"]["state"]["ifindex"] == 1
