"""One new neighbour on a link that has few, and on one that has very many."""

import json
import random
import socket
import statistics
import struct
import time
from typing import NamedTuple

from bench.measures import running
from bench.process import cpu_seconds
from bench.router import NLM_F_REQUEST, PATH, Router
from support.agent import subscription
from support.neighbours import add_neighbours, address

CHANGES = 100
RTM_NEWNEIGH, RTM_DELNEIGH, NLM_F_CREATE = 28, 29, 0x400
NUD_PERMANENT, NDA_DST, NDA_LLADDR = 0x80, 1, 2


class Cost(NamedTuple):
    """Of one change."""

    cpu: float
    size: float
    delay: float


def change_among(count):
    """Adds and deletes a neighbour in turn. The whole state comes first, and must be complete."""
    chance, sizes, delays = random.Random(1), [], []
    with (
        Router(2) as router,
        socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as netlink,
    ):
        expected = set(add_neighbours("eth0", count))
        time.sleep(2)  # The kernel tells of a carrier up to a second late.
        with running([subscription(target=PATH)]) as (agent, receiver):
            assert _collected(receiver) == expected
            before = cpu_seconds(agent.process.pid)
            for number in range(CHANGES):
                ip, is_new = address(200_000 + number // 2), number % 2 == 0
                time.sleep(chance.uniform(0.015, 0.035))
                start = time.perf_counter()
                netlink.send(_request(router.indexes["eth0"], ip, is_new))
                payload = receiver.payload()[1]
                update = _update(payload)
                delays.append(time.perf_counter() - start)
                sizes.append(len(payload))
                (record,) = update["updates"]
                assert record["target-path"].endswith(f"/neighbor[ip='{ip}']")
                assert _neighbours(update) == ({ip} if is_new else set())
            cpu = (cpu_seconds(agent.process.pid) - before) / CHANGES
    return Cost(cpu, statistics.mean(sizes), statistics.median(delays))


def _collected(receiver):
    found, update = set(), {}
    while "complete" not in update:
        update = _update(receiver.payload(120)[1])
        found |= _neighbours(update)
    return found


def _update(payload):
    contents = json.loads(payload)["ietf-yp-notification:envelope"]["contents"]
    return contents.get("ietf-yp-lite:update", {})


def _neighbours(update):
    return {
        neighbour["ip"]
        for record in update.get("updates", ())
        for entry in record.get("data", {}).get("ietf-interfaces:interface", ())
        for neighbour in entry.get("ietf-ip:ipv4", {}).get("neighbor", ())
    }


def _request(index, ip, is_new):
    """Without starting `ip`, which would take longer than what is measured."""
    body = struct.pack("=B3xiHBx", socket.AF_INET, index, NUD_PERMANENT, 0)
    body += struct.pack("HH4s", 8, NDA_DST, socket.inet_aton(ip))
    body += struct.pack("HH6s2x", 10, NDA_LLADDR, b"\x02" * 6)
    kind, flags = (RTM_NEWNEIGH, NLM_F_CREATE) if is_new else (RTM_DELNEIGH, 0)
    return struct.pack("IHHII", 16 + len(body), kind, NLM_F_REQUEST | flags, 0, 0) + body
