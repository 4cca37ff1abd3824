"""What the agent costs with `--source auto` beside FRR and lldpd: memory, and wake-ups at rest."""

import contextlib
import tempfile
import time
from pathlib import Path

from ncclient import manager
from ncclient.xml_ import to_ele

from bench.collectors import gnmi_collections
from bench.daemons import LINK, TOPS, neighbourhood
from bench.measures import running
from bench.process import children, megabytes_beyond, resident_megabytes, wakeups
from bench.router import PATH
from support import gnmi
from support.agent import subscription, ypbridge
from support.netns import free_port, ip

ESTABLISH = """
<establish-subscription xmlns="urn:ietf:params:xml:ns:yang:ietf-yp-lite">
  <name>dynamic</name><encoding>xml</encoding>
  <target><path>/ietf-interfaces:interfaces/interface/oper-status</path></target>
  <update-trigger><on-change/></update-trigger>
</establish-subscription>"""
LOGIN = {"username": "bench", "password": "only for the benchmark"}


@contextlib.contextmanager
def all_sources():
    """Gives the agent's flags."""
    with tempfile.TemporaryDirectory() as folder, neighbourhood(Path(folder)) as daemons:
        yield daemons.flags


def memory(router, *flags, tops=tuple(TOPS)):
    """The agent's megabytes, and those that its child processes add.

    Lite samples the interfaces and follows their changes, a gNMI client samples them over TLS and
    follows `tops`, and a NETCONF client follows their status.
    """
    port, netconf = free_port(), free_port()
    flags += "--gnmi", f"127.0.0.1:{port}", "--netconf", f"127.0.0.1:{netconf}"
    with running([subscription(target=PATH, period=100, on_change={})], *flags) as (agent, _):
        add = "user", "add", "bench", "--password-stdin", "--state-dir", agent.state_dir
        ypbridge(*add, input=LOGIN["password"], check=True)
        certificate = (agent.state_dir / "tls-cert.pem").read_bytes()
        with (
            manager.connect(host="127.0.0.1", port=netconf, hostkey_verify=False, **LOGIN) as ssh,
            gnmi.Client(port, certificate, LOGIN.values()) as client,
        ):
            ssh.dispatch(to_ele(ESTABLISH))
            for top in tops:
                assert client.subscribe(top).sync(), f"{top} is empty"
            collections = gnmi_collections(client.channel, len(router.names), client.metadata)
            for _ in range(5):
                next(collections)
                router.move_counters()
            pid = agent.process.pid
            return resident_megabytes(pid), sum(megabytes_beyond(pid, c) for c in children(pid))


def idle_wakeups(*flags, seconds=10):
    ip(f"link set {LINK} down")  # The daemons' traffic would change its neighbours.
    with running([subscription(target=PATH)], *flags) as (agent, receiver):
        receiver.collection()
        time.sleep(6)  # A new link has one timer, 5 s after it opens.
        before = wakeups(agent.process.pid)
        time.sleep(seconds)
        return wakeups(agent.process.pid) - before
