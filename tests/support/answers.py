"""Made-up answers of bgpd and of the lldpd reader, and a bgpd that gives them."""

import asyncio
import json
import socket

from ypbridge.engine.slices import sliced
from ypbridge.model.counters import materialize
from ypbridge_bgp.sessions import NEIGHBOR

PEER = {
    "remoteAs": 65002,
    "localAs": 65001,
    "nbrExternalLink": True,
    "nbrDesc": "spine",
    "localRouterId": "192.0.2.1",
    "bgpState": "Established",
    "bgpTimerUpEstablishedEpoch": 1_700_000_000,
    "bgpTimerConfiguredHoldTimeMsecs": 180000,
    "bgpTimerHoldTimeMsecs": 9000,
    "connectRetryTimer": 120,
    "neighborCapabilities": {
        "4byteAs": "advertisedAndReceived",
        "routeRefresh": "advertised",
        "multiprotocolExtensions": {"ipv4Unicast": {"advertisedAndReceived": True}},
    },
    "messageStats": {"depthInq": 1, "updatesSent": 3, "updatesRecv": 4},
    "addressFamilyInfo": {
        "ipv4Unicast": {"acceptedPrefixCounter": 5, "sentPrefixCounter": 6},
        "l2VpnEvpn": {"acceptedPrefixCounter": 0},
    },
    "connectionsEstablished": 2,
    "connectionsDropped": 1,
    "lastResetTimerMsecs": 5000,
    "lastResetDueTo": "BGP Notification send",
    "lastErrorCodeSubcode": "0202",
    "hostLocal": "192.0.2.1",
    "portLocal": 179,
    "hostForeign": "192.0.2.2",
    "portForeign": 40000,
}

LLDP_NEIGHBOR = {
    "protocol": 1,
    "changed": 1_700_000_000,
    "ttl": 120,
    "chassis-id-type": 4,
    "chassis-id": "\x02\0\0\0\0\xab",
    "port-id-type": 5,
    "port-id": "eth7",
    "system-name": "spine",
    "capabilities": 0x14,
    "enabled-capabilities": 0x10,
    "addresses": [{"address": "192.0.2.2", "interface-number": 2}],
    "tlvs": [{"oui": "\0\0\x5e", "subtype": 1, "value": "x"}],
}


def bgp_answer(peers, vrf="default"):
    return json.dumps({vrf: {"vrfId": 0, "vrfName": vrf, **peers}}).encode()


def lldp_answer(*neighbors):
    port = {"name": "eth0", "status": 4, "frame-in": 1, "neighbors": list(neighbors)}
    return {"interval": 30, "hold": 4, "system-name": "leaf", "interfaces": [port]}


def bgp_neighbors(sessions, answer, now=1_700_000_100):
    """By address, with their numbers filled in."""
    rows = asyncio.run(sliced(sessions.rows(answer, None, now)))
    return {key[-1]: materialize(*row) for (path, key), row in rows.items() if path == NEIGHBOR}


class FakeBgpd:
    """Its `reply` to the question for all neighbours goes out as it is."""

    def __init__(self, folder):
        self.socket = folder / "bgpd.vty"
        self.commands = []
        self._writers = []
        #: By command, what is said in place of a refusal.
        self.others = {}
        #: Once it is monitored, where to write its log.
        self.log = None

    def says(self, answer):
        self.reply = answer + b"\0\0\0\0"

    async def start(self):
        self._server = await asyncio.start_unix_server(self._serve, self.socket)

    def stop(self):
        self._server.close()
        if self.log is not None:
            self.log.close()
        for writer in self._writers:
            writer.close()

    async def _serve(self, reader, writer):
        self._writers.append(writer)
        while command := await reader.read(100):
            self.commands.append(command)
            if command == b"terminal monitor\0":
                self.log, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
                with theirs, writer.get_extra_info("socket").dup() as connection:
                    socket.send_fds(connection, [b"\0\0\0\0"], [theirs.fileno()])
            elif b"all neighbors" in command:
                writer.write(self.reply)
            else:
                writer.write(self.others.get(command, b"% Unknown\0\0\0\2"))
